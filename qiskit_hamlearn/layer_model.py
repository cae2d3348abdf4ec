"""The model of a gate layer. It joins the gates, which evolutions read, to `Model`."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence

from qiskit import QuantumCircuit

from .evolutions.layer import stages_of, totals
from .evolutions.splitting import Term
from .model.dissipators import Dissipator
from .model.model import Model


def layer(
    layer: QuantumCircuit,
    *,
    bound: float = 0.05,
    edges: Iterable[Sequence[int]] = (),
    noise: float | None = 0.02,
) -> Model:
    """Return the layer's own rotations, stray Z and ZZ terms, and noise, all per layer.

    The rotations come first, in their order, with the intended angles as nominal values. Then follow Z on
    each qubit and ZZ on each edge, where the layer has none, with the nominal value 0.

    Args:
        layer: The intended gates.
        bound: How far a coefficient may lie from its nominal value. A gate's angle is twice its coefficient.
        edges: Coupled pairs besides those that share a gate, such as a `CouplingMap`.
        noise: The largest rate per layer of each qubit's X, Y and Z errors, or None for no noise.
    """
    nominal = totals(stages_of(layer))
    width = layer.num_qubits
    pairs = {term.qubits for term in nominal if len(term.qubits) == 2} | {
        _edge(edge, width) for edge in edges
    }
    for stray in [
        *(Term("Z", (qubit,)) for qubit in range(width)),
        *(Term("ZZ", pair) for pair in sorted(pairs)),
    ]:
        nominal.setdefault(stray, 0.0)
    errors = (
        [] if noise is None else [Dissipator.pauli(p, [q], bound=noise) for q in range(width) for p in "XYZ"]
    )
    labels = [term.label(width) for term in nominal]
    return Model(labels, bound=bound, nominal=list(nominal.values()), dissipators=errors)


def _edge(edge: Sequence[int], width: int) -> tuple[int, ...]:
    pair = tuple(sorted(map(operator.index, edge)))
    if len(pair) != 2 or not 0 <= pair[0] < pair[1] < width:
        raise ValueError(
            f"An edge joins two different qubits of the layer, from 0 to {width - 1}. Got {edge}."
        )
    return pair
