"""Taking the rounds of one call to `run`. It stands in for the `Runner` of a plan that is made at once.

All PUBs that still need shots take their rounds together. The first round is kept in the store itself, and
each later one in a store of its own within it. So a round whose plan is stored is never planned again.
"""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

from ...execution.experiment import Experiment
from ...execution.manifest import Saved
from ...execution.runner import Runner
from ...execution.store import Store
from ...model.model import Model
from ...progress import note
from ...records.record import Record
from ...records.several import joined
from ..problem import Problem
from ..result import LearningResult
from .course import Course, Step, Stop, has_scale
from .stopping import stopped


@dataclass(eq=False)
class Track:
    """One PUB: its problem as the user gave it, its course, and the experiment of each round so far.

    Attributes:
        stop: Set once it takes no more rounds.
    """

    problem: Problem
    course: Course
    experiments: list[Experiment] = field(default_factory=list)
    stop: Stop | None = None

    def problem_for(self, model: Model, step: Step | None) -> Problem:
        """Return the problem of the next round. All keep the first one's qubits and gates."""
        rounds, previous = self.course.rounds, self.course.previous
        # Steps are cut for the first bound that is known, and then stay: the rounds share one process.
        scaled = (each.plan.model for at, each in enumerate(self.experiments) if has_scale(rounds[: at + 1]))
        problem = self.problem.for_round(model, next(scaled, model), step and step.plan)
        if self.experiments:
            return problem.like(self.experiments[-1].layout, self.experiments[-1].plan.evolution.gates)
        device = problem.device
        if (
            previous
            and previous.layout
            and device
            and not device.layout
            and previous.device == device.backend.name
        ):
            return problem.like(previous.layout, None)
        return problem


Build = Callable[[Track, Step | Saved], Experiment]
"""Returns a track's next experiment, from the step that plans it or from the store."""


