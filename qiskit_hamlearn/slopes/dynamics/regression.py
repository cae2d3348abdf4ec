"""Coefficients from slopes that are mixed and bent, as in a record that was not planned for them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import diags_array

from ...experiment.estimate import Estimate, Floats
from ...model.model import Model
from ..sharing import Regression, reached
from .theory import Response, SlopeTheory

# Newton's method ends at a step of this many standard errors, and gives up after so many steps.
_SETTLED = 0.05
_MOST_STEPS = 12
# Its longest step, as a share of a coefficient's range. A longer one may jump past the signal's peak.
_LONGEST_STEP = 0.5
# Values differ beyond this many standard errors. Fewer would raise doubts about roots that are right.
_DISTINCT = 4.0

_ONLY_THE_FIT = (
    "These data were not planned for method='chebyshev', and their times are too long to estimate this "
    "model's slopes. Measure at shorter times, or try method='fit'."
)


class Root(NamedTuple):
    """A solution, the regression that is linearised about it, and whether the fit had to point to it."""

    coeffs: Floats
    regression: Regression
    response: Response
    guided: bool = False


def tamed(model: Model, coeffs: Floats) -> Floats:
    """Keep wild estimates from the predictions, whose cost grows quickly with the coefficients."""
    return np.clip(coeffs, -2 * model.magnitudes, 2 * model.magnitudes)


@dataclass(frozen=True, eq=False)
class SlopeEquations:
    """W f(θ) = `slopes`, for the polynomials' weights W and the predicted values f of the rows.

    Attributes:
        noise: The standard errors of the slopes.
        read: The terms that have a slope.
        values: The measured values of the rows.
    """

    model: Model
    theory: SlopeTheory
    slopes: Floats
    noise: Floats
    read: NDArray[np.bool_]
    values: Floats

    def solve(self, guide: Callable[[], Estimate]) -> Root:
        """Solve by Newton's method.

        A signal that has begun to turn back gives one slope for two coefficients. Only where that leaves
        a doubt is the `guide` asked, an estimate from the whole dynamics.
        """
        root = self._newton(self.model.nominal)
        if root is not None and self._follows(root) and not self._has_competitor(root):
            return root
        try:
            hint = guide()
        except ValueError as error:
            raise ValueError(_ONLY_THE_FIT) from error
        known = reached(self.model, self.read) & np.isfinite(hint.stds)
        if (guided := self._step(np.where(known, hint.coeffs, self.model.nominal))) is None:
            raise ValueError(_ONLY_THE_FIT)
        return root if root is not None and self._same(root, guided) else guided._replace(guided=True)

    def _step(self, coeffs: Floats) -> Root | None:
        coeffs, weights = tamed(self.model, coeffs), self.theory.weights
        if (response := self.theory.respond(coeffs)) is None:
            return None
        mixing = weights @ response.jacobian + diags_array(~self.read * 1.0)
        regression = Regression(self.model, self.noise, mixing)
        step = regression(self.slopes - np.where(self.read, weights @ response.values, coeffs))
        return Root(coeffs + step, regression, response)

    def _newton(self, coeffs: Floats) -> Root | None:
        for _ in range(_MOST_STEPS):
            if (root := self._step(coeffs)) is None:
                break
            step = root.coeffs - coeffs
            if (np.abs(step) <= _SETTLED * self.noise).all():
                return root
            coeffs = coeffs + step / max(1, np.abs(step / self.model.magnitudes).max() / _LONGEST_STEP)
        return None

    def _follows(self, root: Root) -> bool:
        """Tell whether the signals are those that a root predicts, node by node."""
        gaps = np.abs(self.theory.pooling @ (self.values - root.response.values))
        stds = np.minimum(self.noise, self.model.bounds)
        return bool((gaps <= _DISTINCT * node_spread(self.theory, root.response, stds)).all())

    def _has_competitor(self, root: Root) -> bool:
        """Tell whether a search from the bounds ends on another root that is as good."""
        model = self.model
        competitor = self._newton(model.nominal + model.bounds * np.sign(root.coeffs - model.nominal))
        if competitor is None or self._same(root, competitor):
            return False
        allowed = np.abs(competitor.coeffs - model.nominal) <= model.bounds + _DISTINCT * self.noise
        return bool(allowed.all()) and self._follows(competitor)

    def _same(self, first: Root, second: Root) -> bool:
        """Tell whether two roots are within the slopes' noise, as the first one's response sees it."""
        change = self.theory.weights @ (first.response.jacobian @ (second.coeffs - first.coeffs))
        return bool((np.abs(change) <= self.noise)[self.read].all())


def node_spread(theory: SlopeTheory, response: Response, stds: Floats) -> Floats:
    """Return how far a node may lie from its prediction by shot noise, its own and the coefficients'."""
    return np.asarray(
        np.sqrt(1 / theory.node_shots + (theory.pooling @ response.jacobian).power(2) @ stds**2)
    )
