"""What earlier shots have told of a model, for the planner of the next ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# The largest standard error times a time, in radians, up to which that time has no alias.
_SAFE_ANGLE = 0.15


@dataclass(frozen=True, eq=False)
class Belief:
    """The posterior of the earlier shots, as independent normal errors.

    Attributes:
        values: Of the model's free parameters.
        stds: Their standard errors, and `term_stds` those of the coefficients. Both are finite.
        rates: Of the model's dissipators, with NaN for an unknown one.
        shots: How many shots are behind it.
        joined: Whether the new shots will be fitted as one run with those, and may rely on their short times.
    """

    values: NDArray[np.float64]
    stds: NDArray[np.float64]
    term_stds: NDArray[np.float64]
    rates: NDArray[np.float64]
    shots: int
    joined: bool

    @property
    def reach(self) -> float:
        """The longest time whose phases the earlier shots foretell, or 0 if the new ones must stand alone."""
        return _SAFE_ANGLE / float(self.term_stds.max()) if self.joined else 0.0

    def after(self, stds: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the coefficients' errors with new shots, which alone would give these."""
        return np.asarray((self.term_stds**-2 + stds**-2) ** -0.5)
