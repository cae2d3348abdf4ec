"""The model of a gate layer. It joins the gates, which evolutions read, to `Model`."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from qiskit import QuantumCircuit

from .evolutions.layer import stages_of, totals
from .evolutions.splitting import Term
from .model.dissipators import Dissipator
from .model.library import graph_origin, nodes_and_edges
from .model.model import Model, made_for
from .model.numbers import plain_arguments


@plain_arguments
def layer(
    layer: QuantumCircuit,
    *,
    bound: float = 0.05,
    edges: Any = (),
    noise: float = 0.02,
    noise_weight: int = 1,
    edge_noise: bool = False,
) -> Model:
    """Return the layer's own rotations, spurious Z and ZZ terms, and noise, all per layer.

    The rotations come first, in their order, with the intended angles as nominal values. Then follow Z on
    each qubit and ZZ on each edge, where the layer has none, with the nominal value 0.

    Args:
        layer: The intended gates.
        bound: How far a coefficient may lie from its nominal value. A gate's angle is twice its coefficient.
        edges: Coupled pairs besides those that share a gate, as a list, a graph or a `CouplingMap`.
        noise: The largest rate per layer of each Pauli error.
        noise_weight: 0 for no noise; 1 for X, Y and Z errors on each qubit; 2 to add the nine
            two-qubit errors on each pair that shares a gate.
        edge_noise: With `noise_weight=2`, whether the other edges have those nine errors too.
    """
    if noise_weight not in (0, 1, 2):
        raise ValueError(f"`noise_weight` must be 0, 1 or 2. Got {noise_weight!r}.")
    if edge_noise and noise_weight != 2:
        raise ValueError("`edge_noise` adds errors on two qubits, so it needs noise_weight=2.")
    nominal, width = totals(stages_of(layer)), layer.num_qubits
    singles: list[tuple[int, ...]] = [(qubit,) for qubit in range(width)]
    gates = sorted({term.qubits for term in nominal if len(term.qubits) == 2})
    between = sorted({_edge(edge, width) for edge in nodes_and_edges(edges)[1]} - set(gates))
    for qubits in singles + sorted(gates + between):
        nominal.setdefault(Term("Z" * len(qubits), qubits), 0.0)
    errors = [
        Dissipator.pauli("".join(letters), qubits, bound=noise)
        for qubits in singles + gates + (between if edge_noise else [])
        if len(qubits) <= noise_weight
        for letters in product("XYZ", repeat=len(qubits))
    ]
    labels = [term.label(width) for term in nominal]
    model = Model(labels, bound=bound, nominal=list(nominal.values()), dissipators=errors)
    intended = frozenset(term.qubits for term, angle in nominal.items() if angle)
    return made_for(model, replace(graph_origin(edges), gates=intended))


def _edge(edge: Sequence[int], width: int) -> tuple[int, ...]:
    pair = tuple(sorted(map(operator.index, edge)))
    if len(pair) != 2 or not 0 <= pair[0] < pair[1] < width:
        raise ValueError(
            f"An edge joins two different qubits of the layer, from 0 to {width - 1}. Got {edge}."
        )
    return pair
