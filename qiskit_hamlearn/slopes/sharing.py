"""From one value for each term to the model's free parameters, where terms share them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from ..experiment.estimate import Estimate, Floats, beyond_bound, term_finding
from ..experiment.ties import tie_verdict
from ..model.model import Model

Mask = NDArray[np.bool_]

# A prior this many times wider than a parameter's range biases nothing, and shows what is undetermined.
_PRIOR_WIDTH = 1e4
# A standard error of this many times a coefficient's range comes from that prior alone.
UNDETERMINED = 100
# A gap whose scatter is under this share of the standard error is rounding: the ties leave that term free.
_UNTIED = 1e-3


class Regression:
    """Solves values = mixing · θ for the free parameters, by weighted least squares.

    A value whose `noise` is infinite does not count. By default each value is one coefficient.
    """

    def __init__(self, model: Model, noise: Floats, mixing: csr_array | None = None) -> None:
        free = model.parameters
        self._ties, self._widths = free.matrix, _PRIOR_WIDTH * (np.abs(free.nominal) + free.bounds)
        self.mixing = eye_array(model.num_terms, format="csr") if mixing is None else mixing
        design = self.mixing @ self._ties
        self._weighted = design.T @ diags_array(noise**-2.0)
        self._factors = splu((self._weighted @ design + diags_array(self._widths**-2.0)).tocsc())

    def parameters(self, values: Floats) -> Floats:
        return np.asarray(self._factors.solve(self._weighted @ values))

    def __call__(self, values: Floats) -> Floats:
        """Return the coefficients, with a column for each column of `values`."""
        return np.asarray(self._ties @ self.parameters(values))

    def scatter(self, replicates: Floats, rng: np.random.Generator) -> Floats:
        """Carry bootstrap replicates through. The prior's own draws fill whatever the data leave free."""
        draws = rng.standard_normal((len(self._widths), replicates.shape[1])) / self._widths[:, None]
        return np.asarray(self(replicates) + self._ties @ self._factors.solve(draws))


def reached(model: Model, read: Mask) -> Mask:
    """Tell which terms depend only on parameters that some read term depends on too."""
    uses = abs(model.parameters.matrix)
    return np.asarray(uses @ (read @ uses == 0) == 0)


def tied_estimate(
    model: Model, coeffs: Floats, scatter: Floats, known: Mask, gaps: Floats, **fields: Any
) -> Estimate:
    """Return the estimate with its parameters, their covariance, and the verdict on the ties.

    Args:
        scatter: Bootstrap replicates of the coefficients.
        known: Which of them the data determine.
        gaps: What the ties leave unexplained of each term's own value, and then its replicates. All are 0
            for a term that was not read.
    """
    free, regression = model.parameters, Regression(model, np.where(known, model.magnitudes, np.inf))
    replicates = regression.parameters(scatter)
    determined = known @ abs(free.matrix) > 0
    stds = np.where(known, scatter.std(axis=1), np.inf)
    estimate = Estimate(
        coeffs,
        stds,
        _covariance(model, scatter, known),
        parameters=np.where(determined, regression.parameters(coeffs), free.nominal),
        parameter_stds=np.where(determined, replicates.std(axis=1), np.inf),
        **fields,
    )
    spread = gaps[:, 1:].std(axis=1)
    gap_stds = np.where(gaps.any(axis=1), spread * (spread > _UNTIED * stds), np.inf)
    verdict = tie_verdict(model, coeffs, stds, gaps[:, 0], gap_stds)
    estimate = estimate.with_data(
        {"bias": estimate.bias + verdict.bias, **verdict.data}, findings=verdict.findings
    )
    beyond = term_finding(
        "beyond_bound",
        "The coefficients of {} exceed the model's bound. The evolution times were chosen for that bound, so "
        "any of the values may be wrong. analyze(result.record, method='fit') tries wider bounds on the same "
        "shots.",
        model,
        beyond_bound(estimate, model),
    )
    return estimate.with_data({}, findings=beyond)


def _covariance(model: Model, scatter: Floats, known: Mask) -> csr_array:
    """Coefficients count as independent unless they share a parameter."""
    uses = diags_array(1.0 * known) @ abs(model.parameters.matrix)
    rows, columns = (uses @ uses.T).nonzero()
    centred = scatter - scatter.mean(axis=1, keepdims=True)
    entries = [
        centred[row] @ centred[column] / scatter.shape[1] for row, column in zip(rows, columns, strict=True)
    ]
    shared = csr_array((entries, (rows, columns)), shape=(model.num_terms,) * 2)
    return csr_array(shared + diags_array(np.where(known, 0.0, np.inf)))
