"""Signs that the data cannot fix: a group of flips, each of which leaves every prediction as it is.

Populations from a bit string, say, do not change when all couplings of one qubit are negated. Such copies of
a minimum would crowd the search, so each is brought to one standard form: within the bounds, and then with
its largest coefficients positive, or of their nominal sign. Those that flip qubits go first. Flips add
modulo 2, so that is Gaussian elimination.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np

from ...theory.layout import Floats, Mask
from .space import Space
from .symmetries import conjugated, mirrored_solutions

_UNCHANGED = 1e-5  # in a mean: the rounding of a rough prediction
_PROBE_ANGLE = 1.0  # radians over the longest time, by which the probe lies off any special point


class Signs:
    """The flips that no prediction sees, as a row of marks on a point's entries for each."""

    def __init__(self, space: Space, flips: Mask) -> None:
        self._space = space
        self._flips = flips

    @staticmethod
    def none(space: Space) -> Signs:
        return Signs(space, np.zeros((0, space.layout.size), dtype=bool))

    @staticmethod
    def find(space: Space, predict: Callable[[Floats], Floats | None]) -> Signs:
        """Try each Pauli, time reversal and each single sign, at a point with nothing special about it."""
        sizes = np.minimum(space.bounds, np.maximum(_PROBE_ANGLE / space.data.times[0], space.bounds / 10))
        probe = space.point(space.nominal + sizes * np.random.default_rng(0).uniform(0.2, 0.6, len(sizes)))
        if (means := predict(probe)) is None:
            return Signs.none(space)
        found = []
        for flip in np.unique(np.array(list(_candidates(space))) < 0, axis=0):
            other = predict(np.where(flip, -probe, probe)) if flip.any() else None
            if other is not None and np.abs(other - means).max() < _UNCHANGED:
                found.append(flip)
        return Signs(space, np.array(found, dtype=bool).reshape(-1, len(probe)))

    def standard(self, point: Floats) -> Floats:
        """Return the signs that bring a point to its standard form."""
        space = self._space
        wrong = np.where(space.nominal < 0, -1, 1) * point[space.coeffs] < 0
        order = np.lexsort((-np.abs(point[space.coeffs]), ~space.flipping, ~self._forced(point)))
        flipped = np.zeros(len(point), dtype=bool)
        flips = self._flips
        for index in order[flips[:, order].any(axis=0)].tolist():
            pivot, flips = _eliminated(flips, index)
            if pivot is not None and wrong[index] != flipped[index]:
                flipped ^= pivot
        return np.where(flipped, -1.0, 1.0)

    def distinct(self, points: Iterable[Floats]) -> list[Floats]:
        """Return the points, without those that are copies of an earlier one."""
        firsts: dict[tuple[float, ...], Floats] = {}
        for point in points:
            firsts.setdefault(tuple(point * self.standard(point)), point)
        return list(firsts.values())

    def copies(self, point: Floats) -> list[Floats]:
        """Return signs that generate all of a point's copies within the bounds."""
        flips = self._flips
        for index in np.flatnonzero(self._forced(point)).tolist():
            flips = _eliminated(flips, index)[1]
        return list(np.where(flips[flips.any(axis=1)], -1.0, 1.0))

    def _forced(self, point: Floats) -> Mask:
        """Tell which coefficients would pass their bound with the sign opposite to the nominal one."""
        space = self._space
        return np.asarray(
            (space.nominal != 0) & (np.abs(point[space.coeffs]) + np.abs(space.nominal) > space.bounds)
        )


def _candidates(space: Space) -> Iterator[Floats]:
    ones = np.ones(space.layout.size)
    yield from mirrored_solutions(space, ones)
    for qubit, letter in product(range(space.model.num_qubits), (1, 2, 3)):
        yield conjugated(space, ones, {qubit: letter})
    yield from 1 - 2 * np.eye(len(ones))[space.coeffs]


def _eliminated(flips: Mask, index: int) -> tuple[Mask | None, Mask]:
    """Return a flip that changes this coefficient, and flips that generate all those that do not."""
    changes = flips[:, index]
    if not changes.any():
        return None, flips
    pivot = flips[changes.argmax()]
    return pivot, flips ^ np.outer(changes, pivot)
