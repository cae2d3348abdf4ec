"""A rough χ² = Σ N (y − μ)², cheap enough to descend from hundreds of starting points.

Here y is a reading and N its shots. The prediction μ = c ⟨O⟩ e^{−γt} + m (1 − e^{−γt}) has one contrast c for
all readings, and fades at one rate γ from the ideal ⟨O⟩ towards the mean m of its observed curve. A
coefficient whose bound is real knowledge adds its prior, ((θ − nominal) / bound)².
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...theory.layout import Floats
from .curves import Curves
from .rough import RoughPredictor
from .space import Space

_DENSE_ENTRIES = 2_000_000  # up to here a dense Jacobian is the faster one
# Two minima are one if the linear model puts less than this χ², plus this share of the cost, between them.
_SAME_CHI2 = 4
_SAME_SHARE = 0.02
# A descent ends when a step promises less than this χ², plus this share of the cost.
_LEAST_GAIN = 0.02
_LEAST_SHARE = 1e-4
_ITERATIONS = 25
# It is given up when so many more steps like the last would not bring it within a factor of its competitor.
_STEPS_TO_CATCH_UP = 12
_COMPETITOR_FACTOR = 2
# Levenberg's damping, as a share of the mean curvature. It falls after a gain, and else rises.
_FIRST_DAMPING = 1e-3
_DAMPING_AFTER_FAILURE = 1e-2
_DAMPING_FACTOR = 10
_LEAST_DAMPING = 1e-9
# Derivatives that take this many rough seconds serve for several steps, while each gains a share of the last.
_COSTLY = 0.05
_STEPS_PER_JACOBIAN = 4
_FAIR_GAIN = 0.2
_COSTLY_GAIN = 1.0  # such a descent ends at a larger promise, or within a minimum that is known


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a descent ended, with the weighted residuals and derivatives there."""

    point: Floats
    cost: float
    residuals: Floats
    jacobian: Floats | csr_array

    def times(self, signs: Floats) -> Minimum:
        """Return the copy of this minimum with other signs, which no prediction sees."""
        if (signs > 0).all():
            return self
        return Minimum(signs * self.point, self.cost, self.residuals, self.jacobian @ diags_array(signs))

    def coincides(self, other: Minimum) -> bool:
        """Tell whether the two differ only by noise, or in directions that the data leave free."""
        changes = (minimum.jacobian @ (other.point - self.point) for minimum in (self, other))
        return all(change @ change < _SAME_CHI2 + _SAME_SHARE * self.cost for change in changes)


