"""Decoherence in a table of many qubits. The search has roughly allowed for it, so the fit starts there."""

from __future__ import annotations

from ...experiment.progress import note
from ...theory.effects.fading import Decay, Fading
from ...theory.theory import ConesTooLargeError, Theory
from ..data import Data
from ..extension import Fitted, is_called_for, recast
from ..initializers.multistart import search
from ..missing import missing_terms
from ..remedies.decay import is_cheap_to_search
from ..search.comparison import delta_chi2, refine
from ..solve.polish import Polished, polish
from ..solve.quality import quality_of
from ..solve.size import is_dense, seconds_at

# Shares of the longest time. Decoherence has had less time to mislead a search of the first.
_RUNGS = (0.35, 0.6, 1.0)
_FEWEST_TIMES = 4  # in the first rung
_MOST_SECONDS = 5.0  # for one prediction with a density matrix


def with_decoherence(
    data: Data, theory: Theory, polished: Polished, doubts: list[str], *, seed: int | None = 0
) -> tuple[Theory, Polished, list[str]]:
    """Add decay or fading, if that mends much of a misfit and no missing term mends it all.

    A table that is cheap to search is left to decay.py, which starts anew with dissipators.
    """
    process = theory.process
    suits = process.foreign and not process.stepped and not theory.model.dissipators
    plain = Fitted(theory, polished.solution)
    if not suits or not quality_of(*plain).bad or is_cheap_to_search(theory, data):
        return theory, polished, doubts
    note("Checking for decoherence")
    fitted = data.until(polished.solution.window.max_time)
    *inner, readout = theory.kinds
    richer, start = recast(plain, [*inner, Decay, readout])
    if not is_dense(richer, data.settings) or seconds_at(richer, data.settings, start) > _MOST_SECONDS:
        richer, start = recast(plain, [*inner, Fading, readout])
    try:
        found = Fitted(richer, refine(richer, fitted, start))
        if is_called_for(found, plain) and not missing_terms(theory, data, polished).suffice:
            if quality_of(*found).bad:
                found = _from_early_times(plain, found, fitted, seed)
            return richer, polish(richer, fitted, found.solution.parameters, data.times[-1]), doubts
    except ConesTooLargeError:
        pass  # The misfit is reported in any case.
    return theory, polished, doubts


def _from_early_times(plain: Fitted, found: Fitted, data: Data, seed: int | None) -> Fitted:
    """Search the early times anew, and let the later ones in with decoherence. Return the better fit."""
    early = data.until(_RUNGS[0] * data.times[-1])
    if len(early.times) < _FEWEST_TIMES:
        return found
    own = plain.theory.own
    parameters = found.solution.parameters.copy()
    polished = search(plain.theory, early, plain.theory.layout.start, seed=seed)[1]
    parameters[own] = polished.solution.parameters[own]
    for share in _RUNGS:
        solution = refine(found.theory, data.until(share * data.times[-1]), parameters)
        parameters = solution.parameters
    return Fitted(found.theory, solution) if delta_chi2([found.solution, solution])[0] > 0 else found
