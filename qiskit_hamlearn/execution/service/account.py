"""What the account and the sampler's options allow. The service would enforce it only after the spending."""

from __future__ import annotations

import logging
import math
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

from qiskit.providers.exceptions import QiskitBackendNotFoundError

from .. import samplers
from ..experiment import Experiment
from ..tasks import JOB_OVERHEAD_SECONDS, Task, split
from .connection import Connection, may_pass, utc_time

MARGIN = 1.25
"""On every estimate of QPU time that is compared with a limit. IBM calls its formula an approximation."""

_BILLED = (
    f"The QPU time is an estimate. IBM also bills the qubits' reset, and {JOB_OVERHEAD_SECONDS:g} s for each "
    "sub-job that it cuts a job into. A job that overruns a limit is cancelled, is billed, and returns "
    "no shot."
)
_BILLED_IN_SESSION = (
    "A Session is billed by the wall clock for as long as it is active, also between jobs. A Batch is not."
)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Order:
    """One of a run's jobs, numbered across its PUBs."""

    number: int
    experiment: Experiment
    task: Task

    @property
    def seconds(self) -> float:
        """The QPU time that it would be billed."""
        return JOB_OVERHEAD_SECONDS + self.task.shots * float(self.experiment.seconds[self.task.rows].sum())


@dataclass(frozen=True)
class Excess:
    """A limit on QPU time that some jobs would pass.

    Attributes:
        room: The seconds within the limit that are left for shots, after the margin and the jobs' overhead.
    """

    statement: str
    remedy: str
    room: float


def check_new_run(experiments: Sequence[Experiment], sampler: Any) -> None:
    """Refuse a run that the device would reject, or that the service would cut short."""
    check_repetition_delay(sampler)
    if (client := samplers.service_of(sampler)) is None:
        return
    jobs = [(each, task) for each in experiments for task in split(each.plan.settings, each.limits)]
    orders = [Order(number, *job) for number, job in enumerate(jobs)]
    if excess := find_excess(orders, (), sampler, Connection(client, threading.Event())):
        slowest = max(float(experiment.seconds.max()) for experiment in experiments)
        shots = _round_down(excess.room / slowest / len(experiments))
        each = " for each PUB" if len(experiments) > 1 else ""
        way = f"shots={shots} would fit{each}. Take that many, or" if shots else "No shot would fit, so"
        raise ValueError(f"{excess.statement} Nothing was submitted. {way} {excess.remedy}.")


def check_repetition_delay(sampler: Any) -> None:
    """Refuse a `rep_delay` that the device does not offer. The client leaves that to the server."""
    delay, backend = _setting(sampler, "execution", "rep_delay"), samplers.device_of(sampler)
    if delay is None or not hasattr(backend, "configuration"):
        return
    configuration = backend.configuration()
    if not getattr(configuration, "dynamic_reprate_enabled", True):
        raise ValueError(f"{backend.name} has a fixed repetition delay. Unset options.execution.rep_delay.")
    low, high = getattr(configuration, "rep_delay_range", None) or (0, math.inf)
    # The client turns the range from microseconds into seconds, with rounding.
    if not low * (1 - 1e-9) <= delay <= high * (1 + 1e-9):
        raise ValueError(
            f"options.execution.rep_delay is {delay:g} s, but {backend.name} takes {low:g} to {high:g} s. "
            "Choose one in that range, or leave it unset."
        )


def find_excess(
    orders: Sequence[Order], queued: Sequence[Order], sampler: Any, connection: Connection
) -> Excess | None:
    """Return the tightest limit that `orders` would pass, once the `queued` ones have had their share."""
    total = sum(order.seconds for order in orders)
    longest = max(order.seconds for order in orders)
    ahead = MARGIN * sum(order.seconds for order in queued)
    cap = _setting(sampler, "max_execution_time") or _setting(sampler, "environment", "max_execution_time")
    lifetime, age = _lifetime(sampler, connection)
    window = max(lifetime - age, 0)
    client, instance = samplers.service_of(sampler), instance_of(sampler, connection)
    usage = _usage(client, instance, connection)
    if doubt := _unchecked_allowance(usage, instance_name(client, instance)):
        warnings.warn(doubt, stacklevel=2)
    left = max(_seconds_left(usage) - ahead, 0)

    def need(seconds: float) -> str:
        return f"about {seconds:,.1f} s of QPU time, or {MARGIN * seconds:,.1f} s with a margin"

    def room(limit: float, jobs: int) -> float:
        return limit / MARGIN - JOB_OVERHEAD_SECONDS * jobs

    found = []
    if cap and MARGIN * longest > cap:
        statement = f"One job needs {need(longest)}, but max_execution_time is {cap:,} s."
        found.append(Excess(statement, "raise that option of the sampler", room(cap, 1)))
    if MARGIN * total > window:
        statement = f"The jobs need {need(total)}, but the max_time of their batch or session is "
        statement += f"{lifetime:,.0f} s" + (f", of which {age:,.0f} s have passed." if age else ".")
        found.append(Excess(statement, "open a longer one, or run outside of one", room(window, len(orders))))
    if MARGIN * total > left:
        name = instance_name(client, instance)
        statement = f"The jobs need {need(total)}, but the instance {name} has {left:,.0f} s left."
        found.append(Excess(statement, "wait until it has more", room(left, len(orders))))
    return min(found, key=lambda excess: excess.room, default=None)


