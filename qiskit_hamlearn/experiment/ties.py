"""Whether the terms that a model ties together agree. Every method judges that in the same way."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..model.flat import scales_of
from ..model.model import Model, has_channels
from .estimate import Floats, listing
from .findings import Finding
from .significance import ALPHA, critical_score

# Tied terms share their shots, so one of them can be many of its standard errors off before its own few shots
# prove that. From this score on, the gap counts as bias. A lower one would mark more healthy terms.
_HINT = 2.0


def tied_terms(model: Model) -> NDArray[np.bool_]:
    """Tell which coefficients the model does not leave free, because they share a parameter."""
    uses = abs(model.parameters.matrix) > 0
    shared = uses.sum(axis=0) > 1
    return np.asarray(uses @ shared) & (len(model.parameters) < model.num_terms)


def tie_verdict(
    model: Model, coeffs: Floats, stds: Floats, gaps: Floats, scores: Floats, moves: Floats | float = 0.0
) -> tuple[Floats, list[Finding]]:
    """Return the bias that the ties may hide, and a warning of those that do not hold.

    Args:
        gaps: For each term, the value that the data give it on its own, less its tied value.
        scores: Each gap over its standard error, which is standard normal where the tie holds.
        moves: How far all coefficients move when the term with the highest score is set free.
    """
    tied = tied_terms(model) & np.isfinite(stds)
    scores = np.where(tied, np.abs(scores), 0.0)
    broken = np.flatnonzero(scores > critical_score(ALPHA.term, tied.sum()))
    own = {term: coeffs[term] + gaps[term] for term in broken[np.argsort(-scores[broken])].tolist()}
    hinted = scores > _HINT
    bias = np.maximum(np.abs(gaps) * hinted, np.abs(moves) * hinted.any())
    return bias, [_finding(model, coeffs, own)] if own else []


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
        f"The data do not keep the model's ties between shared terms: on its own, {listing(names, most=4)}. "
        f"Give each term its own coefficient with {freed}, and analyse result.record again.",
        (qubit for term in own for qubit in model.supports[term]),
    )
