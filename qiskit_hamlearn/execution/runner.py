"""Taking the shots of a run: job by job on a local sampler, or all at once on IBM's service."""

from __future__ import annotations

import gc
import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

from qiskit.exceptions import QiskitError

from ..experiment.simulation import SIMULATION_ERROR, caveat_for
from ..records.record import Record
from . import samplers
from .capacity import check_capacity
from .digests import settings_digest
from .experiment import Experiment
from .service.account import Order
from .service.jobs import Service
from .service.losses import SKIP
from .service.queue import Queue
from .shots import Outcomes, Shots
from .spans import spans_of
from .store import Store
from .tasks import sweeps

_DEEP_JOB = 500_000  # instructions, which take over 100 MB


def check_missing(missing: Any, store: Store | None) -> None:
    """Refuse an unknown word on missing shots, or one with nothing to apply to."""
    if missing not in (None, "skip", "buy"):
        raise ValueError(f"missing must be 'skip', 'buy' or None. Got {missing!r}.")
    if missing == "skip" and not (store and store.saved):
        raise ValueError("missing='skip' takes no new shot, so it needs the store of a run that has begun.")


class Runner:
    """The sampler jobs of one call to `run`, numbered across its PUBs.

    Args:
        missing: "skip" takes no new shot. "buy" also pays again for results that the service has lost.
    """

    def __init__(
        self, experiments: Sequence[Experiment], sampler: Any, store: Store | None, missing: str | None = None
    ) -> None:
        self.store = store
        self.all_stored = store is not None
        self.run_id = store.run_id if store else uuid.uuid4().hex[:12]
        self._stop = threading.Event()
        self._sampler = sampler
        self._skip = missing == "skip"
        self._shots = [Shots(experiment) for experiment in experiments]
        self._tasks = [(shots, task) for shots in self._shots for task in shots.tasks]
        self._local_job: Any = None
        self._queue: Queue | None = None
        if samplers.service_of(sampler) is not None:
            service = Service(sampler, self.run_id, store, self._stop)
            self._queue = Queue(service, sampler, self._keep, missing)

    @property
    def remote(self) -> bool:
        return self._queue is not None

    def start(self) -> None:
        """Load what the store has, and hand the service the rest while its Batch or Session is open."""
        for number, (shots, task) in enumerate(self._tasks):
            if self.store and (outcomes := self.store.outcomes(number)) is not None:
                shots.add(task, outcomes)
        orders = self._orders()
        if self._queue is None:
            obstacles = [order.experiment.obstacle for order in orders if order.experiment.obstacle]
            if obstacles and not self._skip:
                raise ValueError(
                    f"Shots are missing. {obstacles[0]} Run again once that is fixed, or with {SKIP}."
                )
            return
        try:
            self._queue.start(orders, len(self._tasks), resumed=bool(self.store and self.store.saved))
        except KeyboardInterrupt:
            if self.store is None:  # Nobody could ever collect them.
                self._queue.cancel()
            raise

    @property
    def complete(self) -> bool:
        return not self._orders()

    def finish(self) -> list[Record]:
        """Wait for all shots, and return the record of each PUB, which the store keeps too."""
        records = self.collect()
        if self.store:
            (self.store.save_records if self.complete else self.store.save_partial_records)(records)
        return records

    def collect(self) -> list[Record]:
        """Wait for all shots, and return the record of each PUB."""
        if self._queue is not None:
            self._queue.finish(stored=self.store is not None)
        elif not self._skip:
            self._run_in_turn()
        return self.records()

    def records(self) -> list[Record]:
        """Return the shots so far. Each record names the jobs that it lacks because they were lost."""
        losses = self._queue.losses() if self._queue else []
        records = []
        for shots in self._shots:
            record = shots.record()
            notes = [text for order, text in losses if order.experiment is shots.experiment]
            notes += filter(None, [caveat_for(shots.simulation_error)])
            records.append(replace(record, notes=(*record.notes, *notes)))
        return records

    def progress(self) -> tuple[int, int]:
        done = sum(task.executions for shots, task in self._tasks if shots.has(task))
        return done, sum(task.executions for _, task in self._tasks)

    def halt(self, *, cancel_jobs: bool) -> list[str]:
        """Start no further job, and return the ids of those that the service would not cancel."""
        if self.store:
            self.store.will_close()
        running, fruitful = self._queue.cancel() if self._queue and cancel_jobs else ([], False)
        # With no store to find them again, shots that are paid for are still collected.
        if self.store or not fruitful:
            self._stop.set()
        if self._local_job is not None and cancel_jobs:
            with suppress(Exception):  # It has ended meanwhile, or its sampler cannot cancel.
                self._local_job.cancel()
        return running

    def buy_no_more(self) -> None:
        """Do nothing: all jobs have gone to the service at the start."""

    def _orders(self) -> list[Order]:
        """Return the jobs whose shots are missing."""
        numbered = enumerate(self._tasks)
        return [
            Order(number, shots.experiment, task) for number, (shots, task) in numbered if not shots.has(task)
        ]

    def _run_in_turn(self) -> None:
        keys = {each.experiment: settings_digest(each.experiment.plan.settings) for each in self._shots}
        for order in self._orders():
            if self._stop.is_set():
                raise CancelledError("The job was cancelled.")
            sampler = samplers.reseeded(self._sampler, [int(keys[order.experiment], 16), order.number])
            pubs = order.experiment.pubs(order.task, order.number)
            try:
                self._local_job = sampler.run(pubs, shots=order.task.shots)
                result = self._local_job.result()
            except (QiskitError, MemoryError, ValueError):
                # If we know why the simulator failed, our message says what to do about it.
                check_capacity((circuit for circuit, _ in pubs), self._sampler)
                raise
            self._keep(order.number, result)
            self._local_job = None
            if sum(len(circuit) for circuit, _ in pubs) > _DEEP_JOB:
                # A circuit refers to itself, so it would still be held while the next one is built.
                del pubs, result
                gc.collect()

    def _keep(self, number: int, result: Any, finished: datetime | None = None) -> None:
        shots, task = self._tasks[number]
        bits = shots.experiment.outcomes(task, result)
        date = (finished or datetime.now()).astimezone(timezone.utc).isoformat(timespec="seconds")
        sizes = [len(settings) for _, settings in sweeps(task, shots.experiment.plan.settings)]
        error = float((getattr(result, "metadata", None) or {}).get(SIMULATION_ERROR, 0.0))
        outcomes = Outcomes(bits, date, spans_of(result, sizes), error)
        shots.add(task, outcomes)
        if self.store:
            try:
                self.store.save_outcomes(number, outcomes)
            except OSError:
                self.all_stored = False
                raise
