"""Word of how a long computation is going, for whoever listens."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

QUIET_SECONDS = 10.0

_LEAST_SHARE = 0.03  # of the work, before its speed tells anything


@dataclass
class _Report:
    """What is being done, and how much of the `expected` work has been `done` since `start`."""

    listener: Callable[[str], None]
    stage: str = ""
    expected: float = 0.0
    done: float = 0.0
    start: float = 0.0

    def send(self) -> None:
        left = ""
        if _LEAST_SHARE * self.expected < self.done < self.expected:
            seconds = (time.monotonic() - self.start) * (self.expected / self.done - 1)
            left = f", about {rough_duration(seconds)} left"
        elif self.done > self.expected > 0:
            left = ", which takes longer than usual"
        self.listener(self.stage + left)


_REPORT: ContextVar[_Report | None] = ContextVar("report", default=None)


def rough_duration(seconds: float) -> str:
    """Return a rough duration in a fitting unit."""
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def note(text: str) -> None:
    """Say what is being done now. The listener decides how often to show it."""
    if report := _REPORT.get():
        report.stage = text
        report.send()


def expect(work: float) -> None:
    """Begin to estimate the time left, for so much work in any unit."""
    if report := _REPORT.get():
        report.expected, report.done, report.start = work, 0.0, time.monotonic()


def advance(work: float) -> None:
    """Count some of the expected work as done."""
    if (report := _REPORT.get()) and report.expected:
        report.done += work
        report.send()


@contextmanager
def aside(text: str) -> Iterator[None]:
    """Say that something else holds the work up. Its time does not count for the estimate."""
    start = time.monotonic()
    if report := _REPORT.get():
        report.listener(text)
    try:
        yield
    finally:
        if report:
            report.start += time.monotonic() - start
            report.send()


@contextmanager
def listening(listener: Callable[[str], None], first: str = "") -> Iterator[None]:
    """Pass this thread's notes to `listener`, unless a caller further out already listens."""
    outer = _REPORT.get()
    token = _REPORT.set(_Report(listener if outer is None else outer.listener, first))
    try:
        yield
    finally:
        _REPORT.reset(token)


@contextmanager
def on_standard_error(first: str) -> Iterator[None]:
    """Print the latest note whenever `QUIET_SECONDS` have passed, unless a caller already listens."""
    latest = [first]
    done = threading.Event()
    start = time.monotonic()

    def report() -> None:
        while not done.wait(QUIET_SECONDS):
            print(f"[{time.monotonic() - start:.0f} s] {latest[0]}", file=sys.stderr, flush=True)

    def keep(text: str) -> None:
        latest[0] = text

    reporter = threading.Thread(target=report, daemon=True)
    if _REPORT.get() is None:
        reporter.start()
    try:
        with listening(keep, first):
            yield
    finally:
        done.set()
        if reporter.is_alive():
            reporter.join()
