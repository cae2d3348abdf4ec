"""The distinct minima of one landscape, and the ways to find more of them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...theory.layout import Floats
from .landscape import Landscape, Minimum
from .moves import hop, nudge
from .signs import Signs
from .starts import random_point
from .symmetries import aligned_solutions, local_solutions

_BEAM = 10  # minima that are carried on to the next window: more are safer, and each costs a descent
_KEPT = 3 * _BEAM  # minima that are remembered, however poor
_SAME_COST = 0.05  # minima this close in χ² are symmetric solutions
# The rough χ² lacks the true weights and effects, so a minimum up to this factor plus this χ² above the
# best may yet win under the full fit.
_NEAR_FACTOR = 1.3
_NEAR_CHI2 = 30
_SAME_BASIN = 0.5  # radians over the longest time: a symmetric solution this near would only descend back
_PROMISING = 4  # a symmetric solution starts within this factor of the near costs, if it fits at all
# A minimum beyond the bounds ranks as if it had this much more χ², plus this share of its own.
_OUTSIDE_CHI2 = 10
_OUTSIDE_SHARE = 0.05
_GOOD_FIT = 1.5  # rough χ² per reading; shot noise gives at most 1
_UNEXPLAINED = 0.05  # of the curves' variance, which a model that is right but simple may leave
_PROGRESS = 0.97  # a new best cost counts as progress under this share of the old one
_PATIENCE = 60  # hops with no progress, before hopping stops
_PATIENCE_WITH_MISFIT = 3 * _PATIENCE  # on all times, where a poor fit would be the final one
_FROM_THE_BEST = 0.6  # the chance that a hop leaves from the best minimum; else from the next, and so on
# On many qubits a window is done once its best cost has been found again so often, after this much work.
_CONVINCING_RETURNS = 4
_WORK_BEFORE_CONVICTION = 2.0
_WORK_FOR_SYMMETRIES = 1.0  # rough seconds of their own, since hopping may have used up the rest
_WORK_FOR_LARGE_SYMMETRIES = 4.0
_WORK_NEARBY = 8.0
_NUDGES = 8  # that find nothing new, before the look nearby ends


class Pool:
    """The minima found so far, the best first. It works until the space's count of work reaches `end`.

    Attributes:
        returns: How many descents have found the best cost again.
    """

    def __init__(self, landscape: Landscape, signs: Signs, end: float) -> None:
        self.landscape = landscape
        self.space = landscape.space
        self.signs = signs
        self.end = end
        self.returns = 0
        self._begin = self.space.work
        self.found: list[Minimum] = []

    @property
    def best(self) -> float:
        return min((minimum.cost for minimum in self.found), default=np.inf)

    @property
    def good(self) -> bool:
        """Whether the best minimum fits to the noise."""
        return self.best < _GOOD_FIT * len(self.landscape.curves.rows)

    @property
    def explains(self) -> bool:
        """Whether the best minimum fits to the noise, or else follows the curves as real data allow."""
        noise = _GOOD_FIT * len(self.landscape.curves.rows)
        return self.best < noise + _UNEXPLAINED * self.landscape.flat

    @property
    def convinced(self) -> bool:
        """Whether the best cost has come back so often that more costly descents would not pay."""
        costly = self.space.guided and self.space.work - self._begin > _WORK_BEFORE_CONVICTION
        return costly and self.explains and self.returns >= _CONVINCING_RETURNS

    def contenders(self) -> list[Minimum]:
        """Return the minima that may yet prove best under the full fit."""
        return [minimum for minimum in self.found if minimum.cost <= _near(self.best)]

    def visit(self, starts: Iterable[Floats], *, always: bool = False, screen: bool = False) -> bool:
        """Descend from each start, and return whether there was time for all.

        With `screen`, starts are symmetric solutions that would fit at once if they fitted at all.
        """
        for start in starts:
            if self.space.work > self.end and not always:
                return False
            if screen and not self._promising(start):
                continue
            if (minimum := self.landscape.descend(start, self.found)) is not None:
                self._add(minimum.times(self.signs.standard(minimum.point)))
        return True

    def _promising(self, start: Floats) -> bool:
        if self.space.outside(start) and not self.space.outside(self.found[0].point):
            return False
        if self.space.guided and not self._apart(start):
            return False
        return self.landscape.cost(start) < _PROMISING * _near(self.best)

    def _apart(self, start: Floats) -> bool:
        change = start * self.signs.standard(start) - self.found[0].point
        return bool(np.abs(change).max() * self.landscape.max_time >= _SAME_BASIN)

    def _add(self, minimum: Minimum) -> None:
        if minimum.cost < _PROGRESS * self.best:
            self.returns = 0
        elif _PROGRESS * minimum.cost < self.best:
            self.returns += 1
        same = next((other for other in self.found if other.coincides(minimum)), None)
        if same is None or self._rank(minimum) < self._rank(same):
            others = [other for other in self.found if other is not same]
            ranked = sorted([*others, minimum], key=self._rank)
            near = _near(ranked[0].cost)
            self.found = [each for place, each in enumerate(ranked) if place < _KEPT or each.cost <= near]

    def _rank(self, minimum: Minimum) -> float:
        """Of aliases, prefer those within the bounds, and then those with a small offset."""
        space = self.space
        shift = abs(minimum.point - space.layout.centre)[space.offset] / (space.reach or 1)
        penalty = (_OUTSIDE_CHI2 + _OUTSIDE_SHARE * minimum.cost) * space.outside(minimum.point)
        return float(minimum.cost + penalty + shift)

    def hop_around(self, rng: np.random.Generator, *, until_good: bool) -> None:
        """Hop from the best minima until that stops helping or, with `until_good`, until one fits."""
        idle = 0
        while self.space.work <= self.end:
            before = self.best
            patience = _PATIENCE if self.good or until_good else _PATIENCE_WITH_MISFIT
            if idle >= patience or (self.good and until_good) or self.convinced:
                return
            if self.found:
                place = min(rng.geometric(_FROM_THE_BEST), len(self.found)) - 1
                self.visit([hop(self.landscape, self.found[place], rng)])
            else:
                self.visit([random_point(self.space, rng)])
            idle = 0 if self.best < _PROGRESS * before else idle + 1

    def look_nearby(self, rng: np.random.Generator) -> None:
        """Look for minima close to the best ones, with work of its own."""
        self.end = self.space.work + _WORK_NEARBY
        idle = 0
        while idle < _NUDGES and self.space.work < self.end:
            before = self.contenders()
            self.visit([nudge(self.landscape, before[rng.integers(len(before))], rng)])
            idle = 0 if len(self.contenders()) > len(before) else idle + 1

    def try_aligned(self, *, always: bool) -> None:
        """Descend from the best of the best minimum's aligned solutions, if one lies in another basin."""
        symmetric = filter(self._apart, aligned_solutions(self.space, self.found[0].point))
        self.visit(sorted(symmetric, key=self.landscape.cost)[:1], always=always)

    def try_symmetries(self) -> bool:
        """Try the best minimum's symmetric solutions, again if one is better. Tell if there was time."""
        self.end = (
            max(self.end, self.space.work + _WORK_FOR_LARGE_SYMMETRIES) if self.space.guided else self.end
        )
        self.end += _WORK_FOR_SYMMETRIES
        while True:
            before = self.best
            if not self.visit(local_solutions(self.space, self.found[0].point), screen=True):
                return False
            if self.best > _PROGRESS * before - 1:
                return True

    def beam(self) -> list[Floats]:
        """Return the points to carry on. Symmetric copies of one minimum must not crowd out the others."""
        kept: list[Minimum] = []
        for minimum in self.found:
            if sum(abs(other.cost - minimum.cost) < _SAME_COST for other in kept) < _BEAM // 2:
                kept.append(minimum)
        return [minimum.point for minimum in kept[:_BEAM]]


def _near(cost: float) -> float:
    return _NEAR_FACTOR * cost + _NEAR_CHI2
