"""From a posterior and the verdict of its checks to what the fit returns."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..experiment.estimate import Allowance, Estimate, listing
from ..experiment.findings import Finding
from ..model.model import Model
from ..theory.layout import Floats
from ..theory.prediction import FittedDynamics, RunDynamics
from ..theory.theory import Theory, TooCostlyError
from .missing import Missing
from .posterior import Posterior
from .solve.comparison import COMPETING_MARGIN

_MOST_COMPETITORS = 24  # that a prediction tries
_UNSEEN_DRAWS = 4


@dataclass(frozen=True, eq=False)
class Judged:
    """A fit, with what its checks have found."""

    fit: Posterior
    allowance: Allowance = field(default_factory=Allowance)
    missing: Missing = field(default_factory=Missing)

    def adding(self, item: Finding | Allowance | Missing) -> Judged:
        if isinstance(item, Missing):
            return replace(self, missing=self.missing + item)
        allowance = Allowance(findings=(item,)) if isinstance(item, Finding) else item
        return replace(self, allowance=self.allowance + allowance)

    @property
    def variances(self) -> Floats:
        """What the checks and the effects add to each coefficient's variance."""
        theory = self.fit.theory
        values = theory.layout.split(self.fit.parameters)
        own = np.zeros(theory.model.num_terms) + self.allowance.variances
        return np.asarray(sum((effect.variances(values) for effect in theory.effects), own))


def estimate_of(model: Model, whole: Judged, runs: Sequence[Judged]) -> Estimate:
    """Return the values by term, with what each run's effects report and what the checks have found."""
    fit, theory = whole.fit, whole.fit.theory
    free, stds, quality = theory.coeffs, fit.stds, fit.tested.quality
    term_stds, covariance = theory.model.parameters.term_errors(
        stds[free], fit.errors.correlation[free, free]
    )
    shift = np.broadcast_to(fit.shift, len(stds))[free]
    estimate = Estimate(
        coeffs=fit.coeffs,
        stds=term_stds,
        covariance=covariance,
        bias=abs(model.parameters.matrix) @ shift,
        parameters=fit.parameters[free],
        parameter_stds=stds[free],
        rates=fit.parameters[theory.rates],
        rate_stds=stds[theory.rates],
        reduced_chi2=quality.reduced_chi2,
        p_value=quality.p_value,
        qubit_chi2=quality.qubit_chi2,
    )
    own = [
        Allowance(findings=run.fit.findings) + _reported(fit, *pair) + replace(run.allowance, variances=0.0)
        for run, pair in zip(runs, theory.runs, strict=True)
    ]
    if len(runs) == 1:
        allowance = replace(own[0], variances=runs[0].variances)
    else:  # The runs' variances are in the joint fit already, as the priors of their offsets.
        shared = {**own[0].data, **_reported(fit, *_common(theory)).data}
        allowance = _of_several(runs, own) + Allowance(data=shared, findings=fit.findings)
        estimate = replace(estimate, runs=tuple(_summary(*pair) for pair in zip(runs, own, strict=True)))
    missing = reduce(add, (each.missing for each in (*runs, whole)))
    allowance += whole.allowance + missing.allowance()
    estimate = replace(
        allowance.added_to(estimate, model),
        missing_terms=tuple(missing.terms),
        predictions=_dynamics(
            fit, model.parameters.variances_behind(np.zeros(model.num_terms) + allowance.variances)
        ),
    )
    if len(estimate.rates) > len(model.dissipators):  # `rates` follows the user's own dissipators.
        decay = {"decay": estimate.rates.reshape(-1, 2), "decay_stds": estimate.rate_stds.reshape(-1, 2)}
        estimate = estimate.with_data(decay | {"rates": np.zeros(0), "rate_stds": np.zeros(0)})
    return estimate


