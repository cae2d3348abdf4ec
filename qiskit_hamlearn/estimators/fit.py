"""The light-cone fit: every shot of a record, against the whole predicted dynamics."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.special import ndtr

from ..dynamics.readings import Floats, Readings
from ..dynamics.theory import ConesTooLargeError, Theory
from ..model.experiment import Process, Settings
from ..model.model import Model
from ..model.paulis import short_name
from ..records.record import Record
from .estimate import Estimate, listing
from .fit_data import Data
from .fit_descent import climb
from .fit_errors import Errors, errors_of
from .fit_missing import missing_terms
from .fit_quality import Quality, good_until, quality_of
from .fit_solve import Polished, polish, theory_for
from .search import search

_MIN_CONTRAST = 0.2


def fit(record: Record, model: Model, *, seed: int | None = 0, executor: Executor | None = None) -> Estimate:
    """Fit coefficients, rates, and errors of preparation and readout, and judge the result."""
    data, dead = _without_dead_qubits(Data.of(record, model), record.process)
    if not data.times.size:
        raise ValueError("No qubit was read at a time above 0, or none whose readout works.")
    try:
        theory, polished, doubts = _solve(record, model, data, seed, executor)
    except ConesTooLargeError:
        raise ValueError(
            "The light cones of this model outgrow their limit even at the shortest time, "
            f"{data.times[0]:.3g}. Take shorter times, use fewer terms, or use method='chebyshev'."
        ) from None
    errors = errors_of(theory, polished.solution, data, record)
    quality = quality_of(theory, polished.solution)
    missing = missing_terms(theory, data, polished)
    unexplained = quality.bad and not missing
    until = unexplained and good_until(theory, data, polished.solution, quality, tolerance=polished.tolerance)
    estimate = _estimate(theory, polished, errors, quality)
    places = record.layout or range(model.num_qubits)
    warnings = [
        *[f"The readout is dead on {_qubits([places[q] for q in dead])}, whose outcomes were left out."]
        * bool(dead),
        *_numerical_warnings(theory, data, polished),
        *_model_warnings(quality, until, missing, [places[q] for q in quality.bad_qubits]),
        *_rate_warnings(estimate, model),
        *_precision_warnings(estimate, record),
        *doubts,
    ]
    return replace(estimate, missing_terms=tuple(missing), warnings=tuple(warnings))


def _without_dead_qubits(data: Data, process: Process) -> tuple[Data, list[int]]:
    """Drop the outcomes of qubits that do not tell their two states apart at time 0."""
    wrong, shots = data.calibration()
    contrast = 1 - (wrong / np.maximum(shots, 1)).sum(axis=1)
    dead = np.flatnonzero((shots.min(axis=1) >= 20) & (np.abs(contrast) < _MIN_CONTRAST)).tolist()
    # In data from elsewhere, time 0 may already include a pulse's edges.
    return (data, []) if process.kind == "unknown" else (data.without(set(dead)), dead)


def _solve(
    record: Record, model: Model, data: Data, seed: int | None, executor: Executor | None
) -> tuple[Theory, Polished, list[str]]:
    theory, start = theory_for(model, record.process, data, executor=executor)
    if record.process.kind == "gibbs":
        return theory, polish(theory, data, start, np.inf), []
    first_turn = (data.times[0] + record.process.offset) * model.bound
    if record.process.kind == "unknown" or first_turn > 1:
        return search(theory, data, start, seed=seed)
    rough = climb(theory, data, start, singles=record.bits is not None)
    # For readout, the calibration is a better start than what a rough fit made of it.
    start[: theory.rates.stop] = rough.parameters[: theory.rates.stop]
    return theory, polish(theory, data, start, rough.window.max_time), []


def _estimate(theory: Theory, polished: Polished, errors: Errors, quality: Quality) -> Estimate:
    parameters, terms = polished.solution.parameters, theory.model.parameter_of
    # Under a misfit, the scatter that was seen is a better guide than shot noise.
    least = polished.solution.stds * np.sqrt(np.nanmax([1.0, quality.reduced_chi2])) * quality.bad
    stds = np.where(theory.fixed, 0.0, np.maximum(errors.stds, least))
    known = np.isfinite(stds[terms])
    scale = diags_array(np.where(known, stds[terms], 0.0))
    covariance = scale @ errors.correlation[terms][:, terms] @ scale + diags_array(
        np.where(known, 0.0, np.inf)
    )
    return Estimate(
        coeffs=parameters[terms],
        stds=stds[terms],
        covariance=csr_array(covariance),
        bias=polished.shift[terms],
        rates=parameters[theory.rates],
        rate_stds=stds[theory.rates],
        readout=parameters[theory.readout].reshape(-1, 2),
        readout_stds=stds[theory.readout].reshape(-1, 2),
        preparation=parameters[theory.preparation],
        time_offset=float(parameters[theory.offset].sum()),
        time_offset_std=float(stds[theory.offset].sum()),
        reduced_chi2=quality.reduced_chi2,
        p_value=quality.p_value,
        qubit_chi2=quality.qubit_chi2,
        predict=_Curve(theory.model, theory.process, theory.shift_zero, parameters),
    )


@dataclass(frozen=True, eq=False)
class _Curve:
    """The fitted dynamics, as plain values that can travel between processes with their result."""

    model: Model
    process: Process
    shift_zero: bool
    parameters: Floats

    def __call__(self, settings: Settings) -> Floats:
        if not len(settings):
            return np.zeros(0)
        theory = Theory(self.model, self.process, max_time=1.0, shift_zero=self.shift_zero)
        patterns, pattern_of = np.unique(settings.bases > 0, axis=0, return_inverse=True)
        sites = [tuple(np.flatnonzero(pattern).tolist()) for pattern in patterns]
        readings = Readings.of(settings, sites, pattern_of.reshape(-1, 1) == np.arange(len(sites)))
        try:
            means = theory.forecast(self.parameters, readings, tolerance=2e-3, jacobian=False).means
        except ConesTooLargeError:
            raise ValueError(
                f"The time {settings.times.max():.3g} is too long for the light cones."
            ) from None
        site_of = np.array([readings.site_index[site] for site in sites])[pattern_of.ravel()]
        return means[readings.row_of[site_of, np.arange(len(settings))]]


def _numerical_warnings(theory: Theory, data: Data, polished: Polished) -> list[str]:
    solution, warnings = polished.solution, []
    if not solution.converged:
        warnings.append(
            "The fit did not converge, so its values may be wrong. "
            "Check the bound and the terms, or take more shots."
        )
    if solution.window.max_time < data.times[-1]:
        warnings.append(
            f"The light cones grow too large after time {solution.window.max_time:.3g}, so the fit "
            "left out the later data. The error bars allow for that."
        )
    if solution.point.forecast.saturated or (polished.shift > 0.5 * solution.stds)[theory.coeffs].any():
        warnings.append(
            "The predictions reached their size limit before their error was well under the shot noise. "
            "See `data.bias`, and take shorter times."
        )
    return warnings


def _model_warnings(
    quality: Quality, until: float, missing: dict[str, tuple[float, float]], qubits: list[int]
) -> list[str]:
    warnings = []
    if quality.bad:
        late = f" at late times, after {until:.3g}" if until else ""
        where = f", worst on {_qubits(qubits)}" if qubits else ""
        warnings.append(
            f"The model does not explain the data{late}: χ²/dof is {quality.reduced_chi2:.2f}{where}. "
            "A term or a dissipator may be missing, the bound too small, or the device drifting. "
            "The true errors may be larger than the error bars."
        )
    if missing:
        names = (f"{short_name(label)} ({value:.3g} ± {std:.2g})" for label, (value, std) in missing.items())
        warnings.append(
            f"The data call for terms that are missing from the model: {listing(names)}. "
            "`result.refit()` adds them, and fits the same shots again."
        )
    return warnings


def _qubits(qubits: list[int]) -> str:
    return f"qubit{'s' * (len(qubits) > 1)} {listing(qubits)}"


def _precision_warnings(estimate: Estimate, record: Record) -> list[str]:
    if (precision := record.protocol.get("precision")) is None or record.protocol.get("method") != "fit":
        return []
    risk = 1 - np.prod(1 - 2 * ndtr(-precision / estimate.stds))
    if risk <= max(0.3, 3 * record.protocol.get("failure_probability", 0.05)):
        return []
    return [
        f"The error bars are wider than planned: the chance of an error above the precision {precision:.3g} "
        f"is {risk:.0%}. Take more shots."
    ]


def _rate_warnings(estimate: Estimate, model: Model) -> list[str]:
    bounds = np.array([dissipator.bound for dissipator in model.dissipators])
    findings = {
        "The data cannot determine the rate of {}.": ~np.isfinite(estimate.rate_stds),
        "The rate of {} passes its bound.": estimate.rates - bounds > 3 * estimate.rate_stds,
    }
    return [
        text.format(listing(model.dissipators[k] for k in np.flatnonzero(chosen)))
        for text, chosen in findings.items()
        if chosen.any()
    ]
