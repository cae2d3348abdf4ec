"""Whether the terms that a model ties together agree. Every method judges that in the same way."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..model.flat import scales_of
from ..model.model import Model, has_channels
from .estimate import SIGNIFICANT, Allowance, Floats, listing
from .findings import Finding
from .significance import ALPHA, critical_score

# Tied terms share their shots, so one of them can be many of its standard errors off before its own few shots
# prove that. From this score on, the gap counts as bias. A lower one would mark more healthy terms.
_HINT = 2.0
# A tie is weakly tested if a gap of this many of the tied value's standard errors would not be significant.
# The bias keeps every gap that the data allow within this many times hypot(std, bias).
_WEAK = 5.0


def tied_terms(model: Model) -> NDArray[np.bool_]:
    """Tell which coefficients the model does not leave free, because they share a parameter."""
    uses = abs(model.parameters.matrix) > 0
    shared = uses.sum(axis=0) > 1
    return np.asarray(uses @ shared) & (len(model.parameters) < model.num_terms)


def tie_verdict(
    model: Model,
    coeffs: Floats,
    stds: Floats,
    gaps: Floats,
    gap_stds: Floats,
    moves: Floats | float = 0.0,
    reach: Floats | float = 0.0,
) -> Allowance:
    """Return the bias that the ties may hide, and a finding on those that fail or are weakly tested.

    Args:
        gaps: For each term, the value that the data give it on its own, less its tied value.
        gap_stds: Their standard errors. It is 0 where the ties leave a term free, and infinite where the data
            do not give its own value.
        moves: How far all coefficients move when the term with the highest score is set free.
        reach: How far each could move, if any one tie were broken by as much as the data allow.
    """
    tied = tied_terms(model) & np.isfinite(stds)
    scores = np.divide(np.abs(gaps), gap_stds, where=tied & (gap_stds > 0), out=np.zeros(len(gaps)))
    critical = critical_score(ALPHA.term, tied.sum())
    broken = np.flatnonzero(scores > critical)
    own = {term: coeffs[term] + gaps[term] for term in broken[np.argsort(-scores[broken])].tolist()}
    hinted = scores > _HINT
    bias = np.maximum(np.abs(gaps) * hinted, np.abs(moves) * hinted.any())
    # The error of a term's own value has two independent parts: that of its gap, and of the tied value.
    # A free term that can stand in for a tied one is as uncertain.
    allowed = np.where(tied, np.abs(gaps) + SIGNIFICANT * np.hypot(gap_stds, stds), reach).clip(
        max=2 * model.bound
    )
    doubt = np.where(np.isfinite(stds), np.sqrt(((allowed / _WEAK) ** 2 - stds**2).clip(0)) - bias, 0.0).clip(
        0
    )
    limits, findings = critical * gap_stds, []
    if own:
        findings.append(_finding(model, coeffs, own))
    elif (weak := np.flatnonzero(tied & (limits > _WEAK * stds))).size:
        findings.append(_weakly_tested(model, weak, limits[weak], stds[weak]))
    return Allowance(bias=bias + doubt, data={"tie_doubt": doubt}, findings=tuple(findings))


def _weakly_tested(model: Model, terms: NDArray[np.intp], limits: Floats, stds: Floats) -> Finding:
    """It is a note, since nothing speaks against the ties."""
    worst, names = limits.argmax(), listing(model.names[term] for term in terms)
    scale = scales_of(model)[terms[worst]]
    size = f"{limits[worst] / scale:.2g}, or {limits[worst] / stds[worst]:.0f} standard errors,"
    return Finding(
        "weak_tie",
        f"The standard errors of {names} are valid only if the model's ties are right. One of these terms "
        f"could be {size if np.isfinite(limits[worst]) else 'any amount'} from its tied value before the "
        "data would show it, and data.bias allows for that. For standard errors that assume no tie, "
        "analyse result.record with a model that has none.",
        (qubit for term in terms for qubit in model.supports[term]),
        warning=False,
    )


def _finding(model: Model, coeffs: Floats, own: Mapping[int, float]) -> Finding:
    scales = scales_of(model)
    names = (
        f"{model.names[term]} is about {value / scales[term]:.3g} and not {coeffs[term] / scales[term]:.3g}"
        for term, value in own.items()
    )
    freed = "Model(model.terms, bound=model.bounds, nominal=model.nominal)"
    if has_channels(model):
        freed = "a model, and signals, that have no ties"
    return Finding(
        "broken_tie",
        f"The data contradict the model's ties between terms. Without its tie, {listing(names, most=4)}. "
        f"Give each term its own coefficient with {freed}, and analyse result.record again.",
        (qubit for term in own for qubit in model.supports[term]),
    )