def _reported(fit: Posterior, theory: Theory, matrix: csr_array) -> Allowance:
    """Return what the effects of one run report. `matrix` gives that run's parameters."""
    values = theory.layout.split(matrix @ fit.parameters)
    stds = theory.layout.split(np.sqrt(matrix @ fit.stds**2))
    total = Allowance()
    for effect in theory.effects:
        for name, sums in effect.sums(values).items():
            gradients = reduce(add, (theory.layout.placed(block, part) for block, part in sums.items()))
            values[name] = gradients @ (matrix @ fit.parameters)
            stds[name] = np.sqrt(fit.variance(csr_array(gradients @ matrix)))
        total += Allowance(
            0.0, effect.bias(), effect.report(values, stds), tuple(effect.findings(values, stds))
        )
    return total


def _of_several(runs: Sequence[Judged], own: Sequence[Allowance]) -> Allowance:
    """Return every run's findings, and the mean bias by the runs' weights."""
    variances = [
        run.fit.theory.model.parameters.matrix.power(2) @ run.fit.solution.stds[run.fit.theory.coeffs] ** 2
        for run in runs
    ]
    weights = 1 / np.array([variance + run.variances for variance, run in zip(variances, runs, strict=True)])
    bias = sum(weight * each.bias for weight, each in zip(weights, own, strict=True)) / weights.sum(axis=0)
    numbers: dict[Finding, list[int]] = {}
    for number, each in enumerate(own, 1):
        for finding in each.findings:
            numbers.setdefault(finding, []).append(number)
    findings = tuple(
        replace(finding, message=f"Run{'s' * (len(found) > 1)} {listing(found)}: {finding.message}")
        for finding, found in numbers.items()
    )
    return Allowance(bias=bias, findings=findings)


def _summary(run: Judged, own: Allowance) -> dict[str, Any]:
    record = run.fit.data.record
    return {
        "shots": record.shots,
        "date": record.date,
        "reduced_chi2": run.fit.tested.quality.reduced_chi2,
        **own.data,
    }


def _common(theory: Theory) -> tuple[Theory, csr_array]:
    """Return the first run's theory, and the matrix that gives its parameters without its own offsets."""
    first, matrix = theory.runs[0]
    shared = diags_array(1.0 * (np.arange(first.layout.size) < first.own.stop))
    offsets = shared @ matrix @ diags_array(1.0 * (np.arange(theory.layout.size) >= theory.own.stop))
    return first, csr_array(matrix - offsets)


def _dynamics(fit: Posterior, variances: Floats) -> FittedDynamics:
    theory = fit.theory
    runs = tuple(RunDynamics(own.scene, own.kinds, matrix) for own, matrix in theory.runs)
    common = replace(runs[0], matrix=_common(theory)[1])
    extra = np.pad(variances, (0, theory.layout.size - len(variances)))
    likeliest = sorted(fit.competitors, key=lambda other: other.cost)[:_MOST_COMPETITORS]
    competitors = [
        np.concatenate([other.coeffs, fit.parameters[theory.coeffs.stop :]]) for other in likeliest
    ]
    others = (*competitors, *_along_unseen(fit))
    return FittedDynamics(runs, common, fit.parameters, fit.covariance(extra), others)


def _along_unseen(fit: Posterior) -> list[Floats]:
    """Return points that fit as well, with other values for the coefficients that no reading depends on.

    A prediction may be at a turning point in such a coefficient, where its gradient would show no error.
    """
    theory, point = fit.theory, fit.solution.point
    free = theory.coeffs
    unseen = np.isinf(fit.stds[free]) & (point.hessian.diagonal[free] * theory.bounds**2 < 1)
    if not unseen.any():
        return []
    points = []
    for shares in np.random.default_rng(0).uniform(-1, 1, (_UNSEEN_DRAWS, len(unseen))):
        other = point.parameters.copy()
        other[free] = np.where(unseen, theory.layout.centre[free] + shares * theory.bounds, other[free])
        with suppress(TooCostlyError):
            means = theory.forecast(other, fit.window.readings, tolerance=fit.tolerance, jacobian=False).means
            if ((point.whitening.matrix @ (means - point.forecast.means)) ** 2).sum() < COMPETING_MARGIN:
                points.append(fit.parameters + other - point.parameters)
    return points