class Landscape:
    """The rough χ² of some curves.

    Attributes:
        flat: The cost of predicting each curve by its mean.
        scales: The change in each parameter that moves a reading by about 1.
    """

    def __init__(self, space: Space, curves: Curves) -> None:
        self.space = space
        self.curves = curves
        self.max_time = curves.times.max() + space.layout.centre[space.offset]
        self.flat = float(((curves.observed - curves.mixing @ curves.levels) ** 2).sum())
        self._predict = RoughPredictor(space, curves.rows, self.max_time)

        # A coefficient θ turns a reading by 2θt.
        self.scales = np.full(space.layout.size, 0.5 / self.max_time)
        self.scales[space.offset] = 0.5 / space.model.magnitudes.max()
        self.scales[space.contrast] = 1.0
        dense = len(curves.rows) * space.dynamics.num_values <= _DENSE_ENTRIES
        self._to_values = space.to_values.toarray() if dense else space.to_values
        self._priors = np.diag(1 / space.layout.width)[np.isfinite(space.layout.width)]
        self._own_columns = np.eye(space.layout.size)[[space.contrast, space.fading]]

    def ideal_means(self, point: Floats) -> Floats | None:
        """Return the ⟨O⟩ at a point, or None if it is too costly to predict."""
        ideal = self._predict(point, jacobian=False)
        return None if ideal.saturated else ideal.means

    def cost(self, point: Floats) -> float:
        """Return the cost alone. It is infinite if the point is too costly to predict."""
        if (means := self.ideal_means(point)) is None:
            return np.inf
        return float((self._residuals(point, means) ** 2).sum())

    def _residuals(self, point: Floats, means: Floats) -> Floats:
        curves = self.curves
        kept = np.exp(-point[self.space.fading] * curves.times)
        predicted = curves.levels + kept * (point[self.space.contrast] * means - curves.levels)
        pulls = self._priors @ (self.space.layout.centre - point)
        return np.concatenate([curves.observed - curves.mixing @ predicted, pulls])

    def evaluate(self, point: Floats) -> Minimum | None:
        """Return the cost, derivatives and residuals at a point, or None if it is too costly to predict."""
        ideal = self._predict(point)
        if ideal.jacobian is None:
            return None
        curves = self.curves
        contrast = point[self.space.contrast]
        kept = np.exp(-point[self.space.fading] * curves.times)
        by_fading = curves.times * (curves.levels - contrast * ideal.means)
        own = np.column_stack([ideal.means, by_fading])
        by_values = contrast * (ideal.jacobian @ self._to_values)
        if isinstance(by_values, np.ndarray):
            weighted = curves.mixing @ ((by_values + own @ self._own_columns) * kept[:, None])
            jacobian = np.vstack([weighted, self._priors])
        else:
            weighted = curves.mixing @ (
                (by_values + csr_array(own) @ csr_array(self._own_columns)) * kept[:, None]
            )
            jacobian = vstack([weighted, csr_array(self._priors)], format="csr")
        residuals = self._residuals(point, ideal.means)
        return Minimum(point, float(residuals @ residuals), residuals, jacobian)

    def descend(self, start: Floats, known: Sequence[Minimum] = ()) -> Minimum | None:
        """Run Levenberg-Marquardt, and give up early where progress is too slow to reach the best `known`."""
        competitor = min((minimum.cost for minimum in known), default=np.inf)
        before = self.space.work
        if (here := self.evaluate(self._within(start))) is None:
            return None
        costly = self.space.guided and self.space.work - before > _COSTLY
        damping = _FIRST_DAMPING
        for _ in range(_ITERATIONS):
            step = self._step(here, damping)
            left = here.residuals - here.jacobian @ step
            if here.cost - left @ left < (_COSTLY_GAIN if costly else _LEAST_GAIN) + _LEAST_SHARE * here.cost:
                break
            if costly and any(other.cost <= here.cost and other.coincides(here) for other in known):
                break
            trial = (
                self._linearised_step(here, damping)
                if costly
                else self.evaluate(self._within(here.point + step))
            )
            if trial is None or (gain := here.cost - trial.cost) <= 0:
                damping = max(_DAMPING_FACTOR * damping, _DAMPING_AFTER_FAILURE)
                continue
            here = trial
            damping /= _DAMPING_FACTOR
            if here.cost - _STEPS_TO_CATCH_UP * gain > _COMPETITOR_FACTOR * competitor:
                break
        return here

    def _linearised_step(self, here: Minimum, damping: float) -> Minimum | None:
        """Step on with the same derivatives while that pays. Return None if even the first step fails."""
        reached, gain = here, 0.0
        for _ in range(_STEPS_PER_JACOBIAN):
            point = self._within(reached.point + self._step(reached, damping))
            if (means := self.ideal_means(point)) is None:
                break
            residuals = self._residuals(point, means)
            last, gain = gain, reached.cost - float(residuals @ residuals)
            if gain > 0:
                reached = replace(here, point=point, cost=reached.cost - gain, residuals=residuals)
            if gain < max(_FAIR_GAIN * last, _LEAST_GAIN + _LEAST_SHARE * here.cost):
                break
        return None if reached is here else self.evaluate(reached.point)

    def _within(self, point: Floats) -> Floats:
        return point.clip(self.space.layout.lower, self.space.layout.upper)

    def _step(self, here: Minimum, damping: float) -> Floats:
        """Solve (JᵀJ + λ) δ = Jᵀr in the units of `scales`, without the parameters that a limit holds."""
        layout = self.space.layout
        gradient = here.jacobian.T @ here.residuals
        held = np.where(gradient > 0, here.point >= layout.upper, here.point <= layout.lower)
        scales = np.where(held, 0.0, self.scales)
        hessian = dense_gram(here.jacobian) * np.outer(scales, scales)
        ridge = (damping + _LEAST_DAMPING) * (hessian.diagonal().mean() + 1)
        return np.asarray(scales * np.linalg.solve(hessian + ridge * np.eye(len(scales)), scales * gradient))


def dense_gram(jacobian: Floats | csr_array) -> Floats:
    """Return JᵀJ as an array."""
    product = jacobian.T @ jacobian
    return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())
