"""Goodness of fit: χ² = Σ z², overall and over the readings of each qubit.

With few shots, or outcomes that are nearly certain, z² has neither the mean 1 nor the variance 2. So χ²
is compared with the scaled χ² distribution that has its predicted mean and variance (Satterthwaite).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ...experiment.significance import ALPHA
from ...theory.readings import Floats
from ...theory.theory import Theory
from ..data import Dataset
from .descent import Solution, descend

# What whitening leaves of the correlations between one shot's readings widens the spread of χ².
_WIDENING = 1.3
_LEAST_FREEDOM = 0.5  # the share of the readings that is left at least, however many parameters there are
_NO_NOISE = 1e-3  # an expected χ² under which every outcome is certain
# A misfit is called late if the first half, quarter or eighth of the times, but at least so many, leave
# less than this excess in χ²/dof, and less than this share of the whole fit's excess.
_FEWEST_TIMES = 4
_EARLY_EXCESS = 0.5
_EARLY_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class Quality:
    """χ² per degree of freedom, and the chance of so large a value under the model.

    Attributes:
        bad_qubits: Those whose misfit is significant among all qubits, the worst first.
    """

    reduced_chi2: float
    p_value: float
    qubit_chi2: Floats
    bad_qubits: NDArray[np.int64]

    @property
    def bad(self) -> bool:
        return self.p_value < ALPHA.misfit or self.bad_qubits.size > 0

    @property
    def widening(self) -> float:
        """The factor on all errors. Under a misfit, the observed scatter tells more than shot noise."""
        return float(np.sqrt(np.nanmax([1.0, self.reduced_chi2]))) if self.bad else 1.0


def quality_of(theory: Theory, solution: Solution) -> Quality:
    """Compare the squared residuals with their predicted mean and spread."""
    readings = solution.window.readings
    noise = solution.point.whitening
    rows = readings.rows
    # Errors of preparation and readout, held by priors and limits, use up next to no freedom.
    # Nor does a rate that is held at 0.
    fitted = ~theory.layout.fixed & (solution.parameters > theory.layout.lower)
    freedom = max(_LEAST_FREEDOM, 1 - fitted[theory.own].sum() / max(1.0, noise.expected.sum()))
    columns = np.array([solution.residuals**2, freedom * noise.expected, _WIDENING * noise.spread])

    reduced, p_value = _test(columns.sum(axis=1))
    by_support = np.array([np.bincount(rows.support, column, len(rows.supports)) for column in columns])
    qubit_chi2, qubit_p = _test(by_support @ readings.qubits_of_supports)
    bad = np.flatnonzero(qubit_p < ALPHA.misfit / len(qubit_p))
    return Quality(float(reduced), float(p_value), qubit_chi2, bad[np.argsort(-qubit_chi2[bad])])


def good_until(
    theory: Theory, data: Dataset, solution: Solution, quality: Quality, *, tolerance: float
) -> float:
    """Return a time up to which a fit of its own explains the data far better than the whole fit, or 0."""
    times = data.times[data.times <= solution.window.max_time]
    for count in (len(times) // 2, len(times) // 4, len(times) // 8):
        if count >= _FEWEST_TIMES:
            window = data.window(times[count - 1])
            early = quality_of(theory, descend(theory, window, solution.parameters, tolerance=tolerance))
            if not early.bad or early.reduced_chi2 - 1 < min(
                _EARLY_EXCESS, _EARLY_SHARE * (quality.reduced_chi2 - 1)
            ):
                return window.max_time
    return 0.0


def _test(sums: Floats) -> tuple[Floats, Floats]:
    """Match a scaled χ² distribution to the mean and spread. Return the reduced χ² and its p-value."""
    observed, expected, spread = sums
    # One more unit in each keeps the test sane where every outcome is certain.
    scale = (spread + 2) / (2 * (expected + 1))
    reduced = np.divide(
        observed, expected, out=np.full(np.shape(observed), np.nan), where=expected > _NO_NOISE
    )
    return reduced, chdtrc((expected + 1) / scale, observed / scale)
