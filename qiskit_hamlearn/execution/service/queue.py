"""A run's jobs on IBM's service: first collect what is paid for, then buy what is missing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from datetime import datetime
from typing import Any

from .account import Order, check_repetition_delay, find_excess, instance_name
from .connection import may_pass
from .jobs import FAILED, FINAL, Service
from .losses import SKIP, Loss, Unfinished, way_on

# A short job is seen at once, and hours in the queue cost few requests.
FIRST_POLL_SECONDS = 0.1
LAST_POLL_SECONDS = 10.0
_POLL_GROWTH = 1.3


class Queue:
    """The jobs that a run still lacks.

    Args:
        keep: Takes the number, the result and the end of a finished job.
        missing: The user's word on shots that the service has lost: "buy", "skip" or None.
    """

    def __init__(
        self,
        service: Service,
        sampler: Any,
        keep: Callable[[int, Any, datetime | None], None],
        missing: str | None,
    ) -> None:
        self._service = service
        self._sampler = sampler
        self._keep = keep
        self._missing = missing
        self._orders: dict[int, Order] = {}
        self._pending: dict[int, Any] = {}
        self._losses: dict[int, Loss] = {}
        self._errors: list[Exception] = []
        self._refusal = ""

    def start(self, orders: Sequence[Order], count: int, *, resumed: bool) -> None:
        """Find the jobs that were bought before, and submit the others. The run has `count` in all."""
        self._orders = {order.number: order for order in orders}
        elsewhere = self._elsewhere(count) if orders else set()
        try:
            wanted = [order for order in orders if order.number not in elsewhere and self._recover(order)]
            if wanted and resumed and self._missing != "skip":
                self._refusal = self._objection(wanted)
            for order in () if self._refusal or self._missing == "skip" else wanted:
                pubs = order.experiment.pubs(order.task, order.number)
                self._pending[order.number] = self._service.submit(order.number, order.task.shots, pubs)
                self._losses.pop(order.number, None)
        except Exception as error:
            # The jobs that did go out are paid for, so they are still collected.
            self._errors.append(error)

    def finish(self, *, stored: bool) -> None:
        """Wait for every job, and then raise if shots are missing against the user's will."""
        pause = FIRST_POLL_SECONDS
        while self._poll():
            self._service.connection.rest(pause)
            pause = min(_POLL_GROWTH * pause, LAST_POLL_SECONDS)
        if self._missing == "skip" or not (self._losses or self._refusal):
            if self._errors:
                raise self._errors[0]
            return
        words = [text for _, text in self.losses()]
        words += [f"This error also occurred during the run: {error}" for error in self._errors[:1]]
        words.append(self._refusal or way_on(self._losses.values(), stored=stored))
        for number in self._losses:
            self._service.mark_told(number)
        raise Unfinished(" ".join(words)) from next(iter(self._errors), None)

    def losses(self) -> list[tuple[Order, str]]:
        """Return the jobs that gave no shots, each with a sentence that says so."""
        lost = [(self._orders[number], loss) for number, loss in sorted(dict(self._losses).items())]
        return [(order, loss.describe(order.task.executions)) for order, loss in lost]

    def cancel(self) -> tuple[list[str], bool]:
        """Cancel all jobs. Return the ids of those that still run, and whether any has shots to give."""
        jobs = dict(self._pending)
        states = {job.job_id(): self._service.cancel(number, job) for number, job in jobs.items()}
        running = [job_id for job_id, status in states.items() if status not in FINAL]
        return running, any(status not in FAILED for status in states.values())

    def _elsewhere(self, count: int) -> set[int]:
        """Return the jobs to leave with another instance, or refuse: this one cannot see their tags."""
        service = self._service
        known = {number: service.submission(number) for number in range(count)}
        elsewhere = {
            n: one for n, one in known.items() if one and one.instance not in (None, service.instance)
        }
        if any(one and one.instance == service.instance for one in known.values()):  # The run has moved here.
            elsewhere = {number: one for number, one in elsewhere.items() if number in self._orders}
        unsettled = {number for number, one in elsewhere.items() if number in self._orders and not one.told}
        if not elsewhere or self._missing == "skip":
            return set(elsewhere)
        if self._missing == "buy" and not unsettled:
            for number in elsewhere.keys() & self._orders.keys():
                service.forget(number)
            return set()
        first = next(iter(elsewhere.values()))
        here = instance_name(service.client, service.instance)
        move = "" if unsettled else f" Or give missing='buy' to pay for the rest with {here}."
        raise ValueError(
            f"The jobs of this store belong to the instance {first.instance_name}, but the sampler would "
            f"use {here}, which cannot see them. Nothing was submitted. Get the backend from "
            f"QiskitRuntimeService(instance={first.instance!r}).{move}"
        )

    def _recover(self, order: Order) -> bool:
        """Collect or watch an earlier job, and tell whether a new one is needed."""
        try:
            if (job := self._service.find(order.number)) is None:
                return True
            self._pending[order.number] = job
            self._collect(order.number)
        except Loss as loss:
            self._lose(order.number, loss)
            # To run again is the user's word on a failure that they were told of, or caused themselves.
            known = self._service.submission(order.number)
            agreed = not loss.paid and (not loss.reason or bool(known and known.told))
            return agreed or self._missing == "buy"
        return False

    def _objection(self, wanted: Sequence[Order]) -> str:
        """Check what is still to be sent against today's device and account."""
        shots = sum(order.task.executions for order in wanted)
        try:
            self._check(wanted)
        except ValueError as error:
            return (
                f"{shots:,} shots were not submitted. {error} Run again once that is fixed, or with {SKIP}."
            )
        return ""

    def _check(self, wanted: Sequence[Order]) -> None:
        if obstacle := next((order.experiment.obstacle for order in wanted if order.experiment.obstacle), ""):
            raise ValueError(obstacle)
        paid = [self._service.submission(number) for number, loss in self._losses.items() if loss.paid]
        if self._missing != "buy" and any(known and known.instance is None for known in paid):
            raise ValueError(
                "This store does not say which instance began it, and that instance may already have the "
                "missing shots. Use that instance, or give missing='buy' to pay for all missing shots with "
                "this one."
            )
        check_repetition_delay(self._sampler)
        queued = [self._orders[number] for number in self._pending]
        if excess := find_excess(wanted, queued, self._sampler, self._service.connection):
            raise ValueError(f"{excess.statement} To go on, {excess.remedy}.")

    def _poll(self) -> bool:
        """Look at each job once, and tell whether any is still to come."""
        for number in list(self._pending):
            self._service.connection.rest(0)
            try:
                self._collect(number)
            except Loss as loss:
                self._lose(number, loss)
            except CancelledError:
                raise
            except Exception as error:
                self._errors.append(error)
                self._pending.pop(number, None)
                if may_pass(error):  # The outage has outlasted our patience, for the others too.
                    return False
        return bool(self._pending)

    def _collect(self, number: int) -> None:
        job = self._pending[number]
        if not self._service.is_done(number, job):
            return
        # The result comes last: a private one is gone once it is read, and must be stored at once.
        finished = self._service.finish_time(job)
        result = self._service.result(job)
        del self._pending[number]
        try:
            self._keep(number, result, finished)
        except RuntimeError as error:
            raise Loss(job.job_id(), str(error), paid=True) from error

    def _lose(self, number: int, loss: Loss) -> None:
        self._pending.pop(number, None)
        self._losses[number] = loss
