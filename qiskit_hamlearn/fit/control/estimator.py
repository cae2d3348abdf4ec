"""The fit of circuits under control. docs/control.md states it."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ...experiment.control import under_control
from ...experiment.estimate import Estimate
from ...experiment.evidence import precision_warnings
from ...experiment.process import Process
from ...model.model import Model
from ...records.record import Record
from ...theory.effects.base import Effect
from ...theory.effects.control_gates import ControlGates
from ...theory.effects.control_loss import ControlLoss
from ...theory.effects.table import effects_for
from ...theory.theory import ConesTooLargeError, Theory
from ..checks.cycles import kept_pairs, removed_terms, sign_warnings
from ..checks.numerics import (
    misfit_warnings,
    missing_warnings,
    numerical_warnings,
    rate_warnings,
)
from ..data import Data
from ..estimate import estimate_of
from ..missing import MAX_CANDIDATES, Missing, absent_terms, likely_terms, missing_terms
from ..solve.errors import errors_of
from ..solve.polish import Polished, polish
from ..solve.quality import quality_of
from ..solve.unwrapping import Climbed, climb_cycles, retreat

# A ladder stops at the first rung that shows a missing term, so there the term barely stands out. A lenient
# score proposes it, and a strict test decides, after a new climb has made it large or shown it to be 0.
_PROPOSING_SCORE = 3.5
_CONFIRMING_SCORE = 6.0
_SUSPECTS = 12
_ROUNDS = 2


def has_ladders(record: Record) -> bool:
    """Tell whether some circuits repeat a cycle of slices and gates."""
    return bool((under_control(record.settings) & (record.settings.times > 0)).any())


def control_effects(model: Model, process: Process) -> tuple[type[Effect], ...]:
    """Return the experiment's effects and those of control. The readout stays last."""
    *others, readout = effects_for(model, process)
    return (*others, ControlGates, ControlLoss, readout)


def fit_ladders(record: Record, model: Model, data: Data, executor: Executor | None) -> Estimate:
    """Take the values from the rungs that can be trusted, and the verdict from those that failed too."""
    theory = Theory(
        data.scene(model, record.process), control_effects(model, record.process), executor=executor
    )
    singles = record.bits is not None
    try:
        climbed = climb_cycles(theory, data, singles=singles)
    except ConesTooLargeError:
        raise ValueError(
            "Under these cycles, the dynamics of this model spread over too many qubits to predict. "
            "Use the model that the run was planned for, or analyse with a shorter max_time."
        ) from None
    safe = retreat(theory, climbed, singles=singles)
    polished = polish(theory, safe.trusted, safe.parameters, np.inf)
    removed = removed_terms(theory, safe.trusted, polished)
    polished = replace(polished, spread=removed.spread)
    errors = errors_of(theory, polished.solution, safe.trusted, record, few_shots=True)
    estimate = estimate_of(theory, polished, errors, quality_of(theory, polished.solution))
    estimate = replace(estimate, bias=estimate.bias + removed.bias)

    judged = polished
    missing = Missing({}, suffice=False)
    if np.isfinite(climbed.failed).any():
        judged = polish(theory, climbed.telling, climbed.parameters, np.inf)
        missing = _mending_terms(theory, data, climbed, judged, singles=singles)
    if not missing.terms:
        missing = missing_terms(theory, climbed.telling, judged)
    quality = quality_of(theory, judged.solution)
    suffice = missing.suffice or not (missing.terms or quality.bad)
    missing = replace(missing, terms=removed.terms | missing.terms, suffice=suffice)
    warnings = (
        *numerical_warnings(theory, safe.trusted, polished),
        *misfit_warnings(record, quality, 0.0),
        *missing_warnings(missing),
        *climbed.warnings(record),
        *sign_warnings(theory, safe.trusted, polished.solution, record.model),
        *rate_warnings(estimate, model),
        *estimate.warnings,
        *precision_warnings(estimate.stds, record.protocol),
    )
    return replace(
        missing.added_to(estimate),
        reduced_chi2=quality.reduced_chi2,
        p_value=quality.p_value,
        qubit_chi2=quality.qubit_chi2,
        warnings=warnings,
    )


def _mending_terms(
    theory: Theory, data: Data, climbed: Climbed, judged: Polished, *, singles: bool
) -> Missing:
    """Return the terms with which the failed qubits climb on."""
    model = theory.model
    larger, again, solution = theory, climbed, judged.solution
    found: dict[str, tuple[float, float]] = {}
    coeffs = None
    try:
        for _ in range(_ROUNDS):
            suspects = [q for q in np.argsort(again.failed).tolist() if np.isfinite(again.failed[q])][
                :_SUSPECTS
            ]
            candidates = absent_terms(larger.model, suspects)[:MAX_CANDIDATES]
            proposed = likely_terms(larger, again.telling, solution, candidates, _PROPOSING_SCORE)
            proposed += [
                term for term in kept_pairs(larger, data, solution, suspects) if term not in proposed
            ]
            if not proposed:
                break
            larger, _ = larger.extended(again.parameters, model=larger.model.with_terms(proposed))
            again = climb_cycles(larger, data, singles=singles)
            coeffs = larger.coefficients(again.parameters)[: model.num_terms]
            for term in range(model.num_terms, larger.model.num_terms):
                place = larger.coeffs.stop - (larger.model.num_terms - term)
                value, std = float(again.parameters[place]), float(again.stds[place])
                qubits = list(larger.model.supports[term])
                helps = (again.failed[qubits] > climbed.failed[qubits]).any()
                if helps and abs(value) > _CONFIRMING_SCORE * std:
                    found[larger.model.terms[term]] = value, std
            if np.isinf(again.failed).all():
                break
            solution = polish(larger, again.telling, again.parameters, np.inf).solution
    except ConesTooLargeError:
        pass  # What was confirmed so far stands, and the failure itself is reported in any case.
    return Missing(found, bool(found) and bool(np.isinf(again.failed).all()), coeffs if found else None)
