"""Continuation: a time t may join the fit once the errors δθ so far leave δθ · t well under π."""

import numpy as np

from ...model.flat import acting_times
from ...progress import note
from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..data import Dataset
from .descent import Solution, descend

_SAFE_ANGLE = 0.15  # the largest standard error times the next time, in radians; more risks an alias
# Radians of the largest coefficient. Times under the first angle, such as those of reference circuits, hold
# only noise, which a fit of their own would follow to a far minimum. Past the second lie aliases.
_FAINT_ANGLE = 0.05
UNALIASED_ANGLE = 1.0
# Each step lengthens the times by a factor in this range: less wastes descents, more trusts the errors
# of a rough fit too far.
_LEAST_GROWTH = 1.3
_MOST_GROWTH = 3.0
# Each step only has to find the right basin, so it stops within this many standard errors, or steps.
_GOAL = 3.0
_ITERATIONS = 12


def continue_in_time(
    theory: Theory, data: Dataset, start: Floats, *, singles: bool
) -> tuple[Solution, Floats]:
    """Fit roughly, from the first time on, and let longer ones in as the errors allow.

    The result's window ends early if the light cones outgrow their limit. Where the next time is further
    than the errors allow, it is taken all the same. So return too, for each free coefficient, the largest
    angle by which its standard error has turned a time that was let in.
    """
    times, theory = data.times, _within_bounds(theory)
    limit = _first_limit(times, float(theory.model.magnitudes.max()))
    solution, angles = None, np.zeros(len(theory.bounds))
    scales = theory.model.parameters.largest_weights
    while True:
        note(f"Fitting the times up to {min(limit, times[-1]):.3g}")
        try:
            window = data.window(limit, singles=singles)
            longer = descend(theory, window, start, rough=True, goal=_GOAL, iterations=_ITERATIONS)
        except TooCostlyError:
            if solution is None:
                raise
            return solution, angles
        if solution is not None:
            angles = np.maximum(
                angles, scales * solution.stds[theory.coeffs] * acting_times(theory.model, window.max_time)
            )
        solution, later = longer, times[times > limit]
        # Terms that owe more to their bound than to the data would hold the longer times back for nothing.
        stds = solution.stds[theory.coeffs]
        known = stds < theory.bounds / 2
        if not later.size:
            return solution, angles * known
        worst = stds[known].max(initial=0.0) or np.inf
        limit = max(later[0], _LEAST_GROWTH * limit, min(_MOST_GROWTH * limit, _SAFE_ANGLE / worst))
        start = solution.parameters


def bound_precision(theory: Theory) -> Floats:
    """Return for each parameter the inverse variance of a uniform draw within its bound, or 0 without one."""
    precision = np.zeros(theory.layout.size)
    precision[theory.coeffs] = 3 / theory.bounds**2
    return precision


def _within_bounds(theory: Theory) -> Theory:
    """Return the theory whose priors hold the bounds too.

    A short time may say less than the bounds do, as with few shots or many noisy gates. Without them its fit
    would wander off, take the effects along, and end on an alias of the next time.
    """
    bounded = theory.fixing(theory.layout.fixed)
    bounded.layout.width = (theory.layout.width**-2 + bound_precision(theory)) ** -0.5
    return bounded


def _first_limit(times: Floats, largest: float) -> float:
    """Return the first time with a signal, unless that one has aliases."""
    safe = times[: max(1, np.count_nonzero(times * largest <= UNALIASED_ANGLE))]
    return float(next((time for time in safe if time * largest >= _FAINT_ANGLE), safe[-1]))
