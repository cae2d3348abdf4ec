"""Effects that a table gets only if its data call for them: a likelihood-ratio test of two theories."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..theory.effects.base import Effect
from ..theory.layout import Floats
from ..theory.theory import Theory
from .data import Data
from .search.comparison import delta_chi2, refine
from .solve.descent import Solution
from .solve.quality import quality_of

_FALSE_ALARM = 0.001
# Where a misfit remains, an effect must remove this share of the excess in χ²/dof. One that removes less
# may only imitate the real cause.
_FAIR_SHARE = 0.4


class Fitted(NamedTuple):
    """A theory and its best solution."""

    theory: Theory
    solution: Solution


def recast(fitted: Fitted, effects: Iterable[type[Effect]]) -> tuple[Theory, Floats]:
    """Return the theory with more or fewer effects, and the solution's parameters as far as it has them."""
    old = fitted.theory
    new = Theory(old.scene, effects, executor=old.executor)
    start, fixed = new.layout.start.copy(), new.layout.fixed.copy()
    for name in {block.name for block in old.layout.blocks} & {block.name for block in new.layout.blocks}:
        start[new.layout[name]] = fitted.solution.parameters[old.layout[name]]
        fixed[new.layout[name]] = old.layout.fixed[old.layout[name]]
    return new.fixing(fixed), start


def refitted(fitted: Fitted, data: Data, effects: Iterable[type[Effect]]) -> Fitted:
    """Fit again with these effects, from where the last fit ended."""
    theory, start = recast(fitted, effects)
    return Fitted(theory, refine(theory, data, start))


def is_called_for(richer: Fitted, plain: Fitted) -> bool:
    """Tell whether the richer theory fits better than its further parameters would by chance."""
    more = np.count_nonzero(~richer.theory.layout.fixed) - np.count_nonzero(~plain.theory.layout.fixed)
    if delta_chi2([plain.solution, richer.solution])[0] <= chdtri(max(more, 1), _FALSE_ALARM):
        return False
    before, after = quality_of(*plain), quality_of(*richer)
    return not after.bad or after.reduced_chi2 - 1 < (1 - _FAIR_SHARE) * (before.reduced_chi2 - 1)
