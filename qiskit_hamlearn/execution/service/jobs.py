"""One job on IBM's service: each is paid for, and so must be submitted exactly once."""

from __future__ import annotations

import json
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any

from .. import samplers
from ..spans import ELEMENT_RANGES
from ..store import Store, Submission
from . import connection
from .account import instance_name, instance_of
from .connection import Connection, may_pass, status_of, utc_time
from .losses import Loss

FAILED = ("ERROR", "CANCELLED")
FINAL = ("DONE", *FAILED)
# The client passes on a status that it does not know, such as "Cancelled - Ran too long".
_BEGINNINGS = {
    "DONE": "DONE",
    "COMPLETED": "DONE",
    "ERROR": "ERROR",
    "FAILED": "ERROR",
    "CANCELLED": "CANCELLED",
    "CANCELED": "CANCELLED",
}

# The service takes about five submissions a minute. Ours go at once until it refuses one.
SPACING_SECONDS = 12.0
# Whoever cancels is waiting, so an outage gets only a few tries.
_CANCEL_TRIES = 3
_GONE = "The service no longer has them: a result expires, and that of a private job can be read only once"


def _plain(status: Any) -> str:
    """Return one of `FINAL` for any status that begins as a final one, and else the status itself."""
    text = str(status).strip().upper()
    return next((final for word, final in _BEGINNINGS.items() if text.startswith(word)), text)


class _RangeReader:
    """Stands before the client's decoders, which drop which rows of a PUB each chunk took."""

    def __init__(self) -> None:
        self.ranges: list[list[Any]] = []

    def is_applicable(self, raw: Any) -> bool:
        return isinstance(raw, (str, bytes))

    def decode(self, raw: str) -> str:
        with suppress(ValueError, LookupError, TypeError):  # Other schemas take the rows in turn.
            chunks = json.loads(raw)["metadata"]["chunk_timing"]
            self.ranges = [[part["element_range"] for part in chunk["parts"]] for chunk in chunks]
        return raw


