"""What `control` and `max_time` mean: which circuits repeat a cycle of gates, and how a plan is capped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..model.paulis import Factors
from .plan import Plan, Request
from .sequence import Sequence
from .settings import Body, Settings

_DIGITS = 9  # periods that agree this far are the same
_TINY = 1e-9  # of the limit: a time that snaps to the shortest one
_GRID_POINTS = 1001  # tried under the limit, for the longest possible time


class _HasSettings(Protocol):
    @property
    def settings(self) -> Settings: ...


_Request = TypeVar("_Request", bound=Request)
_Planned = TypeVar("_Planned", bound=_HasSettings)


def cycle_key(body: Body) -> Body:
    """Return what the depths of one schedule share: one repeat, with its time rounded."""
    return Body(replace(body.sequence, repeats=1), float(f"{body.time / body.sequence.repeats:.{_DIGITS}e}"))


def cycle_numbers(settings: Settings) -> NDArray[np.int64]:
    """Return for each row the number of its cycle, or −1 if it runs without control.

    Segments with gates are a cycle if some circuit repeats them. A lone echo is none.
    """
    bodies, body_of_row = settings.bodies()
    cycles: dict[Body, int] = {}
    for body in bodies:
        if body.sequence.repeats > 1 and any(segment.gates for segment in body.sequence.segments):
            cycles.setdefault(cycle_key(body), len(cycles))
    if not cycles:
        return np.full(len(settings), -1)
    return np.array([cycles.get(cycle_key(body), -1) for body in bodies])[body_of_row]


def under_control(settings: Settings) -> NDArray[np.bool_]:
    """Tell which rows run a cycle."""
    return cycle_numbers(settings) >= 0


def tracks_phases(settings: Settings) -> bool:
    """Tell whether some cycle is read across its preparation, so that it measures a phase and not a decay."""
    rows = under_control(settings) & (settings.times > 0)
    return bool(((settings.axes != settings.bases) & (settings.bases > 0))[rows].any())


def has_echoes(settings: Settings) -> bool:
    """Tell whether gates stand within some evolution only to cancel its phases."""
    sequences = set(settings.sequences[settings.times > 0])
    gated = any(segment.gates for sequence in sequences for segment in sequence.segments)
    return gated and not tracks_phases(settings)


def net_share(cycle: Sequence, term: Factors) -> float:
    """Return the share of a cycle for which a term acts, less that for which π pulses reverse it."""
    letters = dict(term)
    total, sign = 0.0, 1
    for segment in cycle.segments:
        total += sign * segment.share
        for gate in segment.gates:
            if letters.get(gate.qubit, gate.axis) != gate.axis and gate.is_pauli:
                sign = -sign
    return round(total, _DIGITS)


def longest_stretch(plan: Plan) -> float:
    """Return the longest time for which the black box is asked at once. Under control, a cycle bounds it."""
    settings = plan.settings
    controlled = under_control(settings)
    if not controlled.any():
        return float(plan.times.max())
    repeats = np.array([sequence.repeats for sequence in settings.sequences])
    return float((settings.times / np.where(controlled, repeats, 1)).max())


def capped(planner: Callable[[_Request], _Planned], request: _Request) -> _Planned:
    """Return the planner's own plan if it keeps to the user's `time_limit`, and else one that ends there."""
    limit = request.time_limit
    plan = planner(request)
    if plan.settings.times.max() <= limit:
        return plan
    shortest = float(request.snap(np.array([limit * _TINY]))[0])
    if shortest > limit:
        raise ValueError(f"max_time is {limit:.3g}, but the evolution's shortest time is {shortest:.3g}.")
    grid = request.snap(np.linspace(limit / 2, limit, _GRID_POINTS))
    longest = float(grid[grid <= limit].max(initial=shortest))
    return planner(
        replace(request, max_time=longest, snap=lambda times: np.minimum(request.snap(times), longest))
    )