def billing_notes(sampler: Any) -> list[str]:
    """Say what IBM's service would bill beyond the estimate, and whether the allowance can be checked."""
    if (client := samplers.service_of(sampler)) is None:
        return []
    notes = [_BILLED]
    mode = samplers.mode_of(sampler)
    if mode is not None and not any(kind.__name__ == "Batch" for kind in type(mode).__mro__):
        notes.append(_BILLED_IN_SESSION)
    # A plan needs no service, so it does not wait out an outage. `run` asks again.
    with suppress(Exception), Connection(client, threading.Event()).once():
        usage, name = client.usage(), instance_name(client, client.active_instance())
        notes += filter(None, [_unchecked_allowance(usage, name)])
    return notes


def instance_of(sampler: Any, connection: Connection) -> str:
    """Return the CRN of the instance that would pay for the sampler's jobs."""
    client, backend = samplers.service_of(sampler), samplers.device_of(sampler)
    if samplers.mode_of(sampler) is None:
        # Outside a batch or session, the client takes the first instance with a backend of that name.
        with suppress(QiskitBackendNotFoundError):  # The jobs of a retired backend can still be collected.
            name = backend.name
            backend = connection.patiently(lambda: client.backend(name))
    return str(getattr(backend, "_instance", None) or client.active_instance())


def instance_name(client: Any, instance: str) -> str:
    """Return the name that the user knows an instance by. The client has listed them when it logged in."""
    return str(
        next((entry.get("name") for entry in client.instances() if entry["crn"] == instance), instance)
    )


def _usage(client: Any, instance: str, connection: Connection) -> Mapping[str, Any] | None:
    """Return the instance's usage, or None if the account may not see it."""

    def usage() -> Any:
        if client.active_instance() != instance:
            client.jobs(limit=1, instance=instance)  # This makes it the active one, which `usage` is about.
        return client.usage()

    return _unless_refused(lambda: connection.patiently(usage))


def _seconds_left(usage: Mapping[str, Any] | None) -> float:
    usage = usage or {}
    if usage.get("usage_limit_reached") or usage.get("usage_remaining_ru") == 0:
        return 0.0
    return float(usage.get("usage_remaining_seconds", math.inf))


def _unchecked_allowance(usage: Mapping[str, Any] | None, name: str) -> str:
    """Return why a run cannot be compared with the instance's allowance, or nothing if it can."""
    way = "Check it on IBM's site: a job that exceeds it is cancelled, is billed, and returns no shot."
    if usage is None:
        return (
            f"The service does not show the usage of the instance {name}, so its allowance is unknown. {way}"
        )
    if not usage.get("usage_remaining_ru"):
        return ""
    return (
        f"The instance {name} has {usage['usage_remaining_ru']:,g} resource units left. The service does "
        f"not say how many seconds that is, so the run may not fit in that allowance. {way}"
    )


def _lifetime(sampler: Any, connection: Connection) -> tuple[float, float]:
    """Return the seconds that the sampler's batch or session lives from its first job, and those gone by."""
    if (mode := samplers.mode_of(sampler)) is None:
        return math.inf, 0
    details = _unless_refused(lambda: connection.patiently(mode.details)) or {}
    if not (lifetime := details.get("max_time")):
        _log.warning("The service gives no lifetime for the batch or session. Only your max_time is checked.")
        lifetime = getattr(mode, "_max_time", None) or math.inf
    started = details.get("started_at")
    age = (datetime.now(timezone.utc) - utc_time(started)).total_seconds() if started else 0
    return float(lifetime), max(age, 0)


def _unless_refused(call: Callable[[], Any]) -> Any:
    """Return the service's answer, or None if it refuses to give one. An outage is raised."""
    try:
        return call()
    except Exception as error:
        if may_pass(error):
            raise
        return None


def _setting(sampler: Any, *path: str) -> Any:
    value = getattr(samplers.core(sampler), "options", None)
    for name in path:
        value = getattr(value, name, None)
    return value if isinstance(value, (int, float)) else None


def _round_down(shots: float) -> int:
    """Keep two digits."""
    whole = max(int(shots), 0)
    return whole - whole % int(10 ** max(len(str(whole)) - 2, 0))