class Service:
    """One run's dealings with the service."""

    def __init__(self, sampler: Any, run_id: str, store: Store | None, stop: threading.Event) -> None:
        self.client = samplers.service_of(sampler)
        self.connection = Connection(self.client, stop)
        self._sampler = sampler
        self._run_id = run_id
        self._store = store
        self._known: dict[int, Submission] = {}
        self._doubtful: set[int] = set()
        self._gap = 0.0

    @cached_property
    def instance(self) -> str:
        return instance_of(self._sampler, self.connection)

    def submission(self, number: int) -> Submission | None:
        """Return what this process or an earlier one noted of a job."""
        if number not in self._known and self._store and (known := self._store.submission(number)):
            self._known[number] = known
        return self._known.get(number)

    def find(self, number: int) -> Any:
        """Return the job that an earlier process submitted, or None if none arrived.

        Raises:
            Loss: If the job did arrive, and the service no longer knows it.
        """
        if (known := self.submission(number)) is None:
            return None
        job = known.job_id and self._by_id(known.job_id)
        if not job or self.status(job) in FAILED:
            others = self.connection.patiently(lambda: self._candidates(number))
            job = next((other for other in others if not job or self.status(other) not in FAILED), job)
        if job:
            told = known.told and self.status(job) in FAILED
            self._note(number, replace(known, job_id=job.job_id(), told=told))
            self._cancel_doubles(number, job)
        elif known.job_id:
            reason = "The service does not know the job: it was deleted, or belongs to another instance"
            raise Loss(known.job_id, reason, paid=True)
        return job

    def submit(self, number: int, shots: int, pubs: list[Any]) -> Any:
        """Buy a job, in place of any earlier one with its number."""
        spent: set[str] = set()
        if known := self.submission(number):
            earlier = self.connection.patiently(lambda: self._tagged(number))
            spent = {*known.spent, *(job.job_id() for job in earlier if self.status(job) in FAILED)}
            spent |= {known.job_id} if known.job_id else set()
        name = instance_name(self.client, self.instance)
        # Written first: after a kill, it says that the service may know more than we do.
        self._note(number, Submission(None, self.instance, name, tuple(sorted(spent))))
        job = self._send(number, shots, pubs)
        with suppress(OSError):  # The tag finds the job again, and it must not be dropped for a full disk.
            self._note(number, replace(self._known[number], job_id=job.job_id()))
        self._cancel_doubles(number, job)
        return job

    def status(self, job: Any) -> str:
        try:
            return _plain(self.connection.patiently(job.status))
        except Exception as error:
            if status_of(error) not in (404, 410):
                raise
        # The client asks for the result of a failed job, which may have none. It has the status by then.
        try:
            return _plain(self.connection.patiently(job.status))
        except Exception as error:
            if status_of(error) in (404, 410):
                raise Loss(job.job_id(), "The job was deleted from the service", paid=True) from error
            raise

    def is_done(self, number: int, job: Any) -> bool:
        """Tell whether a job has its result.

        Raises:
            Loss: If it will give none.
        """
        if number in self._doubtful:
            self._cancel_doubles(number, job)
        if (status := self.status(job)) in FAILED:
            # Of a cancelled job, the client keeps the reason to itself.
            reason = getattr(job, "_reason", None) or getattr(job, "_error_message", None)
            if (whole := str(getattr(job, "_status", status))) != status:
                reason = f"Its status is {whole.capitalize()!r}. {reason or ''}"
            reason = reason or "It failed." * (status == "ERROR")
            raise Loss(job.job_id(), " ".join(reason.split()), paid=False)
        return status == "DONE"

    def finish_time(self, job: Any) -> datetime | None:
        """Return when a job ended, if the service says so at the first try."""
        with suppress(Exception), self.connection.once():
            return utc_time(job.metrics()["timestamps"]["finished"])
        return None

    def result(self, job: Any) -> Any:
        """Return a finished job's result, or raise its `Loss`."""
        # The client would wait for ever on a status that only begins as that of a finished job.
        job._status = "DONE"
        reader = _RangeReader()
        decoders = getattr(job, "_result_decoders", None)
        try:
            result = self.connection.patiently(lambda: job.result(decoder=decoders and [reader, *decoders]))
        except Exception as error:
            if status_of(error) in (400, 404, 409, 410):
                raise Loss(job.job_id(), _GONE, paid=True) from error
            if status_of(error) is None and isinstance(error, (ValueError, LookupError, TypeError)):
                raise Loss(job.job_id(), f"Its result cannot be read ({error!s:.200})", paid=True) from error
            raise
        if result is None or isinstance(result, (str, dict)):
            raise Loss(job.job_id(), _GONE, paid=True)
        if reader.ranges:
            result.metadata[ELEMENT_RANGES] = reader.ranges
        return result

    def cancel(self, number: int, job: Any) -> str:
        """Try to cancel a job, and return its status after that, or "UNKNOWN"."""
        status = "UNKNOWN"
        for attempt in range(_CANCEL_TRIES):
            time.sleep(attempt * connection.FIRST_PAUSE_SECONDS)
            with self.connection.once():
                with suppress(Exception):  # Only the status tells whether it has ended meanwhile.
                    job.cancel()
                with suppress(Exception):
                    status = _plain(job.status())
            if status in FINAL:
                break
        if status == "CANCELLED":
            self.mark_told(number)
        return status

    def forget(self, number: int) -> None:
        """Give up a job of another instance."""
        self._note(number, Submission(None, self.instance, instance_name(self.client, self.instance)))

    def mark_told(self, number: int) -> None:
        """Note that the user knows of a job's failure, so that the next call may replace it."""
        if known := self.submission(number):
            with suppress(OSError):  # They will be told once more.
                self._note(number, replace(known, told=True))

    def _send(self, number: int, shots: int, pubs: list[Any]) -> Any:
        sampler = samplers.tagged(self._sampler, ["hamlearn", self._tag(number)])
        errors: list[Exception] = []

        def attempt() -> Any:
            # A job may have arrived although the answer did not.
            if errors and (arrived := self._candidates(number)):
                return arrived[0]
            try:
                return sampler.run(pubs, shots=shots)
            except Exception as error:
                errors.append(error)
                if status_of(error) != 429:
                    self._doubtful.add(number)
                raise

        self.connection.rest(self._gap)
        began = time.monotonic()
        try:
            job = self.connection.patiently(attempt)
        except Exception as error:
            if not may_pass(error):
                with suppress(Exception), self.connection.once():
                    return self._candidates(number)[0]
            raise
        self._gap = min(self._gap + time.monotonic() - began, SPACING_SECONDS) if errors else self._gap / 2
        return job

    def _cancel_doubles(self, number: int, kept: Any) -> None:
        """A submission whose answer was lost may show up after its replacement."""
        with suppress(Exception), self.connection.once():
            for job in self._tagged(number):
                if job.job_id() != kept.job_id() and _plain(job.status()) not in FINAL:
                    job.cancel()

    def _by_id(self, job_id: str) -> Any:
        try:
            return self.connection.patiently(lambda: self.client.job(job_id))
        except Exception as error:
            if status_of(error) in (404, 410):
                return None
            raise

    def _candidates(self, number: int) -> list[Any]:
        """Return this number's jobs that nothing has replaced, the most promising first."""
        order = {"DONE": 0, "RUNNING": 1, "ERROR": 3, "CANCELLED": 4}
        jobs = [job for job in self._tagged(number) if job.job_id() not in self._known[number].spent]
        return sorted(jobs, key=lambda job: order.get(self.status(job), 2))

    def _tagged(self, number: int) -> list[Any]:
        tag = self._tag(number)
        found = self.client.jobs(job_tags=[tag], limit=None, instance=self.instance)
        return [job for job in found if tag in (job.tags or ())]

    def _tag(self, number: int) -> str:
        return f"hl-{self._run_id}-{number}"

    def _note(self, number: int, submission: Submission) -> None:
        if self._known.get(number) != submission:
            self._known[number] = submission
            if self._store:
                self._store.save_submission(number, submission)
