"""The fit so far: a minimum of χ², its normal approximation, and the minima that compete with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..experiment.findings import Finding
from ..model.model import Model
from ..theory.covariance import Covariance, inverse_hessian, prior_precision
from ..theory.effects.base import Effect
from ..theory.layout import Floats, Mask
from ..theory.normal import Hessian, gram
from ..theory.theory import Theory
from .data import Dataset, Window
from .solve.comparison import choose, delta_cost, refine_on, spread_of, tolerance_for, widened_stds
from .solve.descent import Solution
from .solve.deviance import excess, gross_misfits
from .solve.errors import Errors, errors_of
from .solve.quality import Quality, quality_of

# Two minima have a coefficient in common if it is within so many standard errors, and radians at the end.
_SAME_IN_STDS = 4
_SAME_ANGLE = 0.3


class Competitor(NamedTuple):
    """The free coefficients at another minimum, and how far its χ² lies above the best."""

    coeffs: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """Data, and the best that a theory has made of them.

    The theory's model may be larger than the user's: it may have wider bounds, or decay that was added.

    Attributes:
        tolerance: The truncation error of the predicted means.
        shift: How far that error may still move each parameter.
        competitors: Other minima that fit about as well.
        searched: Whether a global search has chosen the minimum, and `exhaustive` whether it was whole.
        declined: Candidate effects that have been tested at this minimum.
        with_rejected: If readings were left out or discounted since they misfit, the fit that has them.
        failed_at: For each qubit under control, the first time that the model did not explain, or infinity.
        verdict: Whether the data misfit, where a test of the device's own replaces that of χ².
        findings: From the way to this minimum.
        diagnosed: Whether the cause of a misfit is known, so that no further remedy is tried.
    """

    data: Dataset
    theory: Theory
    solution: Solution
    tolerance: float
    shift: Floats | float = 0.0
    competitors: tuple[Competitor, ...] = ()
    searched: bool = False
    exhaustive: bool = True
    declined: tuple[type[Effect], ...] = ()
    with_rejected: Posterior | None = None
    failed_at: Floats | None = None
    verdict: bool | None = None
    findings: tuple[Finding, ...] = ()
    diagnosed: bool = False

    @staticmethod
    def among(data: Dataset, theory: Theory, solutions: list[Solution]) -> Posterior:
        """Return the best of some minima of the same readings, with those that compete."""
        best, others = choose(theory, solutions)
        return Posterior(data, theory, best, tolerance_for(data)).competing_with(others)

    def competing_with(self, others: Iterable[Solution]) -> Posterior:
        """Add minima of the same readings to the competitors."""
        others = list(others)
        costs = delta_cost(self.theory, [self.solution, *others])
        more = (
            Competitor(o.parameters[self.theory.coeffs], c - costs[0])
            for o, c in zip(others, costs[1:], strict=True)
        )
        return replace(self, competitors=(*self.competitors, *more))

    @property
    def parameters(self) -> Floats:
        return self.solution.parameters

    @property
    def coeffs(self) -> Floats:
        """The coefficient of each of the theory's terms."""
        return self.theory.coefficients(self.parameters)

    @property
    def window(self) -> Window:
        """The readings that were fitted. They end early where later times are too costly to predict."""
        return self.solution.window

    @property
    def used(self) -> Dataset:
        return self.data.until(self.window.max_time)

    def moved(self, theory: Theory, solution: Solution) -> Posterior:
        """Return the fit at a nearby minimum, perhaps of another theory.

        A competitor moves along in the coefficients that it has in common with the best, up to their signs.
        """
        old, new = self.parameters[self.theory.coeffs], solution.parameters[theory.coeffs]
        near = np.minimum(
            _SAME_IN_STDS * widened_stds(self.solution)[self.theory.coeffs],
            _SAME_ANGLE / self.window.max_time,
        )

        def along(coeffs: Floats) -> Floats:
            return coeffs + np.sign(coeffs * old) * (new - old) * (
                np.abs(np.abs(coeffs) - np.abs(old)) <= near
            )

        others = self.competitors if len(old) == len(new) else ()
        competitors = tuple(other._replace(coeffs=along(other.coeffs)) for other in others)
        return replace(self, theory=theory, solution=solution, shift=0.0, competitors=competitors)

    def extend(
        self, *, model: Model | None = None, effects: Iterable[type[Effect]] | None = None
    ) -> Posterior:
        """Fit the same readings with another model or other effects, from where this fit ended."""
        theory, start = self.theory.recast(self.parameters, model=model, effects=effects)
        fit = self.moved(theory, refine_on(theory, self.window, start, self.tolerance))
        return replace(fit, with_rejected=None, verdict=None)

    def with_widths(self, width: Floats) -> Posterior:
        """Return the same minimum, with the error bars that priors of other widths give."""
        if (width == self.theory.layout.width).all():
            return self
        theory = self.theory.fixing(self.theory.layout.fixed)
        theory.layout.width = width
        stds = np.sqrt(inverse_hessian(theory.layout, self.solution.point.hessian).variances())
        return replace(self, theory=theory, solution=replace(self.solution, stds=stds))

    @property
    def tested(self) -> Posterior:
        """The fit by which the model is judged."""
        return self.with_rejected or self

    @cached_property
    def quality(self) -> Quality:
        return quality_of(self.theory, self.solution)

    @property
    def bad(self) -> bool:
        """Whether the misfit is significant."""
        if self.verdict is not None:
            return self.verdict
        return self.tested.quality.bad or (
            self.failed_at is not None and bool(np.isfinite(self.failed_at).any())
        )

    @cached_property
    def excess(self) -> float:
        """The mean squared deviance residual beyond shot noise, which can be compared between fits."""
        return excess(self.tested.window, self.tested.solution.point.forecast.means)

    @cached_property
    def _gross(self) -> tuple[bool, Mask]:
        return gross_misfits(self.tested.window, self.tested.solution.point.forecast.means)

    @property
    def gross(self) -> bool:
        """Whether the fit has missed the curves as a whole."""
        return self.bad and self._gross[0]

    @property
    def gross_qubits(self) -> Mask:
        """The qubits whose own curves it has missed."""
        return self._gross[1] & np.isin(np.arange(len(self._gross[1])), self.tested.quality.bad_qubits)

    @cached_property
    def errors(self) -> Errors:
        return errors_of(self.theory, self.solution, self.data)

    @cached_property
    def spread(self) -> Floats:
        """How far the likely competitors lie from each parameter, where the search was not whole."""
        return spread_of(self.theory, self.solution, self.competitors)

    @cached_property
    def local_stds(self) -> Floats:
        """Each parameter's standard error within this minimum. It is infinite if the data leave it free."""
        widened = self.quality.widening * self.solution.stds * self.quality.bad
        return np.where(self.theory.layout.fixed, 0.0, np.maximum(self.errors.stds, widened))

    @cached_property
    def stds(self) -> Floats:
        """The same, with the spread of the competing minima."""
        return np.hypot(self.local_stds, self.spread)

    def covariance(self, extra: Floats | float = 0.0) -> Covariance:
        """Return the covariance of all parameters, with further variances that checks have found."""
        hessian = self.solution.point.hessian
        precision = prior_precision(self.theory.layout, hessian)
        return Covariance(hessian.matrix, precision, self.quality.widening**2, extra)

    def of_settings(self, chosen: Mask) -> tuple[Floats, Floats]:
        """Return the free coefficients and their errors from some settings alone, to first order."""
        layout, window = self.theory.layout, self.window
        rows = np.flatnonzero(chosen[window.settings][window.readings.rows.setting])
        jacobian = self.solution.point.jacobian[rows]
        inverse = inverse_hessian(layout, Hessian(gram(jacobian)))
        step = inverse.solve(jacobian.T @ self.solution.residuals[rows])
        return (self.parameters + step)[self.theory.coeffs], np.sqrt(inverse.variances())[self.theory.coeffs]

    def variance(self, jacobian: csr_array) -> Floats:
        """Return the variance of each quantity whose gradient by the parameters is a row of `jacobian`."""
        return self.covariance().variance(jacobian)
