"""The paper's estimator: each coefficient is half the slope of one signal at time 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from ..dynamics.expansion import Expander, Expansion, stage_weights, with_rates
from ..model.experiment import Settings
from ..model.model import Model
from ..records.record import Record
from .estimate import Estimate, listing, term_listing
from .slope_design import best_readings, is_as_planned, planned_readings
from .slope_readings import Reading, measure
from .slope_readout import Readout, calibrate, resample
from .slope_theory import Evolve, first_order, overlaps_of, predict

Floats = NDArray[np.float64]

_REPLICATES = 1000
# A prior this many times wider than a coefficient's range biases nothing, and shows what is undetermined.
_PRIOR_WIDTH = 1e4
# How far a signal may stray from the learned model, beyond its noise, before a warning.
_MISFIT = 0.15


def estimate_slopes(record: Record, model: Model, *, method: str, seed: int | None) -> Estimate:
    """Learn the coefficients by method "chebyshev" or "guaranteed"."""
    planned = is_as_planned(record, model, method)
    num_batches = _check(record, method, planned)
    rng, settings = np.random.default_rng(seed), record.settings
    readout = calibrate(record, _REPLICATES, rng)
    dead = readout.dead
    by_term = planned_readings(settings, record.protocol, model) if planned else best_readings(record, model)
    readings = [r for found in by_term if not any(dead[list(r.support)].any() for r in found) for r in found]
    if not readings and not dead.any():
        raise ValueError(
            "These data give no term's slope. That needs short times, and settings that prepare one Pauli "
            "and measure another that the term turns it into. Use method='fit', which needs neither."
        )
    means = measure(record, readings, num_batches)
    replicates = _bootstrap(model, settings, readings, means, readout, rng)
    read = np.isin(np.arange(model.num_terms), [reading.probe.term for reading in readings])
    # An unread term is only known to lie within its bound, and the terms that it disturbs inherit that.
    replicates[~read] = model.nominal[~read, None]
    replicates[~read, 1:] += model.bounds[~read, None] * rng.uniform(-1, 1, ((~read).sum(), _REPLICATES))
    solve = _regression(model, _mixing(model, settings, readings, read), replicates[:, 1:].std(axis=1))
    widths = _PRIOR_WIDTH * model.magnitudes[:, None] * rng.standard_normal(replicates.shape)
    widths[:, 0] = 0
    replicates = solve(replicates, widths)
    noise = replicates[:, 1:].std(axis=1)
    known = np.isin(model.parameter_of, model.parameter_of[read]) & (noise < 100 * model.magnitudes)
    coeffs = np.where(known, replicates[:, 0], model.nominal)

    values = [
        m.mean(axis=2) @ readout.unmixing(r.support)[:, 0] for r, m in zip(readings, means, strict=True)
    ]
    errors, strays = _compare(record, model, readings, values, coeffs, np.where(known, noise, model.bounds))
    bias, leak = solve(errors, np.zeros_like(errors)).T
    stds = np.where(known, np.hypot(noise, leak), np.inf)
    return Estimate(
        coeffs,
        stds,
        _covariance(model, stds),
        np.abs(bias),
        readout=np.where(readout.calibrated[:, None], readout.errors[:, :, 0], np.nan),
        readout_stds=np.where(readout.calibrated[:, None], readout.stds, np.nan),
        warnings=_warnings(model, method, readout, read, np.abs(bias) > 2 * stds, strays),
    )


def _check(record: Record, method: str, planned: bool) -> int:
    """Refuse a record that the method cannot read, and return the number of groups in its median."""
    if record.process.offset:
        raise ValueError("The pulse's edges act even at time 0, so no slope can be read. Use method='fit'.")
    if method != "guaranteed":
        return 1
    groups = record.protocol.get("num_groups")
    if not (planned and isinstance(groups, int) and 1 <= groups <= record.settings.shots.min()):
        raise ValueError(
            "The guarantee holds only for a complete run that was planned with method='guaranteed' for the "
            "same terms. Use method='chebyshev' or method='fit' on these data."
        )
    return groups


def _bootstrap(
    model: Model,
    settings: Settings,
    readings: list[Reading],
    means: list[Floats],
    readout: Readout,
    rng: np.random.Generator,
) -> Floats:
    """Return each term's median of means in column 0, and then its bootstrap replicates."""
    batches: dict[int, Floats] = {}
    replicates = np.zeros((model.num_terms, 1 + _REPLICATES))
    for index, (reading, mean) in enumerate(zip(readings, means, strict=True)):
        weights, unmixing = reading.weights * reading.signs, readout.unmixing(reading.support)
        estimates = np.tensordot(weights, mean, 1).T @ unmixing
        # Replicates scatter about the mean of the batches, which already differ by their own noise.
        estimates[:, 1:] = estimates[:, 1:].mean(axis=0)
        odd, shots = (1 - mean[:, 0].mean(axis=1)) / 2, settings.shots[reading.rows] // len(estimates)
        for estimate in estimates:
            estimate[1:] += 2 * weights @ resample(odd, shots, _REPLICATES, rng) * unmixing[0, 1:]
        term = reading.probe.term
        batches[term] = batches.get(term, 0) + estimates
        if index + 1 == len(readings) or readings[index + 1].probe.term != term:
            replicates[term] = np.median(batches.pop(term), axis=0)
    return replicates


