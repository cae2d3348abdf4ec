"""The fit: every shot of a record, against the whole predicted dynamics. docs/fit.md states it."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from ..experiment.estimate import Estimate
from ..experiment.evidence import precision_warnings
from ..experiment.process import Process
from ..model.model import Model
from ..records.record import Record
from ..theory.theory import ConesTooLargeError, Theory
from .checks.combinations import with_combinations
from .checks.idle_device import fit_device, has_echo_plan
from .checks.numerics import (
    dead_warnings,
    misfit_warnings,
    missing_warnings,
    numerical_warnings,
    rate_warnings,
)
from .control.estimator import fit_ladders, has_ladders
from .data import Data
from .estimate import estimate_of
from .initializers.multistart import search
from .layers.estimator import fit_layer_noise, has_noise_plan
from .missing import missing_terms
from .scrutiny.decoherence import with_decoherence
from .scrutiny.review import review
from .selection import with_called_effects, with_idle_report
from .solve.continuation import FIRST_BRANCH, climb
from .solve.deviance import Attempt
from .solve.errors import errors_of
from .solve.polish import Polished, polish
from .solve.quality import good_until, quality_of
from .solve.size import refusal

# A qubit's readout is dead if it tells |0⟩ from |1⟩ with less than this contrast, in at least so many shots
# of each. Its outcomes would add next to no information, and an unbounded response to noise.
_MIN_CONTRAST = 0.2
_SHOTS_TO_JUDGE = 20

SPECIAL_PLANS = [
    (has_echo_plan, fit_device),
    (has_noise_plan, fit_layer_noise),
    (has_ladders, fit_ladders),
]
"""Plans whose branch is found in a way of their own: a test of the record, and the fit that reads it."""


def fit(record: Record, model: Model, *, seed: int | None = 0, executor: Executor | None = None) -> Estimate:
    """Fit the model's coefficients and rates together with all effects, and judge the result."""
    data, dead = _without_dead_qubits(Data.of(record, model), record.process)
    if not data.times.size:
        raise ValueError("No qubit was read at a time above 0, or none whose readout works.")
    own_fit = next((own_fit for planned_so, own_fit in SPECIAL_PLANS if planned_so(record)), None)
    estimate = (own_fit or partial(_general_fit, seed=seed))(record, model, data, executor)
    return replace(estimate, warnings=(*dead_warnings(record, dead), *estimate.warnings))


def _general_fit(
    record: Record, model: Model, data: Data, executor: Executor | None, *, seed: int | None
) -> Estimate:
    solve = partial(_solve, seed=seed, executor=executor)
    try:
        found = review(record, Attempt(data, *solve(record, model, data)), solve)
    except ConesTooLargeError:
        if record.process.foreign:
            raise ValueError(refusal(model, data)) from None
        raise ValueError(
            "The light cones of this model outgrow their limit even at the shortest time, "
            f"{data.times[0]:.3g}. Take shorter times, use fewer terms, or use method='chebyshev'."
        ) from None
    data, theory, polished = found.attempt.data, found.attempt.theory, found.attempt.polished
    errors = errors_of(theory, polished.solution, data, record)
    quality = quality_of(theory, polished.solution)
    missing = missing_terms(theory, data, polished)
    until = 0.0
    if quality.bad and not missing.suffice:
        until = good_until(theory, data, polished.solution, quality, tolerance=polished.tolerance)
    estimate = with_combinations(estimate_of(theory, polished, errors, quality), theory, polished.solution)
    estimate = found.added_to(with_idle_report(estimate, theory, polished.solution))
    warnings = [
        *found.warnings(estimate),
        *numerical_warnings(theory, data, polished),
        *misfit_warnings(record, quality, until),
        *missing_warnings(missing),
        *rate_warnings(estimate, model),
        *estimate.warnings,
        *precision_warnings(estimate.stds, record.protocol),
        *found.attempt.doubts,
    ]
    return replace(missing.added_to(estimate), warnings=tuple(warnings))


def _without_dead_qubits(data: Data, process: Process) -> tuple[Data, list[int]]:
    """Drop the outcomes of qubits that do not tell their two states apart at time 0."""
    if process.foreign:  # time 0 may already include a pulse's edges
        return data, []
    wrong, shots = data.misreadings()
    contrast = 1 - (wrong / np.maximum(shots, 1)).sum(axis=1)
    dead = np.flatnonzero(
        (shots.min(axis=1) >= _SHOTS_TO_JUDGE) & (np.abs(contrast) < _MIN_CONTRAST)
    ).tolist()
    return data.without(set(dead)), dead


def _solve(
    record: Record, model: Model, data: Data, seed: int | None, executor: Executor | None
) -> tuple[Theory, Polished, list[str]]:
    """Find the right branch, by a search or by the ladder of times, and then fit with full weights."""
    process = record.process
    theory = Theory(data.scene(model, process), executor=executor)
    start = theory.layout.start.copy()
    if process.thermal:  # a thermal mean does not oscillate, so there is only one branch
        return theory, polish(theory, data, start, np.inf), []
    if process.foreign or (data.times[0] + process.offset) * model.bound > FIRST_BRANCH:
        found = with_called_effects(data, *search(theory, data, start, seed=seed))
        return with_decoherence(data, *found, seed=seed)
    rough = climb(theory, data, start, singles=record.bits is not None)
    # For the effects, such as the readout, their own start is better than what a rough fit made of it.
    start[theory.own] = rough.parameters[theory.own]
    return theory, polish(theory, data, start, rough.window.max_time), []
