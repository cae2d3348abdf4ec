"""Whether the terms that a model ties together agree. Every method judges that in the same way."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..model.model import Model
from ..model.paulis import short_name
from .estimate import Estimate, Floats, listing

_FALSE_ALARM = 0.002  # over all tied terms together
# Tied terms share their shots, so one of them can be many of its standard errors off before its own few shots
# prove that. From this score on, the gap counts as bias. A lower one would mark more healthy terms.
_HINT = 2.0


def tied_terms(model: Model) -> NDArray[np.bool_]:
    """Tell which coefficients the model does not leave free, because they share a parameter."""
    uses = abs(model.parameters.matrix) > 0
    shared = uses.sum(axis=0) > 1
    return np.asarray(uses @ shared) & (len(model.parameters) < model.num_terms)


def with_tie_verdict(
    estimate: Estimate, model: Model, gaps: Floats, scores: Floats, moves: Floats | float = 0.0
) -> Estimate:
    """Add what the ties may hide to the bias, and warn of those that do not hold.

    Args:
        gaps: For each term, the value that the data give it on its own, less its tied value.
        scores: Each gap over its standard error, which is standard normal where the tie holds.
        moves: How far all coefficients move when the term with the highest score is set free.
    """
    tied = tied_terms(model) & np.isfinite(estimate.stds)
    scores = np.where(tied, np.abs(scores), 0.0)
    broken = np.flatnonzero(scores > -ndtri(_FALSE_ALARM / (2 * max(1, tied.sum()))))
    own = {term: estimate.coeffs[term] + gaps[term] for term in broken[np.argsort(-scores[broken])].tolist()}
    hinted = scores > _HINT
    bias = estimate.bias + np.maximum(np.abs(gaps) * hinted, np.abs(moves) * hinted.any())
    return estimate.with_data({"bias": bias}, warnings=[_warning(model, estimate, own)] if own else ())


def _warning(model: Model, estimate: Estimate, own: Mapping[int, float]) -> str:
    names = (
        f"{short_name(model.terms[term])} is about {value:.3g} and not {estimate.coeffs[term]:.3g}"
        for term, value in own.items()
    )
    return (
        f"The data do not keep the model's ties between shared terms: on its own, {listing(names, most=4)}. "
        "Give each term its own coefficient with Model(model.terms, bound=model.bounds, "
        "nominal=model.nominal), and analyse result.record again."
    )