def _mixing(model: Model, settings: Settings, readings: list[Reading], read: NDArray[np.bool_]) -> csr_array:
    """Return M, with slopes/2 = M θ to first order. Balanced moats make it the identity."""
    unread, expander = np.flatnonzero(~read), Expander(model)
    entries = [(np.ones(len(unread)), unread, unread)]
    for reading in readings:
        expansion = expander.expand(reading.probe, depth=1)
        causes, effects = first_order(reading, expansion, settings, overlaps_of(reading, expansion, settings))
        terms = causes < model.num_terms
        entries.append(
            (reading.weights @ effects[:, terms], np.full(terms.sum(), reading.probe.term), causes[terms])
        )
    data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    return coo_array((data, (rows, columns)), shape=(model.num_terms,) * 2).tocsr()


def _sharing(model: Model) -> csr_array:
    return csr_array((np.ones(model.num_terms), (np.arange(model.num_terms), model.parameter_of)))


def _regression(model: Model, mixing: csr_array, noise: Floats) -> Callable[[Floats, Floats], Floats]:
    """Return the map from columns of half slopes and of prior means to the coefficients that fit best."""
    sharing = _sharing(model)
    design = mixing @ sharing
    weighted = design.T @ diags_array(noise**-2.0)
    prior = sharing.T @ diags_array((_PRIOR_WIDTH * model.magnitudes) ** -2.0)
    factors = splu((weighted @ design + prior @ sharing).tocsc())
    return lambda slopes, centres: sharing @ factors.solve(weighted @ slopes + prior @ centres)


def _covariance(model: Model, stds: Floats) -> csr_array:
    sharing, variances = _sharing(model), np.zeros(model.parameter_of.max() + 1)
    variances[model.parameter_of] = stds**2
    return csr_array(sharing @ diags_array(variances) @ sharing.T)


def _compare(
    record: Record, model: Model, readings: list[Reading], values: list[Floats], coeffs: Floats, noise: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """Apply the weights to the signals that the learned coefficients would give.

    Return, by term, the error from the polynomial and that from the moats beyond first order; and whether
    the measured signal strays from the predicted one.
    """
    settings, expander, evolve = record.settings, Expander(model), _evolver(record, model)
    trial = with_rates(model, coeffs[:, None])
    errors, strays = np.zeros((model.num_terms, 2)), np.zeros(model.num_terms, dtype=bool)
    expand = lru_cache(1)(expander.expand)
    for reading, value in zip(readings, values, strict=True):
        term, expansion = reading.probe.term, expand(reading.probe)
        overlaps = overlaps_of(reading, expansion, settings)
        causes, effects = first_order(reading, expansion, settings, overlaps)
        own, others = (part[:, 0] for part in predict(reading, expansion, settings, overlaps, trial, evolve))
        linear = effects * np.where(causes < model.num_terms, trial[causes, 0], 0)
        errors[term, 0] += reading.weights @ (own - linear[:, causes == term].sum(axis=1))
        errors[term, 1] += reading.weights @ (others - linear[:, causes != term].sum(axis=1))
        times, node = np.unique(settings.times[reading.rows], return_inverse=True)
        shots = settings.shots[reading.rows]
        totals = np.bincount(node, shots)
        gaps = np.bincount(node, shots * (reading.signs * value - own - others)) / totals
        rates = np.append(noise, trial[model.num_terms :, 0])[causes]
        spread = np.hypot(totals**-0.5, 2 * times * np.sqrt((rates**2).sum()))
        strays[term] |= (np.abs(gaps) > _MISFIT + 5 * spread).any()
    return errors, strays


def _evolver(record: Record, model: Model) -> Evolve:
    if record.process.kind != "product" or model.commuting:
        return Expansion.evolve
    stages = stage_weights(model, record.process)
    return partial(Expansion.evolve_in_steps, process=record.process, stages=stages)


def _warnings(
    model: Model,
    method: str,
    readout: Readout,
    read: NDArray[np.bool_],
    biased: NDArray[np.bool_],
    strays: NDArray[np.bool_],
) -> tuple[str, ...]:
    warnings, used = [], np.array([bool(terms) for terms in model.terms_on])
    if (dead := readout.dead & used).any():
        warnings.append(f"The readout of qubits {listing(np.flatnonzero(dead))} shows no contrast.")
    if method == "chebyshev" and (blind := used & ~readout.calibrated).any():
        warnings.append(
            f"The data hold no readout calibration for qubits {listing(np.flatnonzero(blind))}. Readout "
            "errors there shrink the coefficients, unseen by the error bars."
        )
    if not read.all():
        warnings.append(f"No slope can be read for {term_listing(model, ~read)}. Try method='fit'.")
    if biased.any():
        warnings.append(
            f"The likely bias of {term_listing(model, biased)} is over twice the standard error: see "
            "data.bias. Use shorter times, or method='fit'."
        )
    if strays.any():
        warnings.append(
            f"The signals of {term_listing(model, strays)} do not follow the learned Hamiltonian, so their "
            "slopes may be wrong. The bound may be too small, or terms or noise may be missing from the "
            "model. Try method='fit'."
        )
    if model.dissipators:
        warnings.append("The Chebyshev method does not learn the dissipators' rates; method='fit' does.")
    return tuple(warnings)
