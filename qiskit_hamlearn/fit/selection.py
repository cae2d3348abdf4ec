"""Ramsey data from elsewhere: add those of a device's effects that the data call for, and say so."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..experiment.estimate import Estimate, listing, widened
from ..experiment.progress import note
from ..model.idle import is_idle, with_effects
from ..theory.effects.base import Effect
from ..theory.effects.drift import DRIFT, SweptDrift
from ..theory.effects.excitation import EXCITATION, ThermalExcitation, relaxing
from ..theory.effects.lifetimes import lifetimes
from ..theory.effects.parity import PARITY, ChargeParity
from ..theory.effects.slow_noise import SLOW_NOISE, SlowNoise
from ..theory.effects.time_offset import TIME_OFFSET
from ..theory.theory import Theory
from .checks.competing_minima import rival_warnings
from .data import Data
from .extension import Fitted, is_called_for, recast, refitted
from .ramsey.beats import search_beats
from .ramsey.signals import free_terms
from .search.comparison import delta_chi2, refine
from .solve.descent import Solution
from .solve.polish import Polished, polish
from .solve.quality import quality_of

_FEWEST_TIMES = 10  # with fewer, a beat could fit anything
_NAMED = 2  # standard errors, from which a qubit is named as having an effect
_NOTES = {
    PARITY: "charge parity, which splits a frequency into f ± ν: ν is {}. A ZZ that the model lacks, with "
    "a qubit in superposition, would look the same",
    SLOW_NOISE: "slow frequency noise, which makes the decay Gaussian: its standard deviation is {}",
    EXCITATION: "thermal excitation: its rate is {}",
    DRIFT: "drift from the shortest delay to the longest: the Z coefficient moves by {}. The value given is "
    "that of the middle, and its error bar holds the drift",
}


def with_called_effects(
    data: Data, theory: Theory, polished: Polished, doubts: list[str]
) -> tuple[Theory, Polished, list[str]]:
    """Return the theory, the fit and the search's doubts anew, if the data call for further effects."""
    if not _suits(theory, data):
        return theory, polished, doubts
    plain = Fitted(theory, refine(theory, data, polished.solution.parameters))
    best, rivals = _with_envelopes(plain, data)
    for kind in (ThermalExcitation, SweptDrift) if relaxing(theory.model) else (SweptDrift,):
        best = _or_richer(best, refitted(best, data, with_effects(best.theory.kinds, [kind])))
    if best is plain:
        return theory, polished, doubts
    # The search judged the offset under a misfit.
    other = _offset_toggled(best, data)
    best = _or_richer(*((other, best) if _has_offset(best) else (best, other)))
    if rivals is not None:  # The search for beats has tried the images of all terms but those with ties.
        doubts = rivals + doubts * (len(free_terms(theory)) < theory.model.num_terms)
    return best.theory, polish(best.theory, data, best.solution.parameters, np.inf), doubts


def with_idle_report(estimate: Estimate, theory: Theory, solution: Solution) -> Estimate:
    """Add the lifetimes, the drift's part of the error bars, and a sentence on each effect that was added."""
    if not any(name in estimate.further for name in _NOTES) or not is_idle(theory.model):
        return estimate
    if DRIFT in estimate.further:
        moves = [estimate.further[DRIFT][s[0]] * (len(s) == 1) for s in theory.model.supports]
        estimate = widened(estimate, theory.model, (np.array(moves) / 2) ** 2)
    return estimate.with_data(lifetimes(theory, solution), warnings=_notes(estimate, theory))


def _suits(theory: Theory, data: Data) -> bool:
    settings, process = data.settings, theory.process
    if not process.foreign or process.stepped or settings.tilted or not is_idle(theory.model):
        return False
    gates = (gate for own in set(settings.sequences) for part in own.segments for gate in part.gates)
    across = np.isin(settings.axes, (1, 2)) & np.isin(settings.bases, (1, 2))
    return len(data.times) >= _FEWEST_TIMES and bool(across.any()) and all(gate.is_pauli for gate in gates)


def _with_envelopes(plain: Fitted, data: Data) -> tuple[Fitted, list[str] | None]:
    """Try parity and slow noise. Return the fit to keep, and the doubts of a new search if one ran."""
    kinds = plain.theory.kinds
    both, rivals = refitted(plain, data, with_effects(kinds, [ChargeParity, SlowNoise])), None
    if quality_of(*plain).bad:
        note("Looking for beats of charge parity")
        starts = [plain, _offset_toggled(plain, data)] if _has_offset(plain) else [plain]
        searches = [recast(start, both.theory.kinds) for start in starts]
        outcomes = [search_beats(theory, data, start) for theory, start in searches]
        outcome = outcomes[int(delta_chi2([own.best for own in outcomes]).argmin())]
        both, rivals = Fitted(outcome.theory, outcome.best), list(rival_warnings(outcome))
    # Slow beats look like Gaussian decay. Where one of them will do, the better one is kept.
    singles: list[type[Effect]] = [SlowNoise, ChargeParity]
    alone = [refitted(both, data, with_effects(kinds, [kind])) for kind in singles]
    best = _or_richer(alone[int(delta_chi2([own.solution for own in alone]).argmin())], both)
    return _or_richer(plain, best), rivals


def _or_richer(plain: Fitted, richer: Fitted) -> Fitted:
    return richer if is_called_for(richer, plain) else plain


def _has_offset(fitted: Fitted) -> bool:
    layout = fitted.theory.layout
    return not layout.fixed[layout[TIME_OFFSET]].all()


def _offset_toggled(fitted: Fitted, data: Data) -> Fitted:
    """Fit with a free time offset if it was 0, and else with none."""
    layout = fitted.theory.layout
    offset = layout.mask(TIME_OFFSET)
    theory = fitted.theory.fixing(layout.fixed ^ offset)
    return Fitted(theory, refine(theory, data, np.where(offset, 0.0, fitted.solution.parameters)))


def _notes(estimate: Estimate, theory: Theory) -> Iterator[str]:
    for name, text in _NOTES.items():
        if name not in estimate.further:
            continue
        values, stds = estimate.further[name], estimate.further[f"{name}_stds"]
        pulls = np.abs(values) / np.maximum(stds, np.finfo(float).tiny)
        unit = f" cycles per {theory.process.unit or 'unit of time'}" * (name in (PARITY, SLOW_NOISE))
        named = np.flatnonzero(pulls >= min(_NAMED, pulls.max()))
        sizes = listing(f"{values[q]:.3g} ± {stds[q]:.2g}{unit} on qubit {q}" for q in named)
        yield f"The data call for an effect that the fit has added, {text.format(sizes)}."
