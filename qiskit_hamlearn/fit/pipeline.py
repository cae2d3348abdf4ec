"""The fit: every shot of a record, against the whole predicted dynamics. See docs/how-it-works/fit.md.

Each run is initialised, gets its effects, is remedied, and is checked. Several runs are then fitted
together. The checks of the model come last, on all shots.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ..experiment.estimate import Estimate
from ..experiment.findings import Finding, skipped
from ..model.model import Model, candidates_of
from ..progress import expect, note
from ..records.record import Record
from ..theory.effects.table import EFFECTS, Effects, effects_for, for_a_search
from ..theory.theory import USUAL_PREDICTIONS, Theory, TooCostlyError
from .base import Check, Initializer, Remedy
from .checks import conventions, cycles, idle_device, misfit, numerics
from .checks.bounds import bounds
from .checks.combinations import combinations
from .checks.competing_minima import competing_minima
from .checks.couplings import device_couplings
from .checks.echoed_phases import echoed_phases
from .checks.gibbs_preparation import gibbs_preparation
from .checks.leakage import leakage
from .checks.long_edges import long_edges
from .checks.rounds import drift_between_rounds
from .checks.saturation import saturation
from .checks.single_copy import single_copy
from .checks.ties import ties
from .checks.time_dependence import time_dependence
from .checks.weak_signal import weak_signal
from .data import Dataset
from .estimate import Judged, estimate_of
from .initializers.continuation import continuation, direct
from .initializers.frequency_scan import frequency_scan
from .initializers.multistart import multistart
from .initializers.steady_start import steady_start
from .initializers.unwrapping import phase_unwrapping
from .merging import fitted_runs, is_odd, merged
from .posterior import Posterior
from .remedies.conventions import flipped_outcomes, reversed_qubits
from .remedies.decay import added_decay
from .remedies.discounting import discounted_qubits
from .remedies.faulty_rows import faulty_rows
from .remedies.model_faults import broken_ties, known_drifts, known_missing_terms
from .remedies.wider_search import wider_search
from .selection import select_effects
from .solve.size import refusal
from .unknown import with_found_terms

INITIALIZERS: tuple[Initializer, ...] = (
    direct,
    steady_start,
    phase_unwrapping,
    frequency_scan,
    continuation,
    multistart,
)
"""The first that suits the data is taken."""

REMEDIES: tuple[Remedy, ...] = (
    reversed_qubits,
    faulty_rows,
    discounted_qubits,
    broken_ties,
    known_missing_terms,
    known_drifts,
    added_decay,
    flipped_outcomes,
    wider_search,
)
"""A cause that could pass for another comes before that one."""

RUN_CHECKS: tuple[Check, ...] = (
    conventions.left_out,
    conventions.readout_conventions,
    conventions.rydberg_convention,
    idle_device.drift_and_aliases,
    device_couplings,
    cycles.removed_terms,
    cycles.terms_that_unwrap,
    cycles.open_signs,
    cycles.mirrored_errors,
    single_copy,
    long_edges,
    echoed_phases,
    gibbs_preparation,
    drift_between_rounds,
)
"""Those of one run's circuits and device."""

MODEL_CHECKS: tuple[Check, ...] = (
    numerics.convergence,
    misfit.misfit,
    misfit.missing_terms,
    time_dependence,
    leakage,
    bounds,
    ties,
    saturation,
    weak_signal,
    combinations,
    competing_minima,
)
"""Those of the model against all shots."""

# A run that misfits among sound ones has a cause of its own, which the joint fit would dilute.
_OF_AN_ODD_RUN = (misfit.misfit, misfit.missing_terms)
_MOST_REMEDIES = 6  # for one run; each may cost as much as the first fit


@dataclass(frozen=True, eq=False)
class Pipeline:
    """Fits records to one model, with these tables of steps.

    Attributes:
        seed: Of the search's starting points.
        executor: Where light cones are evaluated.
    """

    model: Model
    seed: int | None = 0
    executor: Executor | None = None
    effects: Effects = EFFECTS
    initializers: Sequence[Initializer] = INITIALIZERS
    remedies: Sequence[Remedy] = REMEDIES
    run_checks: Sequence[Check] = RUN_CHECKS
    model_checks: Sequence[Check] = MODEL_CHECKS

    def fit(self, record: Record) -> Estimate:
        """Fit the model's coefficients and rates together with all effects, and judge the result."""
        parts = [Dataset.of(part, self.model) for part in record.parts or (record,)]
        try:
            if candidates_of(self.model) is not None:
                search = replace(self, effects=for_a_search(self.effects, parts[0].record.process))
                return with_found_terms(record, search, lambda own: replace(search, model=own).fit(record))
            expect(USUAL_PREDICTIONS * sum(np.isfinite(part.means).sum() for part in parts))
            fits = fitted_runs(parts, self)
            runs = [
                self._judged(fit, [*self.run_checks, *_OF_AN_ODD_RUN * is_odd(fit, fits)]) for fit in fits
            ]
            whole = merged(runs, self) if len(runs) > 1 else runs[0].fit
        except TooCostlyError:
            raise ValueError(refusal(self.model, parts[0])) from None
        return estimate_of(self.model, self._judged(whole, self.model_checks), runs)

    def start(self, data: Dataset, model: Model, initializer: Initializer | None = None) -> Posterior:
        return select_effects(self.minimum(data, model, initializer), self)

    def minimum(self, data: Dataset, model: Model, initializer: Initializer | None = None) -> Posterior:
        scene = data.scene(model)
        theory = Theory(scene, effects_for(scene, self.effects), executor=self.executor)
        starts = (each(theory, data, self) for each in ([initializer] if initializer else self.initializers))
        return next(fit for fit in starts if fit is not None)

    def remedied(self, fit: Posterior) -> Posterior:
        notes: dict[Finding, None] = {}

        def offers() -> Iterator[Posterior | None]:
            for remedy in self.remedies:
                try:
                    yield remedy(fit, self)
                except TooCostlyError:
                    notes[_too_costly(remedy)] = None

        for _ in range(_MOST_REMEDIES):
            if fit.diagnosed or (better := next(filter(None, offers()), None)) is None:
                break
            fit = better
        return replace(fit, findings=(*fit.findings, *notes)) if notes else fit

    def _judged(self, fit: Posterior, checks: Sequence[Check]) -> Judged:
        judged = Judged(fit)
        for check in checks:
            note("Checking the fit")
            try:
                for item in check(fit, self):
                    judged = judged.adding(item)
            except TooCostlyError:
                judged = judged.adding(_too_costly(check))
        return judged


def _too_costly(step: Callable[..., object]) -> Finding:
    task = (step.__doc__ or "Run one of its checks.").splitlines()[0].rstrip(".")
    return skipped(task[0].lower() + task[1:], "the predictions for that would be too costly")
