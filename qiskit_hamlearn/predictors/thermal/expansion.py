"""Thermal expectations of local observables, on clusters that grow until the values settle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from ...model.paulis import Factors
from .clusters import (
    MAX_CLUSTER_QUBITS,
    Cluster,
    by_qubit,
    cluster_size,
    expansions,
    is_exact,
    shortest_loops,
)
from .dense import Floats, Paulis, diagonalise, thermal_derivatives, thermal_means

# Smaller clusters would agree with each other while they all miss the loops of a lattice.
_FIRST_SIZE = 6
# Fewer would balance an executor's load better, and pay its overhead more often.
_CLUSTERS_PER_TASK = 64

_paulis = lru_cache(maxsize=64)(Paulis.of)


@dataclass(frozen=True, eq=False)
class _Piece:
    """A cluster: the indices of its terms and observables, and their factors on its own qubits."""

    weight: int
    width: int
    terms: NDArray[np.int64]
    observables: NDArray[np.int64]
    term_factors: tuple[Factors, ...]
    observable_factors: tuple[Factors, ...]


@dataclass(frozen=True, eq=False)
class Approximation:
    """Expectations by β and observable, and for each β an estimate of the largest error."""

    level: int
    means: Floats
    errors: Floats


class ClusterExpansion:
    """⟨O⟩ in the Gibbs states of Σ θ P, at a cost linear in the number of qubits.

    Each level has larger clusters than the one before, up to `max_size` qubits.
    """

    def __init__(
        self, terms: Sequence[Factors], observables: Sequence[Factors], *, max_size: int = MAX_CLUSTER_QUBITS
    ) -> None:
        self._terms, self._observables = terms, observables
        self._supports = [_support(term) for term in terms]
        self._homes = _homes([_support(observable) for observable in observables], self._supports)
        seeds = {*self._supports, *self._homes}
        if (weight := max(map(len, seeds))) > MAX_CLUSTER_QUBITS:
            raise ValueError(
                f"A term or observable acts on {weight} qubits, but thermal states are modelled for at most "
                f"{MAX_CLUSTER_QUBITS}. Use method='guaranteed', or leave the term out."
            )
        self._levels = expansions(seeds, max_size=max_size)
        self._pieces: dict[int, list[_Piece]] = {}
        self.sizes = [cluster_size(weights) for weights in self._levels]

    def level_for(self, size: int) -> int:
        """Return the first level whose clusters reach `size` qubits, or else the last."""
        return min(int(np.searchsorted(self.sizes, size)), len(self.sizes) - 1)

    def means(self, coeffs: Floats, betas: Floats, level: int, *, executor: Executor | None = None) -> Floats:
        """Return the expectations at one level, by β and observable."""
        means = np.zeros((len(betas), len(self._observables)))
        for piece, part in self._map(partial(_piece_means, coeffs, betas), level, executor):
            means[:, piece.observables] += piece.weight * part
        return means

    def jacobian(
        self, coeffs: Floats, beta: float, level: int, *, executor: Executor | None = None
    ) -> csr_array:
        """Return the derivatives of `means`, by observable and term."""
        entries, rows, columns = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
        for piece, part in self._map(partial(_piece_derivatives, coeffs, beta), level, executor):
            entries.append(piece.weight * part.ravel())
            rows.append(np.repeat(piece.observables, len(piece.terms)))
            columns.append(np.tile(piece.terms, len(piece.observables)))
        indices = np.concatenate(rows), np.concatenate(columns)
        shape = len(self._observables), len(self._terms)
        return coo_array((np.concatenate(entries), indices), shape=shape).tocsr()

    def approximations(
        self, coeffs: Floats, betas: Floats, *, executor: Executor | None = None
    ) -> Iterator[Approximation]:
        """Yield ever better expectations, until they are exact or the clusters grow too costly."""

        @lru_cache(maxsize=3)
        def means(level: int) -> Floats:
            return self.means(coeffs, betas, level, executor=executor)

        def change(level: int) -> Floats:
            return np.asarray(np.abs(means(level) - (means(level - 1) if level else 0)).max(axis=1))

        # On some lattices only every other size adds anything, so the last change but one counts too.
        decay = np.tanh(betas * np.sqrt(np.mean(coeffs**2))) ** 2
        for level in range(self.level_for(_FIRST_SIZE), len(self._levels)):
            if is_exact(self._levels[level]):
                errors = np.zeros(len(betas))
            else:
                errors = np.maximum(decay * change(max(level - 1, 0)), change(level))
                errors = np.maximum(errors, self._missed_loops(coeffs, betas, self.sizes[level]))
            yield Approximation(level, means(level), errors)

    @cached_property
    def _loops(self) -> list[list[list[int]]]:
        return shortest_loops(self._supports)

    def _missed_loops(self, coeffs: Floats, betas: Floats, size: int) -> Floats:
        """Estimate the correlation that goes round a loop too long for any cluster, which no change shows."""
        worst = np.zeros(len(betas))
        for loop in self._loops:
            if len(loop) > size:
                strengths = np.sort([np.linalg.norm(coeffs[link]) for link in loop])
                worst = np.maximum(worst, np.tanh(np.outer(betas, strengths[1:])).prod(axis=1))
        return worst

    def _map(self, work: Any, level: int, executor: Executor | None) -> Iterator[tuple[_Piece, Floats]]:
        if level not in self._pieces:
            self._pieces[level] = self._cut(level)
        pieces = self._pieces[level]
        tasks = [pieces[at : at + _CLUSTERS_PER_TASK] for at in range(0, len(pieces), _CLUSTERS_PER_TASK)]
        results = (map if executor is None else executor.map)(work, tasks)
        for task, parts in zip(tasks, results, strict=True):
            yield from zip(task, parts, strict=True)

    def _cut(self, level: int) -> list[_Piece]:
        terms_at, observables_at = _by_first_qubit(self._supports), _by_first_qubit(self._homes)
        # Most clusters of a lattice look alike, and can share their factors.
        shapes: dict[tuple[Factors, ...], tuple[Factors, ...]] = {}

        def local(strings: Sequence[Factors], chosen: list[int], qubits: list[int]) -> tuple[Factors, ...]:
            shape = tuple(tuple((qubits.index(q), letter) for q, letter in strings[i]) for i in chosen)
            return shapes.setdefault(shape, shape)

        pieces = []
        for cluster, weight in self._levels[level].items():
            qubits = sorted(cluster)
            terms = [i for q in qubits for i in terms_at[q] if self._supports[i] <= cluster]
            seen = [i for q in qubits for i in observables_at[q] if self._homes[i] <= cluster]
            if terms and seen:
                factors = local(self._terms, terms, qubits), local(self._observables, seen, qubits)
                pieces.append(_Piece(weight, len(qubits), np.array(terms), np.array(seen), *factors))
        return pieces


def _support(factors: Factors) -> Cluster:
    return frozenset(qubit for qubit, _ in factors)


def _homes(observed: list[Cluster], supports: list[Cluster]) -> list[Cluster]:
    """Widen each to the smallest term's support around it, if any: new seeds would multiply the clusters."""
    touching = by_qubit(dict.fromkeys(supports))
    return [min((s for s in touching[min(own)] if own <= s), key=len, default=own) for own in observed]


def _by_first_qubit(supports: list[Cluster]) -> dict[int, list[int]]:
    found = defaultdict(list)
    for index, support in enumerate(supports):
        found[min(support)].append(index)
    return found


def _solved(coeffs: Floats, piece: _Piece) -> tuple[Floats, NDArray[Any], Paulis]:
    energies, vectors = diagonalise(_paulis(piece.term_factors, piece.width), coeffs[piece.terms])
    return energies, vectors, _paulis(piece.observable_factors, piece.width)


def _piece_means(coeffs: Floats, betas: Floats, pieces: list[_Piece]) -> list[Floats]:
    return [thermal_means(*_solved(coeffs, piece), betas) for piece in pieces]


def _piece_derivatives(coeffs: Floats, beta: float, pieces: list[_Piece]) -> list[Floats]:
    return [
        thermal_derivatives(*_solved(coeffs, piece), _paulis(piece.term_factors, piece.width), beta)
        for piece in pieces
    ]
