"""What a result tells the planner of the next round, and the bounds that follow from it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...experiment.belief import Belief
from ...experiment.estimate import SIGNIFICANT
from ...experiment.gates import Gate
from ...experiment.plan import Request
from ...experiment.process import Process
from ...model.model import Model, candidates_of, with_bounds, with_candidates
from ...theory.layout import Floats
from ..result import LearningResult

_ROOM = 5  # standard errors between a value and its bound, so that later shots do not pass that
_LOOSE = 2  # times the largest value: a bound past that is lowered
_SMALLEST = 0.1  # of the largest bound. Terms near 0 would else call for ever longer times.
_FAR_WORSE = 1.5  # times a gate's expected error: a plan for that error is then too hopeful
_HIDDEN_ANGLE = 0.5  # θt of a term at the detection limit, at the longest time of a search
_DOUBTS = ("misfit", "beyond_bound", "weak_signal", "competing_minima", "not_converged", "phase_slip")


def is_sound(result: LearningResult) -> bool:
    """Tell whether a fit has surely found the right minimum, so that later shots may rely on it."""
    return not any(finding.code in _DOUBTS for finding in result.findings)


def belief_of(result: LearningResult, *, joined: bool) -> Belief:
    """Return the result's values. One that the data leave open is its nominal value, within its bound."""
    free, data = result.model.parameters, result.data
    known = np.isfinite(data.parameter_stds)
    return Belief(
        np.where(known, data.parameters, free.nominal),
        np.where(known, data.parameter_stds, free.bounds),
        np.where(np.isfinite(data.stds), data.stds, result.model.bounds),
        np.where(data.rates > SIGNIFICANT * data.rate_stds, data.rates, np.nan),
        result.record.shots,
        joined,
    )


def _sizes(result: LearningResult, stds: float) -> Floats:
    """Return how far each parameter may lie from its nominal value."""
    free, data = result.model.parameters, result.data
    sizes = np.abs(data.parameters - free.nominal) + stds * data.parameter_stds
    sizes = np.where(np.isfinite(sizes), sizes, free.bounds)
    return np.asarray(sizes if is_sound(result) else np.maximum(sizes, free.bounds))


def planning_model(result: LearningResult, model: Model) -> Model:
    """Return the result's model with bounds that just hold its values, and with the search of `model`."""
    sizes = _sizes(result, SIGNIFICANT)
    weights = result.model.parameters.largest_weights
    tight = with_bounds(result.model, np.maximum(sizes, _SMALLEST * (sizes * weights).max() / weights))
    sought = candidates_of(model)
    return with_candidates(tight, sought and replace(sought, known=True, bound=tight.bound))


def planning_process(result: LearningResult, request: Request) -> Process:
    """Return the process with the measured errors of the gates that are surely far worse than expected."""
    process, data = request.process, result.data
    if process.gates is None or "gate_errors" not in data or not is_sound(result):
        return process
    pairs = map(tuple, data.gate_pairs.tolist())
    measured = dict(zip(pairs, zip(data.gate_errors, data.gate_error_stds, strict=True), strict=True))

    def known(gate: Gate) -> Gate:
        error, std = measured.get(gate.support, (0.0, 0.0))
        expected = request.priors.gate_error if gate.error is None else gate.error
        worse = error - SIGNIFICANT * std > _FAR_WORSE * expected
        return replace(gate, error=float(error)) if worse else gate

    parts = tuple(replace(part, gates=tuple(map(known, part.gates))) for part in process.gates.parts)
    return replace(process, gates=replace(process.gates, parts=parts))


def holding(result: LearningResult, model: Model) -> Model:
    """Return the model to fit next. Its bounds stay, unless they are too small or far too large."""
    sizes, sought = _sizes(result, _ROOM), candidates_of(model)
    weights = result.model.parameters.largest_weights
    largest = float((sizes * weights).max())
    own = slice(len(model.parameters))
    if sought is None or sought.known:
        bounds = np.maximum(np.minimum(model.parameters.bounds, _LOOSE * largest / weights[own]), sizes[own])
    else:
        bounds = np.clip(model.parameters.bounds, largest, _LOOSE * largest)
    sought = sought and replace(
        sought,
        bound=float(np.clip(sought.bound, sizes[own.stop * sought.known :].max(initial=0), _LOOSE * largest)),
    )
    return with_candidates(with_bounds(model, bounds), sought)


def safe_time(result: LearningResult) -> float:
    """Return the longest time for the next round of a search for terms.

    The terms that were found may commute, and then call for very long times. There a term that is still
    hiding would split a frequency in two, and a fit of few shots could settle on one of them.
    """
    hiding = [size for size in result.detection_limit.values() if 0 < size < np.inf]
    return max(_HIDDEN_ANGLE / max(hiding), float(result.record.settings.times.max())) if hiding else np.inf
