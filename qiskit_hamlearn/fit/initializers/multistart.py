"""The global search, for data whose first times do not fix the branch, or that cannot see a symmetry.

beam        a rough χ² proposes minima, from short times to long ones
finalists   the full fit chooses among them
ripples     on many qubits, it also looks beside the best for energies that are seen faintly
offset      a table's times get an offset, if the data call for one
doubts      the terms in which equally good answers differ are named

docs/many-qubits.md says what changes for a table of more than three qubits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...theory.layout import Floats
from ...theory.theory import ConesTooLargeError, Theory
from ..checks.competing_minima import effort_warnings, rival_warnings
from ..data import Data
from ..search.comparison import refine, spread_of
from ..search.finalists import Searcher
from ..search.offset import with_offset
from ..search.space import is_many
from ..search.stiff import with_known_energies
from ..solve.continuation import climb
from ..solve.polish import Polished, polish
from ..solve.quality import quality_of
from ..solve.size import MOST_SECONDS, affordable_effort, is_dense, seconds_at

# In the rough seconds of `Space.work`. More finds narrower basins, and every table waits for it.
_EFFORT = 12.0
_EFFORT_FOR_MANY = 24.0
_EFFORT_TO_CONFIRM = 1.0  # our own plans have no blind spots, so a good fit needs only a look for aliases
_OFFSET_SHARE = 0.5  # of the effort, for each search with an offset, which starts from the one without


def search(
    theory: Theory, data: Data, start: Floats, *, seed: int | None
) -> tuple[Theory, Polished, list[str]]:
    """Return the theory that was used, its best solution, and warnings about other solutions."""
    foreign = theory.process.foreign
    first = None
    effort = _EFFORT
    if is_many(theory):
        theory = _for_many(theory, data)
        effort = _EFFORT_FOR_MANY
    if not is_many(theory) or not is_dense(theory, data.settings):
        rough = climb(theory, data, start, singles=False)
        data = data.until(rough.window.max_time)
        first = refine(theory, data, rough.parameters)
        if not foreign and not quality_of(theory, first).bad:
            effort = _EFFORT_TO_CONFIRM
    searcher = Searcher(data, start, np.random.default_rng(seed), effort)
    outcome = searcher(theory, first)
    data = data.until(outcome.best.window.max_time)
    if foreign and not theory.process.stepped:
        outcome = with_offset(outcome, replace(searcher, data=data, effort=_OFFSET_SHARE * effort))
    polished = polish(outcome.theory, data, outcome.best.parameters, np.inf)
    if is_many(theory):
        polished = replace(polished, spread=spread_of(outcome.theory, outcome.best, outcome.rivals))
    return outcome.theory, polished, [*rival_warnings(outcome), *effort_warnings(outcome, data)]


def _for_many(theory: Theory, data: Data) -> Theory:
    """Return the theory with the priors of a stiff model, and a predictor that gives up before it hangs."""
    first = data.settings[data.settings.times <= data.times[0]]
    if is_dense(theory, data.settings) and seconds_at(theory, first, theory.layout.centre) > MOST_SECONDS:
        raise ConesTooLargeError
    scene = replace(theory.scene, model=with_known_energies(theory.model))
    return Theory(
        scene, theory.kinds, executor=theory.executor, effort=affordable_effort(theory, data.settings)
    )
