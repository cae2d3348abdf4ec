"""The fit of a layer's Pauli noise beside its coherent errors. docs/layers.md states it."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ...design.designs.layer_noise.design import PROTOCOL_KEY
from ...experiment.estimate import Estimate
from ...experiment.evidence import precision_warnings
from ...experiment.sequence import PLAIN
from ...model.model import Model
from ...records.record import Record
from ...theory.effects.polarisation import layer_theory
from ...theory.effects.shared_rates import decay_fields, with_shared_rates
from ...theory.theory import Theory
from ..checks.numerics import (
    misfit_warnings,
    missing_warnings,
    numerical_warnings,
    rate_warnings,
)
from ..data import Data
from ..estimate import estimate_of
from ..missing import Missing, missing_terms
from ..solve.continuation import climb
from ..solve.errors import errors_of
from ..solve.polish import Polished, polish
from ..solve.quality import quality_of


def has_noise_plan(record: Record) -> bool:
    return bool(record.protocol.get(PROTOCOL_KEY))


def fit_layer_noise(record: Record, model: Model, data: Data, executor: Executor | None) -> Estimate:
    """Climb the depths, fit all shots at once, and report the noise by what can be learned of it."""
    theory, shared = layer_theory(data.scene(model, record.process), executor=executor)
    start = theory.layout.start.copy()
    rough = climb(theory, data, start, singles=True)
    start[theory.own] = rough.parameters[theory.own]
    polished = polish(theory, data, start, rough.window.max_time)
    solution = polished.solution
    errors = errors_of(theory, solution, data, record)
    quality = quality_of(theory, solution)
    missing = _missing(theory, data, polished) if quality.bad else Missing({}, suffice=False)
    estimate = estimate_of(theory, polished, errors, quality)

    # The correlations are the posterior's, and nearly cancel in a decay rate. So must the errors be.
    rates = theory.rates
    widening = np.sqrt(np.nanmax([1.0, quality.reduced_chi2 * quality.bad]))
    stds = np.where(theory.layout.fixed, 0.0, widening * solution.stds)[rates]
    decays = decay_fields(shared, estimate.rates, stds, errors.correlation[rates, rates])
    estimate = with_shared_rates(estimate, shared).with_data(decays)
    warnings = (
        *numerical_warnings(theory, data, polished),
        *misfit_warnings(record, quality, 0.0),
        *missing_warnings(missing),
        *rate_warnings(estimate, model),
        *estimate.warnings,
        *precision_warnings(estimate.stds, record.protocol),
    )
    return replace(missing.added_to(estimate), warnings=warnings)


def _missing(theory: Theory, data: Data, polished: Polished) -> Missing:
    """Look for missing terms in the circuits with no echo. All shots then confirm or clear them."""
    bare = data.settings.sequences == PLAIN
    return missing_terms(
        theory, replace(data, settings=data.settings[bare], means=data.means[bare]), polished
    )
