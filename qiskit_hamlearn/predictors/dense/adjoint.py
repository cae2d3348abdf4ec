"""Adjoint mode: ∂⟨O⟩ = ∫ o(s)ᵀ (∂A) x(s) ds, with the state x run forward and the observable o backward.

Neither carries derivatives, so this suits many preparations of a density matrix. Where a stage's
generators commute, the integrand is constant within it. Elsewhere Gauss's rule takes the integral.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..dynamics import Floats, Step
from ..table import PauliTable
from .costs import Costs, gauss_rule
from .flow import Flow
from .forward import Start
from .kernels import Sources, add_overlaps
from .paths import Operation, Path, Shift

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class _Node(NamedTuple):
    """A point of the integral, and the operations that lead to it from the one before."""

    before: tuple[Operation, ...]
    sources: Sources
    weight: float


def adjoint(
    flow: Flow, table: PauliTable, paths: Sequence[Path], start: Start, observables: csr_array, costs: Costs
) -> Floats:
    """Return each entry's value and derivatives."""
    backward = Flow(flow.system, flow.values, accuracy=flow.accuracy, backward=True)
    result = np.zeros((len(table), costs.lanes))
    for path, entries in zip(paths, table.entries_by_body, strict=True):
        lanes_of: dict[int, np.ndarray] = {}
        preps, state = np.unique(table.circuits.prep_of[table.circuit[entries]], return_inverse=True)
        paulis, observable = np.unique(table.pauli[entries], return_inverse=True)
        nodes, rest = _nodes(flow, path, start, costs)
        block = backward.apply(rest[::-1], observables[paulis].T.toarray(order="C")[:, :, None])
        pulled = []
        for node in reversed(nodes):
            pulled.append(block[:, :, 0].T.copy())
            block = backward.apply(node.before[::-1], block)
        states = np.ascontiguousarray(start.states[:, preps])[:, :, None]
        part = np.zeros((len(entries), costs.lanes))
        part[:, 0] = (block[:, :, 0].T @ states[:, :, 0])[observable, state]
        for node in nodes:
            if id(node.sources) not in lanes_of:
                lanes_of[id(node.sources)] = np.unique(node.sources.lane).astype(np.int64)
            states = flow.apply(node.before, states)
            vectors = pulled.pop(), states[:, :, 0].T.copy()
            add_overlaps(
                node.sources, lanes_of[id(node.sources)], node.weight, *vectors, observable, state, part
            )
        result[entries] = part
    return result


def _nodes(flow: Flow, path: Path, start: Start, costs: Costs) -> tuple[list[_Node], list[Operation]]:
    """Return the nodes of a path, and the operations after the last. For means alone there are none."""
    if costs.lanes == 1:
        return [], list(path.operations())
    nodes = [] if start.sources is None else [_Node((), start.sources, 1.0)]
    pending: list[Operation] = []
    for operation in path.operations():
        if isinstance(operation, Shift):
            nodes.append(_Node(tuple(pending), flow.shift_sources(operation), 1.0))
            pending = []
        elif isinstance(operation, Step) and len((sources := flow.system.sources(operation.stage)).value):
            pattern = flow.system.pattern(operation.stage)
            done = 0.0
            for time, weight in _rule(operation, 0.0 if pattern.commuting else costs.rates[operation.stage]):
                nodes.append(_Node((*pending, Step(operation.stage, time - done)), sources, weight))
                pending = []
                done = time
            pending = [Step(operation.stage, operation.duration - done)]
        else:
            pending.append(operation)
    return nodes, pending


def _rule(step: Step, rate: float) -> Iterator[tuple[float, float]]:
    """Yield the times and weights that integrate over a step, whose integrand turns at up to this rate."""
    if rate == 0:
        yield step.duration, step.duration
        return
    panels, order = gauss_rule(rate * abs(step.duration))
    points, weights = _gauss_legendre(order)
    length = step.duration / panels
    for panel in range(panels):
        yield from zip(length * (panel + (points + 1) / 2), length * weights / 2, strict=True)
