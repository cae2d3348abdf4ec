"""Does a table need a time offset t₀? A likelihood-ratio test of t + t₀ against t."""

from __future__ import annotations

import numpy as np

from ...theory.covariance import posterior
from ...theory.effects.time_offset import TIME_OFFSET, TimeOffset, TimeOffsetFromZero
from ...theory.layout import Floats
from ...theory.theory import ConesTooLargeError, Theory
from ..data import Data
from ..solve.descent import Solution
from ..solve.quality import quality_of
from .comparison import RIVAL_MARGIN, delta_chi2, refine
from .finalists import Outcome, Searcher
from .space import is_many

_EVIDENCE = 6.6  # in Δχ², which chance passes once in a hundred
_GROSS_MISFIT = 10.0  # in χ²/dof: on many qubits, only that is worth a second search


def with_offset(plain: Outcome, searcher: Searcher) -> Outcome:
    """Return the search with a free time offset if the data call for one, and else `plain`."""
    try:
        return _with_offset(plain, searcher)
    except ConesTooLargeError:
        return plain


def _with_offset(plain: Outcome, searcher: Searcher) -> Outcome:
    data = searcher.data
    theories = _shifted_theories(plain.theory, searcher)
    if is_many(plain.theory) and quality_of(plain.theory, plain.best).reduced_chi2 < _GROSS_MISFIT:
        return _nearby(plain, theories, data)
    theory, nearby = _best_of(theories, data, plain.best.parameters)
    if _gain(plain.best, nearby) <= _EVIDENCE and not quality_of(plain.theory, plain.best).bad:
        return plain
    shifted = searcher(theory, nearby)
    if _gain(plain.best, shifted.best) <= _EVIDENCE:
        return plain
    other, solution = _best_of(theories, data, shifted.best.parameters)
    if other is not theory:
        shifted = searcher(other, solution)

    # The second search may have found a better branch that has no need of the offset.
    unshifted = shifted.best.parameters.copy()
    unshifted[theory.layout[TIME_OFFSET]] = 0.0
    again = refine(plain.theory, data, unshifted)
    if _gain(plain.best, again) > RIVAL_MARGIN and _gain(again, shifted.best) <= _EVIDENCE:
        return searcher(plain.theory, again)
    return shifted


def _nearby(plain: Outcome, theories: list[Theory], data: Data) -> Outcome:
    """Test the offset within the best minimum. Its derivative is at hand, so a score test comes first."""
    point, layout = plain.best.point, theories[0].layout
    scores = point.jacobian.T @ plain.best.residuals
    variances = posterior(layout, point.hessian).variances()
    if (scores**2 * variances)[layout[TIME_OFFSET]].sum() <= _EVIDENCE:
        return plain
    theory, shifted = _best_of(theories, data, plain.best.parameters)
    return plain.moved(theory, shifted) if _gain(plain.best, shifted) > _EVIDENCE else plain


def _shifted_theories(plain: Theory, searcher: Searcher) -> list[Theory]:
    """Return the theories with a free offset. Time 0 may mean no pulse, or a pulse of nothing but edges."""
    theories = [plain]
    if (searcher.data.settings.times == 0).any():
        kinds = [TimeOffsetFromZero if kind is TimeOffset else kind for kind in plain.kinds]
        theories.append(plain.extended(searcher.start, effects=kinds)[0])
    return [each.fixing(each.layout.fixed & ~each.layout.mask(TIME_OFFSET)) for each in theories]


def _best_of(theories: list[Theory], data: Data, start: Floats) -> tuple[Theory, Solution]:
    solutions = [refine(theory, data, start) for theory in theories]
    index = int(np.argmin(delta_chi2(solutions)))
    return theories[index], solutions[index]


def _gain(old: Solution, new: Solution) -> float:
    """Return by how much `new` fits better, or 0."""
    return float(delta_chi2([old, new])[0])
