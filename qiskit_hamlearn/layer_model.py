"""The model of a gate layer. It joins the gates, which evolutions read, to `Model`."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from scipy.sparse import csr_array

from .evolutions.layer import Stage, stages_of, totals
from .evolutions.splitting import Term
from .evolutions.swept import probing_levels, with_levels
from .model.dissipators import Dissipator
from .model.library import graph_origin, nodes_and_edges
from .model.model import Model, made_for
from .model.numbers import plain_arguments
from .model.parameters import Parameters
from .model.signal import GAIN_BOUND, Signal

_DIGITS = 12
_BENT = 1e-8


@plain_arguments
def layer(
    layer: QuantumCircuit,
    *,
    bound: float = 0.05,
    edges: Any = (),
    noise: float = 0.02,
    noise_weight: int = 1,
    edge_noise: bool = False,
    values: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Return the model of a layer of gates: its intended rotations, spurious Z and ZZ terms, and Pauli noise.

    Time counts the layers. The gate exp(−iθP) is the term P with the coefficient θ, so a coefficient is
    **half** the angle of Qiskit's `rx` or `rzz`. The noise acts after the gates, with the generator
    Σ λ_P (PρP − ρ), so a small rate λ_P is the probability of the error P in one layer.

    The layer's own rotations are the first terms, with the intended values as their nominal values. Then come
    Z on each qubit and ZZ on each pair, with the nominal value 0, where the layer has no such rotation. Gates
    count as the rotations below, in this order and up to a global phase. Any other gate is replaced by its
    definition. Rotations about the same Pauli add up if everything between them commutes with it. Otherwise
    they keep their intended proportions, and the coefficient is the sum of their sizes, with the sign of the
    first.

    | gate | coefficients, with the first letter on the gate's first qubit |
    |---|---|
    | `rx`, `ry`, `rz`, `p`, `rxx`, `ryy`, `rzz`, `rzx` | half the angle |
    | `x`, `y`, `z` | π/2 |
    | `sx`, `s`, and their inverses | ±π/4 |
    | `t`, `tdg` | ±π/8 |
    | `h` | Z π/2, then Y π/4 |
    | `u(θ, φ, λ)` | Z λ/2, then Y θ/2, then Z φ/2 |
    | `cz`, and likewise `cx` and `cy` | ZZ π/4, ZI −π/4, IZ −π/4 |
    | `crz(λ)`, and likewise `crx` and `cry` | ZZ −λ/4, IZ λ/4 |
    | `cp(λ)` | ZZ −λ/4, ZI λ/4, IZ λ/4 |
    | `ecr` | ZX π/4, then XI π/2 |
    | `swap` | XX, YY and ZZ π/4 |
    | `iswap` | XX and YY −π/4 |

    Repeating a layer U reveals only the mean decay of a Pauli P and of U P U†, which is in
    `data.decay_rates`. In `data.rates`, errors that the layer maps into each other therefore get equal rates,
    as in IBM's noise learning, and their standard errors allow for any other way to share the sum.

    With `noise_weight=2`, the deepest circuit has the evolution's `max_repeats` layers, or 2.6/`noise` if
    that is fewer. For decay rates under 0.003, lower `noise` and raise `max_repeats`. For rates over 0.05,
    raise `noise`.

    Args:
        layer: A circuit of the intended gates.
        bound: How far a coefficient may lie from its nominal value.
        edges: Coupled pairs besides those that share a gate, as a list, a graph or a `CouplingMap`. Each gets
            a ZZ term.
        noise: The largest rate of each Pauli error, per layer.
        noise_weight: 0 for no noise, 1 for X, Y and Z errors on each qubit, or 2 to add the nine two-qubit
            errors on each pair that shares a gate.
        edge_noise: With `noise_weight=2`, whether the other `edges` have those nine errors too, as in IBM's
            noise model.
        values: For the name of each unbound parameter of the layer, the values that the planner may set. Each
            parameter becomes a `Signal`, with one gain for all the gates that depend on it. Without values,
            the signal must come from recorded data.

    Returns:
        A `Model`, for use with `LayerEvolution`.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_hamlearn import models
        >>> layer = QuantumCircuit(2)
        >>> _ = layer.rzz(0.5, 0, 1)
        >>> model = models.layer(layer, noise_weight=2)
        >>> model.terms, model.nominal.tolist(), len(model.dissipators)
        (('ZZ', 'IZ', 'ZI'), [0.25, 0.0, 0.0], 15)
    """
    if noise_weight not in (0, 1, 2):
        raise ValueError(f"`noise_weight` must be 0, 1 or 2. Got {noise_weight!r}.")
    if edge_noise and noise_weight != 2:
        raise ValueError("`edge_noise` adds errors on two qubits, so it needs noise_weight=2.")
    (nominal, slopes), width = _lines(layer), layer.num_qubits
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
    if spare := sorted(set(values or ()) - slopes.keys()):
        raise ValueError(f"`values` names {spare[0]!r}, which is not a parameter of the layer.")
    signals = [
        Signal(name, _gain(own, width), values=(values or {}).get(name)) for name, own in slopes.items()
    ]
    model = Model(labels, bound=bound, nominal=list(nominal.values()), dissipators=errors, signals=signals)
    intended = frozenset(
        term.qubits for term, angle in nominal.items() if angle or any(term in own for own in slopes.values())
    )
    return made_for(model, replace(graph_origin(edges), gates=intended))


def _lines(layer: QuantumCircuit) -> tuple[Stage, dict[str, Stage]]:
    """Return each rotation's coefficient where all parameters are 0, and its slope by each parameter."""
    probe = probing_levels({each.name: 1.0 for each in getattr(layer, "parameters", ())})

    def coefficients(factors: Mapping[str, float]) -> Stage:
        levels = {name: value * factors.get(name, 1.0) for name, value in probe.items()}
        return totals(stages_of(with_levels(layer, levels) if probe else layer))

    here, slopes = coefficients({}), {}
    for name, value in probe.items():
        changes = ((term, (angle - here[term]) / value) for term, angle in coefficients({name: 2.0}).items())
        slopes[name] = {term: round(slope, _DIGITS) for term, slope in changes if round(slope, _DIGITS)}
        if not slopes[name]:
            raise ValueError(f"The layer's parameter {name} does not change any gate's angle. Bind it first.")
    rises = {term: sum(own.get(term, 0.0) * probe[name] for name, own in slopes.items()) for term in here}
    far = coefficients(dict.fromkeys(probe, 3.0)) if probe else here
    if any(abs(far[term] - here[term] - 2 * rise) > _BENT for term, rise in rises.items()):
        raise ValueError(
            "The layer's angles must be linear in its parameters. Make the angle itself the parameter."
        )
    return {
        term: round(here[term] - rise, _DIGITS - 2) if rise else here[term] for term, rise in rises.items()
    }, slopes


def _gain(slopes: Stage, width: int) -> Model:
    weights = np.array(list(slopes.values()))
    ties = Parameters(
        ("gain",), csr_array(weights[:, None]), np.ones(1), np.full(1, GAIN_BOUND), np.zeros(1, bool)
    )
    labels = [term.label(width) for term in slopes]
    return Model(labels, bound=GAIN_BOUND * np.abs(weights), nominal=weights, ties=ties)


def _edge(edge: Sequence[int], width: int) -> tuple[int, ...]:
    pair = tuple(sorted(map(operator.index, edge)))
    if len(pair) != 2 or not 0 <= pair[0] < pair[1] < width:
        raise ValueError(
            f"An edge joins two different qubits of the layer, from 0 to {width - 1}. Got {edge}."
        )
    return pair
