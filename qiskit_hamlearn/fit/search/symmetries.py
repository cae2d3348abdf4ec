"""Other Hamiltonians that may give the same data: symmetric solutions, and aliases.

If a Pauli P leaves the preparations and the bases alone, P H P fits as well as H. If they are real, so does
−H*, which is H under time reversal. Times in steps of Δ cannot tell θ from θ + π/Δ.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations, product

import numpy as np

from ...predictors.table import Ints
from ...theory.layout import Floats
from .space import Space

_PAULIS = _X, _Y, _Z = 1, 2, 3
_MOST_PAIRS = 100  # where so many terms meet, an exchange of two no longer goes unseen


def mirrored_solutions(space: Space, point: Floats) -> Iterator[Floats]:
    """Yield the point under time reversal and under one Pauli on all qubits, which tables often miss."""
    everywhere = range(space.model.num_qubits)
    for reverse, letter in product((False, True), (0, *_PAULIS)):
        if reverse or letter:
            yield conjugated(space, point, dict.fromkeys(everywhere, letter), reverse=reverse)


def aligned_solutions(space: Space, point: Floats) -> Iterator[Floats]:
    """Yield the point with one sign for all terms that flip qubits, and then for those of Z too.

    Early populations show only the squares of the couplings, so a descent ends with any signs. In most
    laboratories they are all the same.
    """
    unsigned = np.flatnonzero(space.nominal == 0)
    flipping = unsigned[space.flipping[unsigned]]
    yield _with(point, flipping, np.abs(point[flipping]))
    for sign in (1, -1):
        yield _with(point, unsigned, np.abs(point[unsigned]) * np.where(space.flipping[unsigned], 1, sign))


def local_solutions(space: Space, point: Floats) -> Iterator[Floats]:
    """Yield the point with one sign flipped, one qubit conjugated, one term aliased, or two exchanged."""
    indices = range(len(space.bounds))
    for index in indices:
        yield _with(point, [index], -point[[index]])
    for qubit, letter in product(range(space.model.num_qubits), _PAULIS):
        yield conjugated(space, point, {qubit: letter})
    period = np.pi / np.median(np.diff(space.data.times, prepend=0))
    for index, sign in product(indices, (1, -1)):
        yield _with(point, [index], point[[index]] + sign * period)
    pairs = _neighbours(space)
    if space.guided and len(pairs) > _MOST_PAIRS:
        return
    for pair, signs in product(pairs, np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])):
        yield _with(point, pair, point[pair[::-1]] * signs)
        # A frequency is often the sum of two terms, so each may take half of its alias.
        yield _with(point, pair, point[pair] + period / 2 * signs)


def conjugated(space: Space, point: Floats, pauli: Mapping[int, int], *, reverse: bool = False) -> Floats:
    """Return the coefficients of P H P or, with `reverse`, of −P H* P. P has a letter for each qubit."""
    signs = np.ones(len(point))
    for term, index in zip(*space.model.parameters.matrix.nonzero(), strict=True):
        factors = space.model.factors[term]
        flips = sum(pauli.get(qubit, 0) not in (0, letter) for qubit, letter in factors)
        if reverse:
            flips += 1 + sum(letter == _Y for _, letter in factors)
        signs[index] = (-1) ** flips
    return signs * point


def _neighbours(space: Space) -> list[list[int]]:
    """Return the pairs of coefficients that act on a common qubit."""
    groups = (space.model.parameters.of_terms(terms).tolist() for terms in space.model.terms_on)
    return [list(pair) for pair in sorted({pair for group in groups for pair in combinations(group, 2)})]


def _with(point: Floats, indices: list[int] | Ints, values: Floats) -> Floats:
    changed = point.copy()
    changed[indices] = values
    return changed
