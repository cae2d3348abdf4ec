"""Whether the last round of a run agrees with those before it. Hours in a queue may lie between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from ...experiment.estimate import SIGNIFICANT, Allowance, qubits_of, term_listing
from ...experiment.findings import Finding
from ...experiment.significance import ALPHA
from ..base import Fitter
from ..posterior import Posterior

_MARGIN = 1.25  # on χ², for the correlations within a shot that the weights miss
_CORRELATED = 2  # coefficients that count as one degree of freedom, since their errors are not independent


def drift_between_rounds(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Compare the last round with the earlier ones."""
    rounds = fit.data.settings.rounds
    if rounds is None or rounds.min() == rounds.max():
        return
    last = rounds == rounds.max()
    (late, late_stds), (early, early_stds) = fit.of_settings(last), fit.of_settings(~last)
    variances = _MARGIN * fit.quality.widening**2 * (late_stds**2 + early_stds**2)
    squares = (late - early) ** 2 / variances
    differs = chdtrc(1, squares) < ALPHA.effect / len(squares)
    if not differs.any() and chdtrc(len(squares) / _CORRELATED, squares.sum() / _CORRELATED) > ALPHA.effect:
        return
    # Two values that lie δ apart scatter with the variance δ²/2.
    in_all = 0.0 if differs.all() else max(0.0, squares[~differs].mean() - 1)
    scatter = variances * np.where(differs, squares - 1, in_all) / 2
    matrix, model = fit.theory.model.parameters.matrix, fit.theory.model
    named = abs(matrix) @ (differs if differs.any() else squares > SIGNIFICANT**2) > 0
    finding = Finding(
        "rounds_disagree",
        f"The last round disagrees with the earlier ones on {term_listing(model, named) or 'many values'}. "
        "The device may have drifted, or a term may be missing. The error bars include the scatter between "
        "the rounds.",
        qubits_of(model, named),
    )
    yield Allowance(matrix.power(2) @ scatter, findings=(finding,))
