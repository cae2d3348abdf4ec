"""A new search of the same shots, for a fit that has missed the curves or has left the model's bounds.

The times were chosen for the bound. A Hamiltonian far outside it turns too fast for the first time to fix
the minimum, so the fit lands on an alias. The later times still tell the true minimum from that one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...experiment.estimate import SIGNIFICANT
from ...model.model import Model, revised
from ...progress import note
from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..base import Fitter
from ..initializers.continuation import continued
from ..initializers.multistart import MOST_SEARCHED_QUBITS, multistart
from ..polish import polished
from ..posterior import Posterior
from ..search.probe import minimum_under, rough_cost
from ..solve.comparison import is_large
from ..solve.descent import descend
from ..solve.quality import quality_of

_FACTORS = (3.0, 10.0, 30.0)  # of the bounds, in turn. On a large model only the first has a chance.
_ROOM = 1.5  # around values that pass their bounds
_EFFORT = 1.0  # for each factor, in the rough seconds of `Space.work`: every gross misfit pays for it
_PROMISING = 0.5  # of the rough χ², at most, for a minimum to be worth a full fit
_FAR_BETTER = 0.15  # of the misfit is left, at most, at the true minimum


def wider_search(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Search the same shots again, under wider bounds."""
    theory, scene = fit.theory, fit.theory.scene
    if (theory.bounds > fitter.model.parameters.bounds).any():
        return None
    # These initialisers do not search, so wider bounds only free the values from their priors.
    unsearched = scene.under_control or scene.idles_with_echoes or theory.process.thermal
    ratio = _beyond(theory, fit.parameters, fit.stds)
    if (fit.gross or fit.gross_qubits.any()) and not unsearched:
        return _searched(fit, fitter, too_fast=ratio > 0 or _is_too_fast(fit))
    if not ratio:
        return None
    note("Fitting again with a wider bound")
    model = _widened(theory.model, _ROOM * ratio)
    large = theory.model.num_qubits > MOST_SEARCHED_QUBITS and not (fit.searched or unsearched)
    other = fitter.start(fit.data.restored(), model, continued if large else None)
    whole = other.window.max_time >= fit.window.max_time
    return other if whole and (not other.bad or other.excess <= _ROOM * fit.excess) else None


def _beyond(theory: Theory, parameters: Floats, stds: Floats) -> float:
    """Return the largest ratio of a coefficient to its bound, among those that surely pass it, or 0."""
    sizes = np.abs(parameters - theory.layout.centre)[theory.coeffs]
    beyond = (sizes - theory.bounds > SIGNIFICANT * stds[theory.coeffs]) & ~theory.model.parameters.informed
    return float((sizes / theory.bounds)[beyond].max(initial=0.0))


def _is_too_fast(fit: Posterior) -> bool:
    """Tell whether the first times allow for a Hamiltonian outside the bounds. A missing term shows later."""
    theory, times = fit.theory, fit.data.times
    if theory.process.imported:
        return True
    first = descend(theory, fit.data.window(times[:2][-1]), theory.layout.start.copy())
    return _beyond(theory, first.parameters, first.stds) > 0 or quality_of(theory, first).bad


def _searched(fit: Posterior, fitter: Fitter, *, too_fast: bool) -> Posterior | None:
    """Return the best fit within ever wider bounds, if it is far better."""
    theory, data = fit.theory, fit.data.restored()
    if theory.model.num_qubits > MOST_SEARCHED_QUBITS:
        other = fitter.start(data, _widened(theory.model, _FACTORS[0]), continued) if too_fast else fit
        if _is_far_better(other, fit):
            return _holding(other)
        raise TooCostlyError
    factors = [1.0] * (not fit.searched) + [
        *_FACTORS[: 1 if is_large(theory) and not theory.model.commuting else None]
    ] * too_fast
    best = fit
    for factor in factors:
        note(f"Searching again with {factor:.3g} times the bound")
        model = _widened(theory.model, factor)
        if (start := _rough_minimum(best, model, fitter.seed)) is None:
            continue
        other = fitter.start(data, model, partial(multistart, known=start))
        best = other if other.excess < best.excess else best
        if not best.bad:
            break
    return _holding(best) if _is_far_better(best, fit) else None


def _rough_minimum(fit: Posterior, model: Model, seed: int | None) -> Floats | None:
    """Return the coefficients and rates at a minimum of the rough χ² far under the fit's, if any."""
    theory, parameters = fit.theory.recast(fit.parameters, model=model)
    cost = _PROMISING * rough_cost(theory, fit.used, parameters)
    return minimum_under(cost, theory, fit.used, parameters, effort=_EFFORT, seed=seed)


def _holding(fit: Posterior) -> Posterior:
    """A search may end beyond even the bounds that it was given. Widen them to hold what it has found."""
    if not (ratio := _beyond(fit.theory, fit.parameters, fit.stds)) or fit.bad:
        return fit
    return polished(fit.extend(model=_widened(fit.theory.model, _ROOM * ratio)))


def _is_far_better(other: Posterior, fit: Posterior) -> bool:
    # A fit that had to leave out the longest times has had less to explain.
    whole = other.window.max_time >= fit.window.max_time
    return not other.bad or (whole and not other.gross and other.excess < _FAR_BETTER * fit.excess)


def _widened(model: Model, factor: float) -> Model:
    """Bounds that are real knowledge stay as they are."""
    ties = model.ties
    if ties is not None:
        ties = replace(ties, bounds=np.where(ties.informed, 1.0, factor) * ties.bounds)
    return revised(model, bound=factor * model.bounds, ties=ties)
