"""Waiting in a way that Ctrl-C interrupts. On Windows it does not interrupt one long wait for a lock."""

from __future__ import annotations

import math
import threading
import time

SLICE_SECONDS = 0.2


def wait_for(event: threading.Event, timeout: float | None = None) -> bool:
    """Wait as `event.wait(timeout)` does, in slices between which Python handles signals."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    while not event.wait(min(SLICE_SECONDS, max(deadline - time.monotonic(), 0))):
        if time.monotonic() >= deadline:
            return False
    return True
