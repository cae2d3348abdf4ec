"""The paper's estimator for Gibbs states: each coefficient is minus the slope of its term at β = 0."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...experiment.estimate import Estimate, Floats, term_finding
from ...experiment.evidence import LARGE_BIAS
from ...experiment.findings import Finding
from ...experiment.folding import FOLDED
from ...experiment.sequence import PLAIN, Sequence
from ...experiment.settings import Settings
from ...model.model import Model
from ...predictors.thermal.expansion import ClusterExpansion
from ...predictors.thermal.predictor import check_thermal
from ...records.folds import preparation_noise
from ...records.record import Record
from ..bounds import NO_GUARANTEE
from ..outcomes import measure
from ..readout import Readout, calibrate, dead_findings, resample, uncalibrated_findings
from ..sharing import UNDETERMINED, Regression, reached, tied_estimate
from .correlations import correlation_findings
from .readings import ThermalReading, best_readings, extrapolated, planned_readings
from .weights import CAVEAT

# So many replicates give a standard error to 2%.
_REPLICATES = 1000
# Clusters of this size give the bias at the β of a slope, and larger ones cost much more.
_CLUSTER_SIZE = 5
# The bias's derivatives change the error bars by a few per cent, so smaller clusters will do.
_DERIVATIVE_SIZE = 3
# A bias is subtracted up to this many standard errors, which covers any that a plan allows. To subtract more
# would rest the result on the model and its clusters, as the fit does, but without the fit's test of them.
_SUBTRACTED = 3
# The share of it that may be wrong, since it is worked out on learned values and finite clusters.
_BIAS_ERROR = 0.15


def estimate_gibbs_chebyshev(record: Record, model: Model, *, own_plan: bool, seed: int | None) -> Estimate:
    """Take the mean slopes: as they were planned, or else the best that the record offers."""
    check_thermal(model)
    record.settings.require_paulis("A slope")
    noise = preparation_noise(record, model)
    estimator = partial(_mean_slopes, model=model, own_plan=own_plan, losses=noise.losses, seed=seed)
    return noise.judged(estimator, model)


def _mean_slopes(
    record: Record, *, model: Model, own_plan: bool, losses: Floats, seed: int | None
) -> Estimate:
    def read(sequence: Sequence) -> list[ThermalReading]:
        planned = planned_readings(record, model, sequence) if own_plan else None
        return planned or list(best_readings(record, model, sequence))

    readings = read(PLAIN)
    if (record.settings.sequences == FOLDED).any() and (folded := {r.term: r for r in read(FOLDED)}):
        readings = [extrapolated(r, folded[r.term], losses[r.term]) for r in readings if r.term in folded]
    estimate = _estimate(record, model, readings, seed, proved_bias=None, losses=losses)
    return replace(estimate, findings=(*uncalibrated_findings(model, estimate), *estimate.findings))


def estimate_gibbs_guaranteed(record: Record, model: Model, *, own_plan: bool, seed: int | None) -> Estimate:
    """Take the median of the groups' slopes."""
    check_thermal(model)
    record.settings.require_paulis("A slope")
    bias = record.protocol.get("bias")
    if not (own_plan and isinstance(bias, float) and (readings := planned_readings(record, model))):
        raise ValueError(NO_GUARANTEE)
    noise = preparation_noise(record, model)
    estimate = _estimate(record, model, readings, seed, proved_bias=bias, losses=noise.losses)
    estimate = replace(estimate, findings=(Finding("unproved_assumption", CAVEAT), *estimate.findings))
    return noise.judged(lambda _: estimate, model)


