"""Does a table need a time offset t₀? That can change which minimum is the best, so it takes a search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ...experiment.findings import skipped
from ...experiment.significance import ALPHA
from ...theory.effects.table import effects_for, with_effects
from ...theory.effects.time_offset import TimeOffset
from ...theory.theory import TooCostlyError
from ..base import Fitter
from ..extension import gain
from ..posterior import Posterior
from ..scores import linear_gain
from ..solve.comparison import COMPETING_MARGIN, delta_chi2
from .finalists import Searcher

_EVIDENCE = chdtri(1, ALPHA.nuisance)
_GROSS_MISFIT = 10.0  # in χ²/dof: only that is worth a second guided search


def with_offset(plain: Posterior, searcher: Searcher, fitter: Fitter) -> Posterior:
    """Return the fit with a free time offset if that is significant, and else `plain`."""
    candidates = effects_for(plain.theory.scene, fitter.effects, "candidate")
    kinds = tuple(kind for kind in candidates if issubclass(kind, TimeOffset))
    try:
        fit = (
            _with_offset(
                plain, searcher, [with_effects(plain.theory.kinds, [k], fitter.effects) for k in kinds]
            )
            if kinds
            else plain
        )
    except TooCostlyError:
        fit = replace(
            plain, findings=(skipped("test for a time offset", "its predictions would be too costly"),)
        )
    return replace(fit, declined=kinds)


def _with_offset(plain: Posterior, searcher: Searcher, forms: list[tuple[type, ...]]) -> Posterior:
    """Time 0 may mean no pulse, or a pulse of nothing but edges. `forms` holds the effects for each."""

    def best_form(fit: Posterior) -> Posterior:
        fits = [fit.extend(effects=form) for form in forms]
        return fits[int(np.argmin(delta_chi2([each.solution for each in fits])))]

    if searcher.guided and plain.quality.reduced_chi2 < _GROSS_MISFIT:
        if linear_gain(plain, forms[0]) <= _EVIDENCE:
            return plain
        nearby = best_form(plain)
        return nearby if gain(nearby, plain) > _EVIDENCE else plain
    nearby = best_form(plain)
    if gain(nearby, plain) <= _EVIDENCE and not plain.bad:
        return plain
    shifted = searcher(nearby.theory, nearby.solution)
    if gain(shifted, plain) <= _EVIDENCE:
        return plain
    if (other := best_form(shifted)).theory.kinds != shifted.theory.kinds:
        shifted = searcher(other.theory, other.solution)
    # The second search may have found a better minimum that has no need of the offset.
    again = shifted.extend(effects=plain.theory.kinds)
    if gain(again, plain) > COMPETING_MARGIN and gain(shifted, again) <= _EVIDENCE:
        return searcher(again.theory, again.solution)
    return shifted
