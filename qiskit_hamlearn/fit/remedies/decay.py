"""Relaxation and dephasing, for a table whose curves fade though its model has no dissipator."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...experiment.estimate import Estimate
from ...model.dissipators import Dissipator
from ...model.model import Model
from ...records.record import Record
from ...theory.theory import Theory
from ..data import Data
from ..missing import missing_terms
from ..solve.descent import descend
from ..solve.deviance import Attempt, Solve, excess
from ..solve.size import is_diagonal

_MOST_QUBITS = 4  # beyond this, a search among density matrices takes minutes
_FASTEST = 10  # decays within the longest time: the bound on each rate
_LEFT_OVER = 0.7  # of the misfit, at most, for decay to count as a cause of it

WARNING = (
    "The curves decay, and the model has no dissipator. So each qubit's relaxation and dephasing were fitted "
    "too: `data.decay` has their rates."
)


def is_cheap_to_search(theory: Theory, data: Data) -> bool:
    """Tell whether dissipators would leave a search quick: on few qubits, or in closed form."""
    return theory.model.num_qubits <= _MOST_QUBITS or is_diagonal(theory, data.settings)


def with_decay(record: Record, attempt: Attempt, solve: Solve) -> Attempt:
    """Return the attempt with decay if that mends much of its misfit, and no missing term mends it all."""
    model, process = attempt.theory.model, record.process
    suits = not (model.dissipators or process.stepped or process.thermal)
    if not (attempt.bad and suits and is_cheap_to_search(attempt.theory, attempt.data)):
        return attempt
    decaying = _decaying(model, _FASTEST / attempt.window.max_time)
    # A gross misfit may be a wrong minimum, which no descent leaves.
    if not attempt.gross and _nearby_excess(attempt, decaying) > _LEFT_OVER * attempt.excess:
        return attempt
    if missing_terms(attempt.theory, attempt.data, attempt.polished).suffice:
        return attempt
    other = Attempt(attempt.data, *solve(record, decaying, attempt.data))
    return other if other.excess < _LEFT_OVER * attempt.excess else attempt


def apart(estimate: Estimate) -> Estimate:
    """Move the rates out of the fields that follow the user's own dissipators."""
    rates = {"decay": estimate.rates.reshape(-1, 2), "decay_stds": estimate.rate_stds.reshape(-1, 2)}
    return replace(estimate, rates=np.zeros(0), rate_stds=np.zeros(0)).with_data(rates)


def _decaying(model: Model, bound: float) -> Model:
    kinds = Dissipator.relaxation, Dissipator.dephasing
    return Model(
        model.terms,
        bound=model.bounds,
        nominal=model.nominal,
        shared=model.shared,
        ties=model.ties,
        dissipators=[kind(qubit, bound=bound) for qubit in range(model.num_qubits) for kind in kinds],
    )


def _nearby_excess(attempt: Attempt, decaying: Model) -> float:
    old = attempt.theory
    theory = Theory(replace(old.scene, model=decaying), old.kinds, executor=old.executor)
    places = old.layout.places_in(theory.layout)
    start, fixed = theory.layout.start.copy(), theory.layout.fixed.copy()
    start[places] = attempt.polished.solution.parameters
    fixed[places] = old.layout.fixed
    solution = descend(theory.fixing(fixed), attempt.window, start, tolerance=attempt.polished.tolerance)
    return excess(attempt.window, solution.point.forecast.means)
