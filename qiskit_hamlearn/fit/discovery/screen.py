"""Score all candidates against the residuals by matrix products, with no list of them.

In the mean field, a candidate's derivative of a qubit's reading is that qubit's response u times the other
qubits' Bloch components b. So its score, summed over its qubits, is the derivative of the product Π(b + εru)
at ε = 0, for the weighted residuals r. Its information is the same with the squares.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...experiment.sequence import PLAIN
from ...model.candidates import Candidates
from ...model.paulis import Factors
from ...theory.layout import Floats
from ..posterior import Posterior
from .mean_field import responses

Singles = NDArray[np.float32]
Ints = NDArray[np.int64]

_MOST_ANGLE = 2.0  # radians of a typical qubit's field, up to which the mean field says something
_LEAST_VARIANCE = 0.1  # of one shot, so that no nearly certain outcome decides alone
_LEAST_SCORE = 3.0
_MOST_KEPT = 4000


class Faintest(NamedTuple):
    """The candidate of one weight that the data see least, and how many they do not see at all."""

    term: Factors
    std: float
    unseen: int


@dataclass(frozen=True)
class Screened:
    """The candidates with the largest rough scores, the best first, and the faintest of each weight.

    Attributes:
        stds: The rough standard errors of those candidates.
    """

    scores: dict[Factors, float]
    stds: dict[Factors, float]
    faintest: dict[int, Faintest]


@dataclass(frozen=True, eq=False)
class _Dual:
    """Columns b + εd, by setting."""

    value: Singles
    slope: Singles

    def __getitem__(self, columns: Any) -> _Dual:
        return _Dual(self.value[:, columns], self.slope[:, columns])

    def times(self, other: _Dual) -> _Dual:
        return _Dual(self.value * other.value, self.value * other.slope + self.slope * other.value)

    def crossed(self, other: _Dual) -> Singles:
        """Return the slope of each column's product with each of the other's, summed over the settings."""
        return self.slope.T @ other.value + self.value.T @ other.slope


def screen(fit: Posterior, candidates: Candidates) -> Screened | None:
    """Return the rough scores, or None if the record has no short, plain evolution of single qubits."""
    if (columns := _columns(fit, candidates.bound)) is None:
        return None
    own = set(fit.theory.model.factors)
    best: list[tuple[float, float, Factors]] = []
    faintest: dict[int, Faintest] = {}
    for weight in candidates.weights:
        least, unseen = (np.inf, ()), 0
        for indices, scores, information in _blocks(*columns, candidates, weight):
            sizes = np.abs(scores) / np.sqrt(information + 1)
            passing = np.flatnonzero(sizes > _LEAST_SCORE)
            for at in passing[np.argsort(-sizes[passing])[:_MOST_KEPT]]:
                best.append((float(sizes[at]), float(information[at]), _factors(indices(at))))
            best = heapq.nlargest(_MOST_KEPT, best) if len(best) > 4 * _MOST_KEPT else best
            unseen += int(np.count_nonzero(information < 1))
            least = min(least, (float(information.min()), _factors(indices(information.argmin()))))  # type: ignore[assignment]
        faintest[weight] = Faintest(least[1], candidates.bound / np.sqrt(least[0] + 1e-30), unseen)
    best = [entry for entry in heapq.nlargest(_MOST_KEPT, best) if entry[2] not in own]
    return Screened(
        {term: size for size, _, term in best},
        {term: candidates.bound / np.sqrt(information) for _, information, term in best},
        faintest,
    )


def _factors(columns: Iterable[int]) -> Factors:
    return tuple((int(column) // 3, int(column) % 3 + 1) for column in columns)


def _columns(fit: Posterior, bound: float) -> tuple[_Dual, _Dual] | None:
    """Return the factors of the scores and of the information, for coefficients in units of the bound."""
    model, window = fit.theory.model, fit.window
    rows, shots = window.readings.rows, window.readings.shots
    settings = rows.settings
    field = np.median([np.linalg.norm(fit.coeffs[list(terms)]) for terms in model.terms_on])
    plain = np.array([each.segments == PLAIN.segments for each in settings.sequences])
    short = plain & (settings.times > 0) & (settings.times * field <= _MOST_ANGLE)
    single = np.array([support[0] if len(support) == 1 else -1 for support in rows.supports])[rows.support]
    used = np.flatnonzero((single >= 0) & (shots > 0) & short[rows.setting])
    if fit.theory.process.thermal or fit.theory.process.in_layers or not used.size:
        return None
    means = fit.solution.point.forecast.means[used]
    misses, qubit = window.observed[used] - means, single[used]
    variances = np.maximum(1 - means**2, _LEAST_VARIANCE) / shots[used]
    # The other terms that are still missing act as noise, which grows with the time.
    growth = settings.times[rows.setting[used]] ** 2
    excess = np.bincount(qubit, (misses**2 - variances) / variances).clip(0)
    variances += growth * (excess / np.bincount(qubit, growth / variances).clip(1e-300))[qubit]

    chosen, place = np.unique(rows.setting[used], return_inverse=True)
    weights, residuals = np.zeros((2, len(chosen), model.num_qubits, 1))
    weights[place, qubit, 0], residuals[place, qubit, 0] = 1 / variances, misses / variances
    bloch, response = responses(model, fit.coeffs, settings[chosen])
    response *= bound

    def dual(*parts: Floats) -> _Dual:
        return _Dual(*(part.reshape(len(chosen), -1).astype(np.float32) for part in parts))

    return dual(bloch, residuals * response), dual(bloch**2, weights * response**2)


def _blocks(
    score: _Dual, information: _Dual, candidates: Candidates, weight: int
) -> Iterator[tuple[Callable[[Any], Iterable[int]], Singles, Singles]]:
    """Yield some candidates at a time: what gives each one's columns, their scores, and their information."""
    width = 3 * candidates.num_qubits
    if weight == 1:
        yield (lambda at: (at,)), score.slope.sum(axis=0), information.slope.sum(axis=0)
    elif candidates.edges is not None:
        letters = np.array(list(product(range(3), repeat=weight)))
        for support in candidates.supports(weight):
            columns = 3 * np.array(support) + letters
            scores, informations = (
                _product(each, columns.T).slope.sum(axis=0) for each in (score, information)
            )
            yield columns.__getitem__, scores, informations
    else:  # All but the last two factors are fixed, and those two span a matrix.
        for support in combinations(range(candidates.num_qubits - 2), weight - 2):
            start = 3 * (support[-1] + 1) if support else 0
            qubits = np.arange(start, width) // 3
            first, second = np.nonzero(qubits[:, None] < qubits)
            for fixed in product(*(range(3 * qubit, 3 * qubit + 3) for qubit in support)):
                scores, informations = (
                    _product(each, [slice(start, None), *([column] for column in fixed)]).crossed(
                        each[start:]
                    )[first, second]
                    for each in (score, information)
                )
                yield partial(_last_two, fixed, start + first, start + second), scores, informations


def _last_two(fixed: tuple[int, ...], first: Ints, second: Ints, at: int) -> tuple[int, ...]:
    return (*fixed, first[at], second[at])


def _product(dual: _Dual, factors: Iterable[Any]) -> _Dual:
    return reduce(_Dual.times, (dual[columns] for columns in factors))
