"""The thermal settings that read each term, and their weights in its coefficient."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...experiment.estimate import Floats
from ...experiment.folding import FOLDED_PASSES
from ...experiment.sequence import PLAIN, Sequence
from ...model.model import Model
from ...predictors.thermal.expansion import ClusterExpansion
from ...records.record import Record
from .weights import coefficient_weights, is_odd

Ints = NDArray[np.int64]

# The Hamiltonians on which a polynomial's bias is tried, and their clusters. More cost time for little.
_TRIALS = 8
_CLUSTER_SIZE = 4
# The largest β and the powers that are tried. Finer steps or more powers gain next to nothing.
_MOST_CUTS = 12
_MOST_POWERS = 5
# Bias counts for more than noise, since the error bars leave it out.
_BIAS_PRICE = 2.0


@dataclass(frozen=True, eq=False)
class ThermalReading:
    """Within each group, θ ≈ Σ weights · ⟨P⟩ over the settings `rows`. The estimate is the groups' median."""

    term: int
    support: tuple[int, ...]
    rows: Ints
    groups: Ints
    weights: Floats


def extrapolated(plain: ThermalReading, folded: ThermalReading, loss: float) -> ThermalReading:
    """Return the reading θ₁ + g (θ₁ − θ₃) of no noise, from those of one pass and of three.

    It is exact if the error after k passes goes as 1 − exp(−kλ), for λ = `loss`. A small λ gives g = ½.
    """
    gain = 1 / np.exp(-loss * np.arange(1, FOLDED_PASSES)).sum()
    rows = np.concatenate([plain.rows, folded.rows])
    weights = np.concatenate([(1 + gain) * plain.weights, -gain * folded.weights])
    return ThermalReading(plain.term, plain.support, rows, np.zeros_like(rows), weights)


def _rows_by_term(record: Record, model: Model, sequence: Sequence) -> list[Ints]:
    by_term = [_rows_reading(record, model, term) for term in range(model.num_terms)]
    if not any(map(len, by_term)):
        raise ValueError(
            "No setting at a beta above 0 is measured in a basis that contains a term of the model, so there "
            "is nothing to learn from."
        )
    chosen = record.settings.sequences == sequence
    return [rows[chosen[rows]] for rows in by_term]


def _rows_reading(record: Record, model: Model, term: int) -> Ints:
    settings, factors = record.settings, model.factors[term]
    matches = [settings.bases[:, qubit] == letter for qubit, letter in factors]
    rows = np.flatnonzero(np.logical_and.reduce([settings.times > 0, settings.shots > 0, *matches]))
    return (
        rows if record.means is None else rows[np.count_nonzero(settings.bases[rows], axis=1) == len(factors)]
    )


def planned_readings(record: Record, model: Model, sequence: Sequence = PLAIN) -> list[ThermalReading] | None:
    """Return the planner's polynomial for every term, or None if the record is not all that it planned."""
    protocol, settings = record.protocol, record.settings
    powers, num_groups = protocol.get("powers"), protocol.get("num_groups", 1)
    if record.model is None or record.model.terms != model.terms or not isinstance(powers, int) or powers < 1:
        return None
    shape = {
        "powers": powers,
        "odd": bool(protocol.get("odd")),
        "through_origin": bool(protocol.get("through_origin")),
    }
    needed = protocol.get("num_nodes", powers + (not shape["through_origin"]))

    @cache
    def weights_of(betas: tuple[float, ...], shots: tuple[int, ...]) -> Floats:
        return _row_weights(np.array(betas), np.array(shots, dtype=float), **shape)

    readings = []
    for term, rows in enumerate(_rows_by_term(record, model, sequence)):
        groups, weights = settings.groups[rows], np.zeros(len(rows))
        if len(np.unique(groups)) != num_groups:
            return None
        for members in groups == np.unique(groups)[:, None]:
            betas, shots = settings.times[rows[members]], settings.shots[rows[members]]
            if len(np.unique(betas)) != needed:
                return None
            weights[members] = weights_of(tuple(betas), tuple(shots))
        readings.append(ThermalReading(term, model.supports[term], rows, groups, weights))
    return readings


def _row_weights(betas: Floats, shots: Floats, **shape: Any) -> Floats:
    """Return each row's weight. Rows at one β count by their shots."""
    nodes, node = np.unique(betas, return_inverse=True)
    totals = np.bincount(node, shots).astype(float)
    return np.asarray(coefficient_weights(nodes, totals, **shape)[node] * shots / totals[node])


def best_readings(record: Record, model: Model, sequence: Sequence = PLAIN) -> Iterator[ThermalReading]:
    """Choose each polynomial on coefficients drawn within the bounds, never on the outcomes."""
    settings, odd = record.settings, is_odd(model)
    by_term = _rows_by_term(record, model, sequence)
    if not any(map(len, by_term)):
        return
    nodes = np.unique(settings.times[np.concatenate(by_term)])
    deviations = np.random.default_rng(0).uniform(-1, 1, (_TRIALS, model.num_terms))[:, model.parameter_of]
    trials = model.nominal + model.bounds * deviations
    expansion = ClusterExpansion(model.factors, model.factors, max_size=_CLUSTER_SIZE)
    means = np.array(
        [expansion.means(coeffs, nodes, expansion.level_for(_CLUSTER_SIZE)) for coeffs in trials]
    )

    @cache
    def polynomials(betas: tuple[float, ...], shots: tuple[int, ...]) -> Floats:
        return np.array(list(_polynomials(np.array(betas), np.array(shots, dtype=float), odd)))

    for term, rows in enumerate(by_term):
        if len(rows):
            betas, shots = settings.times[rows], settings.shots[rows]
            weights = polynomials(tuple(betas), tuple(shots))
            biases = weights @ means[:, np.searchsorted(nodes, betas), term].T - trials[:, term]
            best = weights[
                ((weights**2 / shots).sum(axis=1) + _BIAS_PRICE**2 * (biases**2).mean(axis=1)).argmin()
            ]
            used = best != 0
            yield ThermalReading(term, model.supports[term], rows[used], 0 * rows[used], best[used])


def _polynomials(betas: Floats, shots: Floats, odd: bool) -> Iterator[Floats]:
    """Yield the row weights of polynomials through the origin, for several sizes and largest β."""
    nodes = np.unique(betas)
    for count in np.unique(np.geomspace(1, len(nodes), _MOST_CUTS).round().astype(int)):
        used = betas <= nodes[count - 1]
        for powers in range(1, min(count, _MOST_POWERS) + 1):
            weights = np.zeros(len(betas))
            weights[used] = _row_weights(betas[used], shots[used], powers=powers, odd=odd)
            yield weights
