"""Requests to IBM's service that neither hang nor are repeated behind our back.

The Runtime client sets no read timeout, and after a server error it sends a submission again, even if the
first one arrived. Both are changed here, for our own requests only.
"""

from __future__ import annotations

import copy
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from typing import Any, TypeVar

from ...waiting import wait_for

T = TypeVar("T")

# Silence for this long is a dead connection. Less would cut off a slow answer, and lose a private one.
READ_SECONDS = 30.0
# The service checks a job before it answers, and asking again too soon could miss that it was taken.
SUBMIT_SECONDS = 120.0
# An outage longer than this ends the run, which a store can resume.
PATIENCE_SECONDS = 900.0
# Pauses double from the first to the last: a hiccup costs little, and an outage gets few requests.
FIRST_PAUSE_SECONDS = 0.25
LAST_PAUSE_SECONDS = 30.0

_log = logging.getLogger(__name__)
_ACTIVE: ContextVar[Connection | None] = ContextVar("connection", default=None)


class Outage(RuntimeError):
    """The service gave no answer, or one that says to ask again."""

    def __init__(self, message: str, status_code: int = -1) -> None:
        super().__init__(message)
        self.status_code = status_code


class Connection:
    """Our way to one `QiskitRuntimeService`.

    Attributes:
        stop: Once set, no request is tried again.
        retry_after: The seconds for which the service's last answer asked us to stay away.
        trouble: The last request of a call that met an outage.
    """

    def __init__(self, service: Any, stop: threading.Event) -> None:
        self.stop = stop
        self.retry_after = 0.0
        self.trouble: Outage | None = None
        self._service = service

    @contextmanager
    def once(self) -> Iterator[None]:
        """Give this thread's requests a timeout, and one try each."""
        # A client that is built otherwise keeps its own habits, and doubles are then cancelled.
        with suppress(AttributeError):
            for client in list(self._service._api_clients.values()):
                for prefix, adapter in list(client._session.adapters.items()):
                    if not isinstance(adapter, _Adapter):
                        client._session.adapters[prefix] = _Adapter(adapter)
        self.trouble = None
        token = _ACTIVE.set(self)
        try:
            yield
        except Exception as error:
            # The client looks the backend up for each job, and takes an outage for its absence.
            if self.trouble is not None and status_of(error) is None and _from_qiskit(error):
                raise self.trouble from error
            raise
        finally:
            _ACTIVE.reset(token)

    def patiently(self, call: Callable[[], T]) -> T:
        """Repeat a call that is safe to repeat, for as long as an outage may last."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        pause = FIRST_PAUSE_SECONDS
        while True:
            try:
                with self.once():
                    return call()
            except Exception as error:
                if not may_pass(error) or time.monotonic() > deadline:
                    raise
                wait = max(pause, min(self.retry_after, PATIENCE_SECONDS))
                state = "is busy" if status_of(error) == 429 else "did not answer"
                _log.warning("The service %s. Trying again in %.3g s.", state, wait)
            self.rest(wait)
            pause = min(2 * pause, LAST_PAUSE_SECONDS)

    def rest(self, seconds: float) -> None:
        """Wait, unless the run is stopped."""
        if wait_for(self.stop, seconds):
            raise CancelledError("The job was cancelled.")


def utc_time(stamp: str) -> datetime:
    """Read one of the service's timestamps, which are in UTC, to the second."""
    return datetime.fromisoformat(stamp[:19] + "+00:00")


def status_of(error: BaseException | None) -> int | None:
    """Return the HTTP status behind an error, at any depth of the client's wrapping, or −1 for no answer."""
    while error is not None:
        if (code := getattr(error, "status_code", None)) is not None:
            return int(code)
        if type(error).__name__ == "IBMNotAuthorizedError":
            return 401
        if type(error).__module__.startswith("requests."):
            return -1
        error = error.__cause__ or error.__context__
    return None


def may_pass(error: BaseException) -> bool:
    """Tell a network or server error from a refusal."""
    return (code := status_of(error)) is not None and _passing(code)


def _passing(code: int) -> bool:
    return code < 0 or code in (408, 429) or code >= 500


def _from_qiskit(error: Exception) -> bool:
    return type(error).__module__.startswith(("qiskit.", "qiskit_ibm_runtime."))


class _Adapter:
    """Stands in for a transport adapter of `requests`, which still serves the user's own calls."""

    def __init__(self, theirs: Any) -> None:
        self._theirs = theirs
        self._ours = copy.copy(theirs)
        self._ours.max_retries = theirs.max_retries.new(total=0, status_forcelist=())

    def send(self, request: Any, **options: Any) -> Any:
        connection = _ACTIVE.get()
        if connection is None:
            return self._theirs.send(request, **options)
        given = options.get("timeout")
        connect = (given[0] if isinstance(given, tuple) else given) or READ_SECONDS
        submits = request.method == "POST" and request.path_url.endswith("/jobs")
        options["timeout"] = (connect, SUBMIT_SECONDS if submits else READ_SECONDS)
        connection.retry_after = 0.0
        try:
            response = self._ours.send(request, **options)
        except OSError:
            connection.trouble = Outage("The service did not answer.")
            raise
        if _passing(code := response.status_code):
            connection.trouble = Outage(f"The service answered with the status {code}.", code)
        if (asked := response.headers.get("Retry-After", "")).isdecimal():
            connection.retry_after = float(asked)
        return response

    def close(self) -> None:
        self._theirs.close()
        self._ours.close()
