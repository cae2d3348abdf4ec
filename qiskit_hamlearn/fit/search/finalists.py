"""One search under one theory: the rough minima, refined by the full fit, and the best of them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...progress import note
from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..data import Dataset
from ..posterior import Posterior
from ..solve.comparison import COMPETING_MARGIN, delta_chi2, refine, widened_stds
from ..solve.descent import Solution
from ..solve.size import MOST_SECONDS, refining_seconds
from .beam import explore
from .landscape import Minimum
from .ripples import with_ripples
from .space import Space

MAX_PARAMETERS = 1000  # the rough descent solves dense equations
# The best few minima are always refined. Further ones only if they could put another term in doubt.
_SURE_FINALISTS = 6
_MAX_FINALISTS = 24
_SECONDS_FOR_FINALISTS = 10.0  # on many qubits, where the full fit is costly
_MARGIN = 0.7  # of the time that a prediction may take, since the descent changes it
_SHORTENING = 0.8  # of the longest time, while that is too costly
_OTHER_BASIN = 0.5  # radians over the longest time: a smaller difference lies within one basin
_LEAP = 6  # standard errors: on a parabola that costs a χ² of 36, far past the margin for a competitor


@dataclass(frozen=True, eq=False)
class Searcher:
    """What all searches of one record share.

    Attributes:
        effort: The work that one search may take, in the rough seconds of `Space.work`.
        guided: Whether the starts are shaped and screened, as a large model needs.
    """

    data: Dataset
    rng: np.random.Generator
    effort: float
    guided: bool

    def __call__(self, theory: Theory, first: Solution | None) -> Posterior:
        """Look for solutions that are better than `first`, or as good."""
        if first is not None and theory.own.stop > MAX_PARAMETERS:
            return replace(Posterior.among(self.data, theory, [first]), searched=True, exhaustive=False)
        space = Space(theory, self.data, guided=self.guided)
        solutions = [] if first is None else [first]
        known = [space.from_fit(solution.parameters) for solution in solutions]
        found = explore(space, known, self.rng, effort=self.effort)
        data = self.data
        most = _MAX_FINALISTS
        if space.guided and found.minima:
            parameters = space.to_fit(found.minima[0].point, theory.layout.start)
            data = data if solutions else _affordable(theory, data.until(found.max_time), parameters)
            most = int(np.clip(_SECONDS_FOR_FINALISTS / refining_seconds(theory, data, parameters), 1, most))
        solutions += _refined(space, data, found.minima, theory.layout.start, most)
        if not solutions:
            raise TooCostlyError
        if space.guided and most > 1:
            solutions = with_ripples(theory, data, solutions, most)
        fit = Posterior.among(data, theory, solutions)
        best, point = fit.solution, space.from_fit(fit.parameters)
        copies = (space.to_fit(signs * point, best.parameters) for signs in found.signs.copies(point))
        others = [*_plateaus(theory, data, best, most), *(replace(best, parameters=each) for each in copies)]
        return replace(fit.competing_with(others), searched=True, exhaustive=found.whole)


def _affordable(theory: Theory, data: Dataset, parameters: Floats) -> Dataset:
    """Leave out the times at which the full fit would take too long."""
    times = data.times
    while len(times) > 1:
        if (
            theory.seconds(data.settings[data.settings.times <= times[-1]], parameters)
            < _MARGIN * MOST_SECONDS
        ):
            break
        times = times[times <= max(times[0], _SHORTENING * times[-1])]
    return data.until(times[-1])


def _refined(space: Space, data: Dataset, minima: list[Minimum], start: Floats, most: int) -> list[Solution]:
    solutions: list[Solution] = []
    in_doubt = np.zeros(len(space.bounds), dtype=bool)
    for place, minimum in enumerate(minima):
        angles = np.abs(minimum.point - minima[0].point)[space.coeffs] * data.times[-1]
        differs = angles > _OTHER_BASIN
        if len(solutions) >= most or (place >= _SURE_FINALISTS and not (differs & ~in_doubt).any()):
            continue
        note(f"Comparing the best minima ({place + 1} of {len(minima)})")
        with suppress(TooCostlyError):
            solutions.append(refine(space.theory, data, space.to_fit(minimum.point, start)))
            if minimum.cost < minima[0].cost + COMPETING_MARGIN and not space.outside(minimum.point):
                in_doubt |= differs
    return solutions


def _plateaus(theory: Theory, data: Dataset, best: Solution, most: int) -> Iterator[Solution]:
    """Yield fits that are about as good with one coefficient held far away: a point of its profile χ².

    A frequency that was fitted to mere noise has a narrow error bar, but only a shallow minimum.
    """
    layout = theory.layout
    stds = widened_stds(best)[theory.coeffs]
    suspects = np.flatnonzero((_LEAP * stds * data.times[-1] > _OTHER_BASIN) & (stds < theory.bounds))
    for index in suspects[np.argsort(-stds[suspects])][:most]:
        held = theory.fixing(layout.fixed | (np.arange(layout.size) == index))
        parameters = best.parameters.copy()
        parameters[index] -= np.copysign(_LEAP * stds[index], parameters[index] - layout.centre[index])
        if abs(parameters[index] - layout.centre[index]) > theory.bounds[index]:
            continue
        with suppress(TooCostlyError):
            other = refine(held, data, parameters)
            if delta_chi2([best, other])[1] < COMPETING_MARGIN:
                yield other
