"""Shot noise: turn correlated readings into residuals z = W (observed − predicted) of unit variance.

A pair's product often repeats what its two single outcomes said, and neighbours' outcomes correlate.
Each row therefore keeps only what a linear regression on the rows before it does not predict. That makes
WᵀW a sparse approximation of the inverse covariance, as in a truncated Cholesky factorisation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from .readings import Floats, Readings

# The two qubits' values in the four outcomes of a pair.
_FIRST = np.array([1.0, 1.0, -1.0, -1.0])[:, None]
_SECOND = np.array([1.0, -1.0, 1.0, -1.0])[:, None]
_PSEUDOCOUNT = 0.5  # Jeffreys' half count for each outcome, so that no weight is infinite


@dataclass(frozen=True, eq=False)
class Whitening:
    """The matrix W, and the moments of z² under the prediction.

    Attributes:
        expected: The mean of z². It is under 1 where an outcome is nearly certain.
        spread: The variance of z².
    """

    matrix: csr_array
    expected: Floats
    spread: Floats


def plain_whitening(readings: Readings) -> Whitening:
    """Weigh by the shots alone, for use while the predictions are still far off."""
    used = (readings.shots > 0).astype(float)
    return Whitening(csr_array(diags_array(np.sqrt(readings.shots))), used, 2 * used)


def whitening(readings: Readings, means: Floats, *, smoothing: float = 0.0) -> Whitening:
    """Weigh by the predicted distribution of outcomes, with `smoothing` added to each probability."""
    shots = np.maximum(readings.shots, 1)
    floor = _PSEUDOCOUNT / shots + smoothing

    # One shot's variance and fourth moment, and the smoothed variance that the weights assume.
    clipped = means.clip(-1, 1)
    variance = 1 - clipped**2
    fourth = variance * (1 + 3 * clipped**2)
    assumed = 1 - (clipped / (1 + 2 * floor)) ** 2

    # A pair with outcomes a and b has the distribution (1 + a⟨a⟩ + b⟨b⟩ + ab⟨ab⟩)/4.
    pair, first, second = readings.pairs
    exact = (1 + _FIRST * means[first] + _SECOND * means[second] + _FIRST * _SECOND * means[pair]).clip(0)
    exact /= exact.sum(axis=0)
    smoothed = (exact + floor[pair]) / (1 + 4 * floor[pair])
    a, b, ab = ((smoothed * outcome).sum(axis=0) for outcome in (_FIRST, _SECOND, _FIRST * _SECOND))
    var_a = 1 - a**2
    var_b = 1 - b**2
    cov = ab - a * b
    determinant = var_a * var_b - cov**2

    # Regress ab on a and b. The variance that is left is 16 / Σ 1/p.
    on_first = ((b - ab * a) * var_b - (a - ab * b) * cov) / determinant
    on_second = ((a - ab * b) * var_a - (b - ab * a) * cov) / determinant
    assumed[pair] = 16 / (1 / smoothed).sum(axis=0)
    variance[pair], fourth[pair] = _moments(exact, _FIRST * _SECOND - on_first * _FIRST - on_second * _SECOND)

    # Regress each qubit on one neighbour before it. On a chain, that removes the correlation.
    single, link = np.unique(second, return_index=True)
    on_neighbour = (cov / var_a)[link]
    assumed[single] = (determinant / var_a)[link]
    variance[single], fourth[single] = _moments(exact[:, link], _SECOND - on_neighbour * _FIRST)

    size = len(readings)
    rows = np.concatenate([np.arange(size), pair, pair, single]).astype(np.int32)
    columns = np.concatenate([np.arange(size), first, second, first[link]]).astype(np.int32)
    entries = np.concatenate([np.ones(size), -on_first, -on_second, -on_neighbour])
    entries *= np.sqrt(readings.shots / assumed)[rows]
    used = readings.shots > 0
    expected = variance / assumed * used
    kurtosis = (fourth - 3 * variance**2) / (shots * assumed**2) * used
    if (stds := readings.rows.settings.stds) is not None:
        # A table's own errors stand for shot noise. Each of its rows is a setting of its own.
        stated = np.flatnonzero(np.isfinite(stds[readings.rows.setting]) & used)
        entries[stated] = 1 / stds[readings.rows.setting[stated]]
        expected[stated], kurtosis[stated] = 1.0, 0.0
    return Whitening(
        csr_array((entries, (rows, columns)), shape=(size, size)), expected, 2 * expected**2 + kurtosis
    )


def _moments(probabilities: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """Return the second and fourth central moments."""
    squares = (outcomes - (probabilities * outcomes).sum(axis=0)) ** 2
    return (probabilities * squares).sum(axis=0), (probabilities * squares**2).sum(axis=0)
