"""Minima beside the best one, for energies that the model states closely and the data see only faintly.

Such an energy shows as a weak beat, so its χ² has ripples of about equal depth within its prior. An error
bar that misses one is several times too narrow. The beat lies in rare outcomes, which the rough search
hardly weighs, so the ripples are looked for with the full theory.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from operator import itemgetter

import numpy as np
from scipy.signal import argrelmax

from ...progress import note
from ...theory.covariance import inverse_hessian
from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..data import Dataset
from ..solve.comparison import COMPETING_MARGIN, choose, refine, tolerance_for
from ..solve.descent import Solution, cost_of

_ANGLES = np.arange(-9, 10) * np.pi / 8  # radians over the longest time; ripples lie 1.5 to 3 apart
# Radians in one standard error. A stronger beat leaves no second minimum as deep, and a weaker is not seen.
_FAINT = (0.1, 1.0)
_SEEN = 0.5  # of the prior's width: a larger error owes little to the data
_OWN_BASIN = 1.0  # radians
_PROMISING = 3 * COMPETING_MARGIN  # in χ² above the best, before the descent
_ROUNDS = 3


def with_ripples(theory: Theory, data: Dataset, solutions: list[Solution], most: int) -> list[Solution]:
    """Add up to `most` minima beside the best, and beside a better one if that turns up."""
    found, scanned = list(solutions), np.full(theory.layout.size, np.inf)
    with suppress(TooCostlyError):
        for _ in range(_ROUNDS):
            best = choose(theory, found)[0]
            room = most + len(solutions) - len(found)
            if not room or (np.abs(best.parameters - scanned) < best.stds)[theory.coeffs].all():
                break
            scanned = best.parameters
            dips = sorted(_dips(theory, data, best, room), key=itemgetter(0))
            found += [refine(theory, data, start) for _, start in dips[:room]]
    return found


def _dips(theory: Theory, data: Dataset, best: Solution, most: int) -> Iterator[tuple[float, Floats]]:
    """Move one energy, and all else as its covariance says. Yield the cost and the place of each dip."""
    layout, longest = theory.layout, data.times[-1]
    angles = best.stds * longest
    faint = layout.informed & (angles == angles.clip(*_FAINT)) & (best.stds < _SEEN * layout.width)
    if not (indices := np.flatnonzero(faint[theory.coeffs])[:most]).size:
        return
    factorization, tolerance = inverse_hessian(layout, best.point.hessian), tolerance_for(data)

    def cost(parameters: Floats) -> float:
        means = theory.forecast(parameters, best.window.readings, tolerance=tolerance, jacobian=False).means
        return cost_of(layout, best.window, best.point.whitening, parameters, means)

    for index in indices:
        note("Looking for competing minima near the best one")
        column = factorization.solve(np.eye(1, layout.size, index)[0])
        starts = best.parameters + np.outer(_ANGLES / longest, column / column[index])
        starts = starts.clip(layout.lower, layout.upper)
        costs = np.array([cost(start) for start in starts])
        costs -= costs[_ANGLES == 0]
        # The line leaves the valley's floor, which can turn a dip into a mere bend.
        bends = 1 + argrelmax(np.diff(costs, 2))[0]
        chosen = bends[(np.abs(_ANGLES[bends]) > _OWN_BASIN) & (costs[bends] < _PROMISING)]
        yield from zip(costs[chosen], starts[chosen], strict=True)
