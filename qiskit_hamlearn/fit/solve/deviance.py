"""A measure of misfit that can be compared between fits, and trusted far out in the tails.

The fit's own weights are smoothed by its misfit. Here a mean y of N shots, with the prediction μ, has the
deviance residual ±√(2N KL(y ‖ μ)), which is close to normal even where an outcome is rare.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import rel_entr

from ...model.model import Model
from ...records.record import Record
from ...theory.readings import Floats
from ...theory.theory import Theory
from ..data import Data, Window
from .polish import Polished
from .quality import quality_of

# No device is as certain as a model can be, so each outcome gets this probability and one count more.
_LEAST_PROBABILITY = 1e-3
# A fit that leaves more than this share of the signal unexplained has missed the curves.
_GROSS_SHARE = 0.04

Solve = Callable[[Record, Model, Data], tuple[Theory, Polished, list[str]]]
"""The whole search and the final fit, with its warnings."""


def deviations(window: Window, predicted: Floats) -> Floats:
    """Return how many standard errors each reading lies from its prediction; 0 where nothing was read."""
    readings = window.readings
    if (stds := readings.rows.settings.stds) is not None:
        return np.abs(window.observed - predicted) / stds[readings.rows.setting] * (readings.shots > 0)
    floor = _LEAST_PROBABILITY + 1 / np.maximum(readings.shots, 1)
    seen = (1 + window.observed) / 2
    expected = (1 + predicted.clip(-1, 1)) / 2
    # Only towards what was seen, so that the floor never counts against a reading.
    expected += np.clip(seen - expected, -floor * (expected > 0.5), floor * (expected < 0.5)) * np.abs(
        predicted.clip(-1, 1)
    )
    expected = expected.clip(1e-12, 1 - 1e-12)
    divergence = rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected)
    return np.sqrt(2 * readings.shots * divergence.clip(0))


def excess(window: Window, predicted: Floats) -> float:
    """Return the mean squared deviation, less the 1 that noise gives, but at least that mean's own noise."""
    count = np.count_nonzero(window.readings.shots)
    return max(float((deviations(window, predicted) ** 2).sum()) / count - 1, (2 / count) ** 0.5)


@dataclass(frozen=True, eq=False)
class Attempt:
    """Data, and the best that a theory made of them."""

    data: Data
    theory: Theory
    polished: Polished
    doubts: list[str]

    @property
    def window(self) -> Window:
        return self.polished.solution.window

    @cached_property
    def bad(self) -> bool:
        """Whether the misfit is significant."""
        return quality_of(self.theory, self.polished.solution).bad

    @cached_property
    def excess(self) -> float:
        return excess(self.window, self.polished.solution.point.forecast.means)

    @property
    def gross(self) -> bool:
        """Whether the fit has missed the curves, judged against each site's own mean as the prediction."""
        rows, shots = self.window.readings.rows, self.window.readings.shots
        centres = np.bincount(rows.site, shots * self.window.observed) / np.maximum(
            np.bincount(rows.site, shots), 1
        )
        return self.bad and self.excess > _GROSS_SHARE * excess(self.window, centres[rows.site])
