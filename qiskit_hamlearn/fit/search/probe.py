"""A brief search of the rough χ², which tells whether a whole one is worth its time."""

from __future__ import annotations

import numpy as np

from ...theory.layout import Floats
from ...theory.theory import Theory
from ..data import Dataset
from ..solve.comparison import is_large
from .beam import explore
from .curves import Curves
from .landscape import Landscape
from .space import Space


def rough_cost(theory: Theory, data: Dataset, parameters: Floats) -> float:
    """Return the rough χ² at its minimum next to these parameters, or infinity if that is too costly."""
    space = Space(theory, data, guided=is_large(theory))
    here = Landscape(space, Curves.of(space.data)).descend(space.from_fit(parameters))
    return np.inf if here is None else here.cost


def minimum_under(
    cost: float, theory: Theory, data: Dataset, parameters: Floats, *, effort: float, seed: int | None
) -> Floats | None:
    """Return the coefficients and rates at a minimum whose rough χ² is under `cost`, if one is found.

    Args:
        parameters: One of the starting points.
        effort: In the rough seconds of `Space.work`.
    """
    space = Space(theory, data, guided=is_large(theory))
    known, rng = [space.from_fit(parameters)], np.random.default_rng(seed)
    minima = explore(space, known, rng, effort=effort, thorough=False).minima
    if not minima or minima[0].cost > cost:
        return None
    return space.to_fit(minima[0].point, parameters)[theory.own]
