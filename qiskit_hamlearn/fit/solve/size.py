"""How long a fit of many qubits would take, so that one that is too large is refused and does not hang."""

from __future__ import annotations

import numpy as np

from ...experiment.settings import Settings
from ...model.model import Model
from ...predictors.base import FULL_EFFORT, Effort
from ...predictors.choice import cheapest
from ...predictors.cones.cost import cone_seconds, typical_values
from ...predictors.dense.predictor import DensePredictor, dense_seconds
from ...predictors.diagonal.predictor import DiagonalPredictor
from ...predictors.dynamics import Dynamics
from ...theory.layout import Floats
from ...theory.theory import Theory
from ..data import Data

# One prediction of a table may take this long, or for light cones this long for each dozen qubits. A fit
# takes some tens of them. Later times are left out.
MOST_SECONDS = 10.0
_QUBITS_PER_ALLOWANCE = 12
_FEWEST_STRINGS = 512
_DENSE_EFFORT = Effort(max_strings=FULL_EFFORT.max_strings // 4)  # which allows `MOST_SECONDS`
_ROW_SECONDS = 1e-7  # to weigh one reading's derivative by one parameter
_NEAR_PARAMETERS = 200  # a reading seldom depends on more
_STEPS_TO_REFINE = 5
_SCAN_FACTOR = 5  # light cones with all candidate terms, against those of the model alone


def is_dense(theory: Theory, settings: Settings) -> bool:
    return cheapest(theory.dynamics, settings)[0] is DensePredictor


def is_diagonal(theory: Theory, settings: Settings) -> bool:
    return cheapest(theory.dynamics, settings)[0] is DiagonalPredictor


def seconds_at(theory: Theory, settings: Settings, parameters: Floats) -> float:
    """Estimate one prediction at known parameters, which may lie far under their bounds."""
    estimate = dense_seconds if is_dense(theory, settings) else cone_seconds
    return estimate(theory.dynamics, settings, theory.values(parameters))


def refining_seconds(theory: Theory, data: Data, parameters: Floats) -> float:
    """Estimate one descent of the full fit from a rough minimum."""
    weighing = _ROW_SECONDS * np.isfinite(data.means).sum() * min(theory.layout.size, _NEAR_PARAMETERS)
    return float(_STEPS_TO_REFINE * (seconds_at(theory, data.settings, parameters) + weighing))


def affordable_effort(theory: Theory, settings: Settings) -> Effort:
    """Return the effort at which the predictor gives up before it passes its time."""
    if is_dense(theory, settings):
        return _DENSE_EFFORT
    values = typical_values(theory.dynamics)
    strings = FULL_EFFORT.max_strings
    while strings > _FEWEST_STRINGS:
        if cone_seconds(theory.dynamics, settings, values, strings) < _allowance(theory.dynamics):
            break
        strings //= 2
    return Effort(max_strings=strings)


def can_scan(theory: Theory, larger: Theory, settings: Settings, parameters: Floats) -> bool:
    """Tell whether a table's theory can be tried with many more terms, which may break a conservation law."""
    if not theory.process.foreign or theory.process.thermal:
        return True
    if is_dense(larger, settings):
        padded = larger.layout.start.copy()
        padded[theory.layout.places_in(larger.layout)] = parameters
        return seconds_at(larger, settings, padded) < MOST_SECONDS
    seconds = cone_seconds(theory.dynamics, settings, theory.values(parameters))
    return _SCAN_FACTOR * seconds < _allowance(theory.dynamics)


def _allowance(dynamics: Dynamics) -> float:
    return MOST_SECONDS * max(1.0, dynamics.model.num_qubits / _QUBITS_PER_ALLOWANCE)


def refusal(model: Model, data: Data) -> str:
    """Say that a table is too large, and name the ways out that apply."""
    ways = []
    if model.dissipators:
        ways.append("leave out the dissipators, which square the size (decay is then fitted by itself)")
    twins = {term: term.replace("X", "Y") for term in model.terms if term.replace("I", "") == "XX"}
    if len(model.parameters) == model.num_terms and set(twins.values()) & set(model.terms):
        ways.append("tie each XX to its YY with `shared=`, so that the number of excitations is conserved")
    ways += ["take shorter times", "fit fewer qubits or terms"]
    return (
        f"This fit is too large: {model.num_terms} terms on {model.num_qubits} qubits cannot be predicted in "
        f"reasonable time even at the shortest time, {data.times[0]:.3g}. A state holds about 13 qubits, "
        f"more with few conserved excitations, and 6 with dissipators. To go on, {', or '.join(ways)}."
    )
