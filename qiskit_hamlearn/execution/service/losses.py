"""Jobs that gave no shots, and what the user is told of them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

_RAN_TOO_LONG = ("error code 1305", "ran too long")
SKIP = "missing='skip' to analyse the rest"


@dataclass(eq=False)
class Loss(Exception):
    """A job whose shots the service does not give.

    Attributes:
        reason: The service's own words, or "" for a job that someone cancelled.
        paid: Whether the job ran to its end, so that its result is what is gone.
    """

    job_id: str
    reason: str
    paid: bool

    def describe(self, shots: int) -> str:
        reason = self.reason.rstrip(".") or "It was cancelled"
        if self.paid:
            return f"The {shots:,} shots of job {self.job_id} are lost. {reason}."
        return f"Job {self.job_id} returned none of its {shots:,} shots. {reason}."


class Unfinished(RuntimeError):
    """A run that lacks some shots. Its message says which, and how to go on."""


def way_on(losses: Collection[Loss], *, stored: bool) -> str:
    """Say what the user can do about these jobs."""
    limit = ""
    if any(words in loss.reason.lower() for loss in losses for words in _RAN_TOO_LONG):
        limit = "Raise the sampler's max_execution_time, or wait until the account has QPU time again. "
    if not stored:
        return f"{limit}A run with a store can retake just the missing shots."
    if any(loss.paid for loss in losses):
        return f"{limit}Run again with {SKIP}, or with missing='buy' to pay for just these shots again."
    return f"{limit}Run again to retake and pay for just these shots, or with {SKIP}."