class Campaign:
    """The rounds of all PUBs.

    Args:
        check: Refuses new experiments that the sampler or the account could not take.
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        build: Build,
        check: Callable[[list[Experiment]], None],
        sampler: Any,
        store: Store | None,
        missing: str | None,
    ) -> None:
        self.store = store
        self.run_id = store.run_id if store else uuid.uuid4().hex[:12]
        self._tracks, self._build, self._check = tracks, build, check
        self._sampler, self._missing = sampler, missing
        self._runner: Runner | None = None
        self._taking: list[Track] = []
        self._earlier_shots = 0
        self._whole = True  # whether every round so far has all its shots
        self._refused = False
        self._halted: bool | None = None  # whether the sampler's jobs are to be cancelled too
        self._no_more = threading.Event()
        self._lock = threading.Lock()
        self._results: dict[Record, LearningResult] = {}

    @property
    def remote(self) -> bool:
        return self._runner is not None and self._runner.remote

    @property
    def all_stored(self) -> bool:
        return self.store is not None and (self._runner is None or self._runner.all_stored)

    def start(self, experiments: Sequence[Experiment]) -> None:
        """Submit the first round, if there is one."""
        if experiments:
            self._submit(list(self._tracks), experiments, self.store)

    def finish(self) -> list[Record]:
        """Take round after round, and return the record of all shots of each PUB."""
        finished = self.store is not None and self.store.finished
        number, store = 1, None
        try:
            while self._taking:
                self._collect()
                if store is not None:
                    store.close()
                number += 1
                store = self.store and self.store.of_round(number)
                if self._whole:
                    self._next_round(store, may_buy=not finished and self._missing != "skip")
        finally:
            if store is not None:
                store.close()
        results = [self._result(track) for track in self._tracks]
        records = [result.record for result in results]
        self._results = dict(zip(records, results, strict=True))
        if self.store and self._runner:
            done = self._whole and not self._refused
            (self.store.save_records if done else self.store.save_partial_records)(records)
        return records

    def result_of(self, record: Record) -> LearningResult:
        """Return the fit of a record that `finish` gave."""
        return self._results[record]

    def records(self) -> list[Record]:
        """Return the shots so far."""
        with self._lock:
            taking = dict(zip(self._taking, self._runner.records() if self._runner else (), strict=False))
            runs = [track.course.runs(*filter(None, [taking.get(track)])) for track in self._tracks]
        return [
            joined(own, unit=None) if len(own) > 1 else own[0] if own else taking[track]
            for own, track in zip(runs, self._tracks, strict=True)
        ]

    def progress(self) -> tuple[int, int]:
        """Return the shots taken, and those of the rounds that have been planned so far."""
        with self._lock:
            done, total = self._runner.progress() if self._runner else (0, 0)
            return self._earlier_shots + done, self._earlier_shots + total

    def halt(self, *, cancel_jobs: bool) -> list[str]:
        with self._lock:
            self._halted, runner = cancel_jobs, self._runner
        if self.store:
            self.store.will_close()
        return runner.halt(cancel_jobs=cancel_jobs) if runner else []

    def buy_no_more(self) -> None:
        """Let the round that is under way end, and be the last."""
        self._no_more.set()

    def _submit(self, tracks: list[Track], experiments: Sequence[Experiment], store: Store | None) -> None:
        runner = Runner(experiments, self._sampler, store, self._missing)
        with self._lock:
            if self._halted is not None:
                raise CancelledError("The job was cancelled.")
            self._earlier_shots += self._runner.progress()[0] if self._runner else 0
            self._runner, self._taking = runner, tracks
        for track, experiment in zip(tracks, experiments, strict=True):
            track.experiments.append(experiment)
        runner.start()
        if self._halted is not None:  # It came while the jobs were on their way.
            runner.halt(cancel_jobs=self._halted)

    def _collect(self) -> None:
        assert self._runner is not None
        records = self._runner.collect()
        self._whole = self._runner.complete
        with self._lock:
            for track, record in zip(self._taking, records, strict=True):
                track.course.rounds += [record] * bool(record.shots)
            self._taking = []

    def _next_round(self, store: Store | None, *, may_buy: bool) -> None:
        if self._halted is not None:
            raise CancelledError("The job was cancelled.")
        if store is not None and store.saved:
            tracks = [self._tracks[saved.identity["pub"]] for saved in store.saved]
            experiments = [self._build(*pair) for pair in zip(tracks, store.saved, strict=True)]
        else:
            planned = {track: self._planned(track, may_buy) for track in self._tracks if track.stop is None}
            tracks = [track for track, experiment in planned.items() if experiment]
            experiments = list(filter(None, planned.values()))
            try:
                if experiments:
                    self._check(experiments)
                if experiments and self._no_more.is_set():
                    raise ValueError("the wait for the result was interrupted")
            except ValueError as error:
                return self._refuse(tracks, str(error))
        if experiments:
            if store is not None:
                store.open([{"pub": self._tracks.index(track)} for track in tracks], experiments)
            self._submit(tracks, experiments, store)

    def _planned(self, track: Track, may_buy: bool) -> Experiment | None:
        """Return a track's next experiment. If there can be none, its shots still give a result."""
        note(f"Planning round {len(track.experiments) + 1}")
        if isinstance(step := track.course.next(), Stop):
            track.stop = step
        elif not may_buy:
            self._refuse([track], "this call was not allowed to pay for more shots")
        else:
            try:
                return self._build(track, step)
            except ValueError as error:
                self._refuse([track], str(error))
        return None

    def _refuse(self, tracks: Sequence[Track], reason: str) -> None:
        """The run is left unfinished, so that the same call goes on once the cause is mended."""
        self._refused |= bool(tracks)
        for track in tracks:
            course = track.course
            why = f"round {len(track.experiments) + 1} was not taken: {reason}"
            track.stop = Stop(stopped("round_refused", why, course.result(), course.budget))

    def _result(self, track: Track) -> LearningResult:
        stop = track.stop or track.course.next()
        result = track.course.answer()
        for finding in filter(
            None, [*track.course.doubts(), stop.finding if isinstance(stop, Stop) else None]
        ):
            result.findings += (finding,)
            result.warnings += [finding.message] * finding.warning
        return result
