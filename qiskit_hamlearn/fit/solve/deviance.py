"""A measure of misfit that can be compared between fits, and trusted far out in the tails.

The fit's own weights are smoothed by its misfit. Here a mean y of N shots, with the prediction μ, has the
deviance residual ±√(2N KL(y ‖ μ)), which is close to normal even where an outcome is rare.
"""

from __future__ import annotations

import numpy as np
from scipy.special import rel_entr

from ...theory.layout import Mask
from ...theory.readings import Floats
from ..data import Window

# No device is as certain as a model can be, so each outcome gets this probability and one count more.
_LEAST_PROBABILITY = 1e-3
# A fit that leaves more than this share of the signal unexplained has missed the curves.
_GROSS_SHARE = 0.04


def deviations(window: Window, predicted: Floats) -> Floats:
    """Return how many standard errors each reading lies from its prediction; 0 where nothing was read."""
    readings = window.readings
    floor = _LEAST_PROBABILITY + 1 / np.maximum(readings.shots, 1)
    seen = (1 + window.observed.clip(-1, 1)) / 2
    expected = (1 + predicted.clip(-1, 1)) / 2
    # Only towards what was seen, so that the floor never counts against a reading.
    expected += np.clip(seen - expected, -floor * (expected > 0.5), floor * (expected < 0.5)) * np.abs(
        predicted.clip(-1, 1)
    )
    expected = expected.clip(1e-12, 1 - 1e-12)
    divergence = rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected)
    sizes = np.sqrt(2 * readings.shots * divergence.clip(0))
    if (stds := readings.rows.settings.stds) is None:
        return sizes
    stated = np.abs(window.observed - predicted) / stds[readings.rows.setting] * (readings.shots > 0)
    return np.where(np.isnan(stated), sizes, stated)


def excess(window: Window, predicted: Floats) -> float:
    """Return the mean squared deviation, less the 1 that noise gives, but at least that mean's own noise."""
    count = np.count_nonzero(window.readings.shots)
    return max(float((deviations(window, predicted) ** 2).sum()) / count - 1, (2 / count) ** 0.5)


def gross_misfits(window: Window, predicted: Floats) -> tuple[bool, Mask]:
    """Tell whether a fit has missed the curves, and on which qubits. The signal is each mean's scatter."""
    readings = window.readings
    rows, shots = readings.rows, readings.shots
    centres = np.bincount(rows.support, shots * window.observed) / np.maximum(
        np.bincount(rows.support, shots), 1
    )
    squares = np.array(
        [deviations(window, means) ** 2 - (shots > 0) for means in (predicted, centres[rows.support])]
    )
    misfit, signal = squares @ readings.qubits_of_supports[rows.support]
    whole = excess(window, predicted) > _GROSS_SHARE * excess(window, centres[rows.support])
    return whole, misfit > _GROSS_SHARE * signal
