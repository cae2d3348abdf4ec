"""Jobs on IBM's service, where each is paid for and must be submitted exactly once."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from . import samplers
from .store import Store

T = TypeVar("T")
LOST = ("ERROR", "CANCELLED")
_PATIENCE_SECONDS = 900.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Service:
    """One run's dealings with the service."""

    sampler: Any
    run_id: str
    store: Store | None
    stop: threading.Event

    def job(self, number: int, shots: int, pubs: Callable[[], list[Any]]) -> Any:
        """Return the job that an earlier process submitted, or else submit it."""
        known = self.store.submission(number) if self.store else None
        job = self._recover(number, known["id"]) if known is not None else None
        if job is None:
            # Written first: after a kill, it says that the service may know more than we do.
            self._remember(number, None)
            job = self._submit(number, shots, pubs())
        self._remember(number, job.job_id())
        self._cancel_doubles(number, job)
        return job

    def patiently(self, call: Callable[[], T]) -> T:
        """Repeat a request that only reads, for as long as an outage may last."""
        deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.25
        while True:
            try:
                return call()
            except Exception as error:
                if not _may_pass(error) or time.monotonic() > deadline:
                    raise
                _log.warning("The service did not answer. Trying again in %.2g s.", pause)
            if self.stop.wait(pause):
                raise CancelledError("The job was cancelled.")
            pause = min(2 * pause, 30)

    def _recover(self, number: int, job_id: str | None) -> Any:
        if job_id is not None:
            job = self.patiently(lambda: samplers.service_of(self.sampler).job(job_id))
            if self.patiently(job.status) not in LOST:
                return job
        return next(iter(self.patiently(lambda: self._alive(number))), None)

    def _submit(self, number: int, shots: int, pubs: list[Any]) -> Any:
        try:
            return samplers.tagged(self.sampler, ["hamlearn", self._tag(number)]).run(pubs, shots=shots)
        except Exception:
            # The job may have arrived although the answer did not.
            with suppress(Exception):
                return self._alive(number)[0]
            raise

    def _cancel_doubles(self, number: int, kept: Any) -> None:
        """The client repeats a submission after a server error, even if the first one arrived."""
        with suppress(Exception):
            for job in self._tagged(number):
                if job.job_id() != kept.job_id() and not job.in_final_state():
                    job.cancel()

    def _alive(self, number: int) -> list[Any]:
        """Return the jobs that have or will have this number's shots, the furthest first."""
        states = [(job.status(), job) for job in self._tagged(number)]
        states.sort(key=lambda pair: (pair[0] != "DONE", pair[0] != "RUNNING"))
        return [job for status, job in states if status not in LOST]

    def _tagged(self, number: int) -> list[Any]:
        tag = self._tag(number)
        found = samplers.service_of(self.sampler).jobs(job_tags=[tag], limit=None)
        return [job for job in found if tag in (job.tags or ())]

    def _tag(self, number: int) -> str:
        return f"hl-{self.run_id}-{number}"

    def _remember(self, number: int, job_id: str | None) -> None:
        if self.store:
            self.store.save_submission(number, job_id)


def _may_pass(error: BaseException | None) -> bool:
    """Tell a network or server error, at any depth of the client's wrapping, from a refusal."""
    while error is not None:
        if (code := getattr(error, "status_code", None)) is not None:
            return bool(code < 0 or code == 429 or code >= 500)
        if type(error).__name__ == "IBMNotAuthorizedError":
            return False
        if isinstance(error, OSError):
            return True
        error = error.__cause__ or error.__context__
    return False
