"""Taking the shots of a run: job by job on a local sampler, or all at once on IBM's service."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any

from ..records.record import Record
from . import samplers
from .digests import settings_digest
from .experiment import Experiment
from .remote import LOST, Service
from .shots import Shots
from .store import Store

_FIRST_POLL_SECONDS, _LAST_POLL_SECONDS = 0.1, 10.0


class Runner:
    """The sampler jobs of one call to `run`, numbered across its PUBs."""

    def __init__(self, experiments: Sequence[Experiment], sampler: Any, store: Store | None) -> None:
        self.store = store
        self.all_stored = store is not None
        self.run_id = store.run_id if store else uuid.uuid4().hex[:12]
        self.stop = threading.Event()
        self._sampler = sampler
        self._shots = [Shots(experiment) for experiment in experiments]
        self._tasks = [(shots, task) for shots in self._shots for task in shots.tasks]
        remote = samplers.service_of(sampler) is not None
        self._service = Service(sampler, self.run_id, store, self.stop) if remote else None
        self._pending: dict[int, Any] = {}
        self._failures: list[Exception] = []

    @property
    def remote(self) -> bool:
        return self._service is not None

    def start(self) -> None:
        """Load what the store has, and hand the service the rest while its Batch or Session is open."""
        for number, (shots, task) in enumerate(self._tasks):
            if self.store and (outcomes := self.store.outcomes(number)) is not None:
                shots.add(task, outcomes)
        if self._service is None:
            return
        for number in self._missing():
            shots, task = self._tasks[number]
            try:
                pubs = partial(shots.experiment.pubs, task, number)
                self._pending[number] = self._service.job(number, task.shots, pubs)
            except Exception as error:
                # The jobs that did go out are paid for, so they are still collected.
                self._failures.append(error)
                break

    def finish(self) -> list[Record]:
        """Wait for all shots, and return the record of each PUB."""
        if self._service is None:
            self._run_in_turn()
        else:
            self._poll(self._service)
        records = self.records()
        if self.store:
            self.store.save_records(records)
        return records

    def records(self) -> list[Record]:
        """Return the shots so far."""
        return [shots.record() for shots in self._shots]

    def progress(self) -> tuple[int, int]:
        done = sum(task.executions for shots, task in self._tasks if shots.has(task))
        return done, sum(task.executions for _, task in self._tasks)

    def halt(self, *, cancel_jobs: bool) -> None:
        """Start no further job, and stop waiting."""
        self.stop.set()
        if self.store:
            self.store.will_close()
        for job in list(self._pending.values()) if cancel_jobs else ():
            with suppress(Exception):  # It has ended meanwhile, or its sampler cannot cancel.
                job.cancel()

    def _missing(self) -> list[int]:
        return [number for number, (shots, task) in enumerate(self._tasks) if not shots.has(task)]

    def _run_in_turn(self) -> None:
        keys = {shots: int(settings_digest(shots.experiment.plan.settings), 16) for shots in self._shots}
        for number in self._missing():
            self._check_stop()
            shots, task = self._tasks[number]
            sampler = samplers.reseeded(self._sampler, [keys[shots], number])
            self._pending[number] = sampler.run(shots.experiment.pubs(task, number), shots=task.shots)
            self._keep(number, self._pending[number].result())

    def _poll(self, service: Service) -> None:
        pause = _FIRST_POLL_SECONDS
        while self._pending:
            for number in list(self._pending):
                self._check_stop()
                try:
                    self._look(number, service)
                except Exception as error:
                    self._pending.pop(number, None)
                    self._failures.append(error)
            if self._pending:
                self.stop.wait(pause)
                pause = min(1.3 * pause, _LAST_POLL_SECONDS)
        if self._failures:
            raise self._failures[0]

    def _look(self, number: int, service: Service) -> None:
        job = self._pending[number]
        status = service.patiently(job.status)
        if status == "DONE":
            self._keep(number, service.patiently(job.result))
        elif status in LOST:
            reason = " ".join((service.patiently(job.error_message) or "It was cancelled.").split())
            shots = self._tasks[number][1].executions
            raise RuntimeError(f"Job {job.job_id()} returned none of its {shots:,} shots. {reason}")

    def _keep(self, number: int, result: Any) -> None:
        shots, task = self._tasks[number]
        outcomes = shots.experiment.outcomes(task, result)
        del self._pending[number]
        shots.add(task, outcomes)
        if self.store:
            try:
                self.store.save_outcomes(number, outcomes)
            except OSError:
                self.all_stored = False
                raise

    def _check_stop(self) -> None:
        if self.stop.is_set():
            raise CancelledError("The job was cancelled.")
