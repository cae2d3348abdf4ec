"""The paper's estimator: each coefficient is half the slope of one signal at time 0."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...experiment.estimate import Estimate, term_finding
from ...experiment.evidence import LARGE_BIAS
from ...experiment.findings import Finding
from ...model.model import Model
from ...records.record import Record
from ..bounds import NO_GUARANTEE
from ..outcomes import measure
from ..readout import calibrate, dead_findings, uncalibrated_findings
from ..sharing import tied_estimate
from .bootstrap import REPLICATES, batches_for, correlated_means, median_of_means
from .design import best_readings, is_complete, planned_readings
from .noise.damping import Damping, measure_damping
from .noise.offsets import measure_angles
from .noise.references import References
from .solve import Signals, Solution, solve
from .speed import speed_findings

Floats = NDArray[np.float64]

NO_RATES = "The Chebyshev method does not learn the dissipators' rates; method='fit' does."


def estimate_chebyshev(
    record: Record,
    model: Model,
    *,
    own_plan: bool,
    seed: int | None,
    guide: Callable[[Record, Model], Estimate],
) -> Estimate:
    """Take the mean slopes: as they were planned, or else the best that the record offers.

    There the slopes may have several solutions. Then `guide`, another estimator, points to one.
    """
    _check(record)
    planned = own_plan and is_complete(record, model)
    estimate = _estimate(record, model, seed, guide=None if planned else partial(guide, record, model))
    return replace(estimate, findings=(*uncalibrated_findings(model, estimate), *estimate.findings))


def estimate_guaranteed(record: Record, model: Model, *, own_plan: bool, seed: int | None) -> Estimate:
    """Take the median of the groups' slopes (Algorithm 3)."""
    _check(record)
    groups = record.protocol.get("num_groups")
    planned = own_plan and is_complete(record, model)
    if not (planned and isinstance(groups, int) and 1 <= groups <= record.settings.shots.min()):
        raise ValueError(NO_GUARANTEE)
    return _estimate(record, model, seed, num_groups=groups, proved=True)


def _estimate(
    record: Record,
    model: Model,
    seed: int | None,
    *,
    num_groups: int = 1,
    proved: bool = False,
    guide: Callable[[], Estimate] | None = None,
) -> Estimate:
    planned = guide is None
    rng, settings = np.random.default_rng(seed), record.settings
    readout = calibrate(record, REPLICATES, rng)
    dead = readout.dead
    by_term = planned_readings(settings, record.protocol, model) if planned else best_readings(record, model)
    if not any(by_term):
        raise ValueError(
            "These data give no term's slope. A slope needs short times, and settings that prepare one Pauli "
            "and measure the Pauli that the term rotates it into. Use method='fit', which needs neither."
        )
    readings = [r for found in by_term if not any(dead[list(r.support)].any() for r in found) for r in found]
    references = References.of(record)
    damping = measure_damping(record, model, readings, references, readout, rng)
    # The weights take each row's loss out, which leaves only that loss's own error for the replicates.
    gains = [np.exp(damping.losses[r.probe.term, 0] * references.depths[r.rows]) for r in readings]
    undamped = [replace(r, weights=r.weights * gain) for r, gain in zip(readings, gains, strict=True)]
    if planned:
        means = measure(record, readings, num_groups)
        slopes = median_of_means(model, settings, undamped, means, readout, rng)
    else:
        means = measure(record, readings, batches_for(record))
        slopes = correlated_means(model, settings, undamped, means, readout, rng)
    values = [
        reading.signs * gain * (mean.mean(axis=2) @ readout.unmixing(reading.support)[:, 0])
        for reading, gain, mean in zip(readings, gains, means, strict=True)
    ]
    depths = np.concatenate([[], *(references.depths[reading.rows] for reading in readings)])
    typical_depth = float(np.median(depths)) if readings else 1.0
    signals = Signals(
        slopes * np.exp(typical_depth * (damping.losses - damping.losses[:, :1])),
        np.concatenate([[], *values]),
        depths,
        measure_angles(record, model, readings, references, readout, rng) * np.exp(damping.losses),
        references.time,
        damping.seen or bool(record.protocol.get("noisy_gates") and references.rows.any()),
    )
    solution = solve(record, model, readings, signals, guide=guide, rng=rng)
    gate_bias = typical_depth * damping.leftover * np.abs(solution.coeffs) + solution.coherent_bias
    findings = (
        *dead_findings(model, readout),
        *_findings(model, solution, proved=proved),
        *_gate_findings(record, model, references, damping, gate_bias > LARGE_BIAS * solution.stds),
    )
    estimate = tied_estimate(
        model,
        solution.coeffs,
        solution.scatter,
        solution.known,
        solution.gaps,
        bias=solution.bias + gate_bias,
        readout=np.where(readout.calibrated[:, None], readout.errors[:, :, 0], np.nan),
        readout_stds=np.where(readout.calibrated[:, None], readout.stds, np.nan),
        findings=findings,
        further={"signal_loss": -np.expm1(-typical_depth * damping.losses[:, 0])},
    )
    return estimate.with_data({}, findings=speed_findings(record, model, estimate, readout))


def _check(record: Record) -> None:
    record.settings.require_paulis("A slope")
    if record.process.offset:
        raise ValueError(
            "The pulse's edges act even at time 0, so no slope can be estimated. Use method='fit'."
        )


def _gate_findings(
    record: Record, model: Model, references: References, damping: Damping, biased: NDArray[np.bool_]
) -> Iterator[Finding]:
    if record.layout is not None and not record.process.in_real_time and not references.rows.any():
        yield Finding(
            "no_reference_circuits",
            "These data come from a device, but contain no reference circuits. Gate errors shrink and shift "
            "the slopes, and the error bars do not include that. Use method='fit'.",
        )
    yield from term_finding(
        "signal_lost",
        "Gate noise removes most of the signal of {}, which is too much to be corrected. Use fewer steps, or "
        "better qubits.",
        model,
        damping.exhausted,
    )
    yield from term_finding(
        "gate_bias",
        "Noise that the reference circuits cannot correct, or a term that the model lacks, may shift {} by "
        "over twice the standard error: see `data.bias`.",
        model,
        biased,
    )


def _findings(model: Model, solution: Solution, *, proved: bool) -> Iterator[Finding]:
    unknown = np.isinf(solution.stds)
    yield from term_finding("no_slope", "No slope can be estimated for {}. Try method='fit'.", model, unknown)
    if np.isnan(solution.bias).any() and not unknown.any():
        yield Finding(
            "check_skipped",
            "The likely bias is unknown: at these times, the model's dynamics are too costly to predict.",
        )
    # A proof spends much of its precision on the bias, which is then no surprise.
    yield from term_finding(
        "slope_bias",
        "The likely bias of {} is over twice the standard error: see `data.bias`. Use shorter times, or "
        "method='fit'.",
        model,
        (solution.bias > LARGE_BIAS * solution.stds) & (not proved),
    )
    if solution.guided:
        yield Finding(
            "slopes_ambiguous",
            "At these times the slopes alone do not determine the coefficients, so the fit was used to "
            "choose among the possible solutions. The data are better suited to method='fit'.",
        )
    yield from term_finding(
        "misfit",
        "The measured curves of {} do not follow the learned Hamiltonian, so their slopes may be wrong. The "
        "bound may be too small, or terms or noise may be missing from the model. Try method='fit'.",
        model,
        solution.misfits,
    )
    if model.dissipators:
        yield Finding("rates_not_learned", NO_RATES, warning=False)