def _estimate(
    record: Record,
    model: Model,
    readings: list[ThermalReading],
    seed: int | None,
    *,
    proved_bias: float | None,
    losses: Floats,
) -> Estimate:
    rng, settings = np.random.default_rng(seed), record.settings
    readout = calibrate(record, _REPLICATES, rng)
    dead = readout.dead
    readings = [r for r in readings if not dead[list(r.support)].any()]
    replicates = np.zeros((model.num_terms, 1 + _REPLICATES))
    for reading, means in zip(readings, measure(record, readings, 1), strict=True):
        replicates[reading.term] = _bootstrap(reading, means[:, :, 0], settings, readout, rng)
    read = np.isin(np.arange(model.num_terms), [reading.term for reading in readings])
    regression = Regression(model, np.where(read, replicates[:, 1:].std(axis=1), np.inf))
    scatter = regression.scatter(replicates[:, 1:], rng)
    known = reached(model, read) & (scatter.std(axis=1) < UNDETERMINED * model.magnitudes)
    pooled = np.where(known[:, None], regression(replicates), model.nominal[:, None])
    bias = np.full(model.num_terms, proved_bias or 0.0)
    if proved_bias is None and readings:
        errors = _polynomial_errors(model, settings, readings, pooled) * read[:, None]
        pooled, bias = _less_bias(pooled, regression(errors) * known[:, None])
        replicates = replicates - errors
    findings = tuple(dead_findings(model, readout))
    if proved_bias is None:
        findings += tuple(_bias_findings(model, known & (bias > LARGE_BIAS * pooled[:, 1:].std(axis=1))))
        if known.all():
            findings += tuple(correlation_findings(record, model, pooled, readout, losses, rng))
    return tied_estimate(
        model,
        pooled[:, 0],
        pooled[:, 1:],
        known,
        read[:, None] * (replicates - regression(replicates)),
        bias=bias,
        readout=np.where(readout.calibrated[:, None], readout.errors[:, :, 0], np.nan),
        readout_stds=np.where(readout.calibrated[:, None], readout.stds, np.nan),
        findings=findings,
    )


def _bootstrap(
    reading: ThermalReading, means: Floats, settings: Settings, readout: Readout, rng: np.random.Generator
) -> Floats:
    """Return the median of the groups' estimates, and then its bootstrap replicates."""
    unmixing = readout.unmixing(reading.support)
    noise = 2 * resample((1 - means[:, 0]) / 2, settings.shots[reading.rows], _REPLICATES, rng)
    if settings.stds is not None:
        noise = settings.stds[reading.rows, None] * rng.standard_normal(noise.shape)
    noise = np.pad(noise, ((0, 0), (1, 0))) * unmixing[0]
    members = reading.groups == np.unique(reading.groups)[:, None]
    weights = members * reading.weights
    estimates = weights @ means @ unmixing
    # Replicates scatter about the mean of the groups, which already differ by their own noise.
    estimates[:, 1:] = estimates[:, 1:].mean(axis=0)
    return np.asarray(np.median(estimates + weights @ noise, axis=0))


def _polynomial_errors(
    model: Model, settings: Settings, readings: list[ThermalReading], replicates: Floats
) -> Floats:
    """Return the error b(θ) that the weights would make on the learned Hamiltonian, and on its replicates.

    Those follow to first order, as b + (∂b/∂θ) δθ.
    """
    coeffs, deviations = replicates[:, 0], replicates - replicates[:, :1]
    betas = np.unique(settings.times[np.concatenate([reading.rows for reading in readings])])
    weights = np.zeros((len(betas), model.num_terms))
    for reading in readings:
        np.add.at(
            weights[:, reading.term], np.searchsorted(betas, settings.times[reading.rows]), reading.weights
        )
    expansion = ClusterExpansion(model.factors, model.factors, max_size=_CLUSTER_SIZE)
    means = expansion.means(coeffs, betas, expansion.level_for(_CLUSTER_SIZE))
    bias = (weights * means).sum(axis=0) - coeffs
    level = expansion.level_for(_DERIVATIVE_SIZE)
    moved = sum(
        w[:, None] * (expansion.jacobian(coeffs, b, level) @ deviations)
        for b, w in zip(betas, weights, strict=True)
    )
    return np.asarray(bias[:, None] + moved - deviations)


def _less_bias(replicates: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Subtract the polynomial's errors as far as they are small, and return the bias that is left."""
    bias, limit = np.abs(errors[:, 0]), _SUBTRACTED * replicates[:, 1:].std(axis=1)
    share = np.divide(limit, bias, where=bias > limit, out=np.ones(len(bias)))
    return replicates - share[:, None] * errors, bias * (1 - share * (1 - _BIAS_ERROR))


def _bias_findings(model: Model, biased: NDArray[np.bool_]) -> Iterator[Finding]:
    return term_finding(
        "slope_bias",
        "The likely bias of {} is over twice the standard error: see `data.bias`. Use a smaller beta, or "
        "method='fit'.",
        model,
        biased,
    )
