"""The global search, for data whose first times do not fix the minimum, or that cannot see a symmetry.

A rough χ² proposes minima from short times to long ones (search/beam.py), and the full fit chooses among them
(search/finalists.py). docs/how-it-works/fit.md says how the search is guided on over three qubits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..base import Fitter
from ..data import Dataset
from ..polish import polished
from ..posterior import Posterior
from ..search.finalists import Searcher
from ..search.offset import with_offset
from ..search.stiff import with_known_energies
from ..solve.comparison import is_large, refine
from ..solve.continuation import continue_in_time
from ..solve.quality import quality_of
from ..solve.size import MOST_SECONDS, affordable_effort, is_dense

MOST_SEARCHED_QUBITS = 12
"""On more, no search is made for a minimum that the continuation may have missed."""

# In the rough seconds of `Space.work`. More finds narrower basins, and every table waits for it.
_EFFORT = 12.0
_GUIDED_EFFORT = 24.0
_EFFORT_TO_CONFIRM = (
    1.0  # a plan has no blind spots, so a good fit of its shots needs only a look for aliases
)
_OFFSET_SHARE = 0.5  # of the effort, for each search with an offset, which starts from the one without


def multistart(theory: Theory, data: Dataset, fitter: Fitter, *, known: Floats | None = None) -> Posterior:
    """Search from many starting points. The `known` coefficients and rates of a minimum save most of that."""
    planned, guided = not theory.process.imported, is_large(theory)
    offered, first = data, None
    if guided and not planned:
        theory = _affordable(theory, data)
    effort = _GUIDED_EFFORT if guided else _EFFORT
    start = theory.layout.start.copy()
    if known is not None:
        start[theory.own] = known
        first = refine(theory, data, start)
    elif planned or not guided or not is_dense(theory):
        rough = continue_in_time(theory, data, start, singles=False)[0]
        data = data.until(rough.window.max_time)
        first = refine(theory, data, rough.parameters)
    if first is not None and planned and (known is not None or not quality_of(theory, first).bad):
        effort, guided = _EFFORT_TO_CONFIRM, False
    searcher = Searcher(data, np.random.default_rng(fitter.seed), effort, guided)
    found = searcher(theory, first)
    if theory.process.unknown_origin:
        found = with_offset(found, replace(searcher, data=found.used, effort=_OFFSET_SHARE * effort), fitter)
    return polished(replace(found, data=offered))


def _affordable(theory: Theory, data: Dataset) -> Theory:
    """Return the theory with the priors of a stiff model, and a predictor that gives up before it hangs."""
    first = data.settings[data.settings.times <= data.times[0]]
    if is_dense(theory) and theory.seconds(first, theory.layout.centre) > MOST_SECONDS:
        raise TooCostlyError
    model, effort = with_known_energies(theory.model), affordable_effort(theory, data.settings)
    return theory.recast(theory.layout.start, model=model, effort=effort)[0]
