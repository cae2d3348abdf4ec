"""Switches of the paper's protocol."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real

from ..model.numbers import plain

MAX_NODES = 32


@dataclass(frozen=True, kw_only=True)
class ProtocolOptions:
    """Switches of the paper's protocol, for the methods `"guaranteed"` and `"chebyshev"`.

    `None` leaves a choice to the method: `"guaranteed"` follows the proof, and `"chebyshev"` takes whatever
    gives the smallest error. With any of the paper's three optimisations, the error bound of `"guaranteed"`
    is no longer proved, and the plan says so. `backward_time` and `commuting_bound` do not apply to Gibbs
    states.

    Args:
        parallel: Whether terms that lie far enough apart share circuits (the paper's Algorithm 3). With
            `False`, one term is measured at a time (Algorithm 2).
        mean_degree: The paper's Optimisation 1, in which half the mean degree of the interaction graph
            replaces its largest degree. Only `"guaranteed"` uses it.
        allocate_shots: Optimisation 2, in which each evolution time gets shots in proportion to its weight in
            the slope. By default it is on for `"chebyshev"` only.
        through_origin: Optimisation 3, in which the polynomial has no constant term. By default it is on for
            `"chebyshev"` only.
        commuting_bound: Whether `"guaranteed"` uses the tighter bound for commuting terms. By default it does
            whenever all terms commute.
        backward_time: Whether `"chebyshev"` reaches negative times, by exchanging the prepared and the
            measured Pauli. By default it does unless the model has dissipators. `"guaranteed"` refuses it.
        num_nodes: The number L of distinct evolution times, which are the Chebyshev nodes.
        max_time: The end A of the interval, [0, A] or [−A, A], in which the nodes lie. For Gibbs states it is
            a value of β.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import HamiltonianLearner, Model, ProtocolOptions, TrotterEvolution
        >>> pub = TrotterEvolution(SparsePauliOp("X", 0.7)), Model(["X"], bound=1)
        >>> learner = HamiltonianLearner(method="chebyshev", options=ProtocolOptions(num_nodes=3), seed=1)
        >>> len(learner.plan(pub, shots=10_000).times)
        3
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
        raise TypeError(f"{name} is {value!r}, but it must be {allowed}.")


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
