"""Switches of the paper's protocol."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

from ..model.numbers import plain

MAX_NODES = 32


@dataclass(frozen=True, kw_only=True)
class ProtocolOptions:
    """Switches for ``method="guaranteed"`` and ``method="chebyshev"``.

    ``None`` leaves a choice to the method: "guaranteed" follows the proof, and "chebyshev" takes
    whatever gives the smallest error.

    Attributes:
        parallel: Probe a whole colour of terms at once (Algorithm 3). ``False`` probes one term
            at a time (Algorithm 2).
        mean_degree: Optimisation 1: half the mean degree stands in for the largest degree in the
            prescription of "guaranteed". It voids the proof.
        allocate_shots: Optimisation 2: each node gets shots in proportion to its weight.
        through_origin: Optimisation 3: the polynomial has no constant term.
        commuting_bound: Let "guaranteed" use the tighter bound for commuting terms. By default it
            does whenever they commute.
        backward_time: Let "chebyshev" reach negative times, by swapping the prepared and the
            measured Pauli. By default it does unless the model has dissipators.
        num_nodes: The number of distinct evolution times.
        max_time: The end A of the interval, [0, A] or [-A, A], that the nodes lie in.
    """

    parallel: bool = True
    mean_degree: bool = False
    allocate_shots: bool | None = None
    through_origin: bool | None = None
    commuting_bound: bool | None = None
    backward_time: bool | None = None
    num_nodes: int | None = None
    max_time: float | None = None

    def __post_init__(self) -> None:
        vars(self).update(plain(vars(self)))
        for name in ("parallel", "mean_degree"):
            _check_switch(name, getattr(self, name), optional=False)
        for name in ("allocate_shots", "through_origin", "commuting_bound", "backward_time"):
            _check_switch(name, getattr(self, name), optional=True)
        if self.num_nodes is not None:
            _check_num_nodes(self.num_nodes)
            object.__setattr__(self, "num_nodes", int(self.num_nodes))
        if self.max_time is not None:
            _check_max_time(self.max_time)
            object.__setattr__(self, "max_time", float(self.max_time))


def _check_switch(name: str, value: object, *, optional: bool) -> None:
    if not (isinstance(value, bool) or (optional and value is None)):
        allowed = "True, False or None" if optional else "True or False"
        raise TypeError(f"{name} is {value!r}, but it is a switch. Give {allowed}.")


def _check_num_nodes(value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"num_nodes is {value!r}, but it must be a whole number, or None.")
    if not 1 <= int(value) <= MAX_NODES:
        raise ValueError(f"num_nodes is {value}, but it must be from 1 to {MAX_NODES}, or None.")


def _check_max_time(value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"max_time is {value!r}, but it must be a number, or None.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"max_time is {value}, but it must be positive and finite, or None.")
