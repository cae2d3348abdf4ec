"""How long a fit of many qubits would take, so that one that is too large is refused and does not hang."""

from __future__ import annotations

import math

import numpy as np

from ...experiment.control import tracks_phases
from ...experiment.settings import Settings
from ...model.model import Model
from ...predictors.base import FULL_EFFORT, Effort
from ...predictors.blocks.predictor import BlockPredictor
from ...predictors.blocks.whole import WholePredictor
from ...predictors.cones.cost import cone_seconds, typical_values
from ...predictors.dense.predictor import DensePredictor
from ...predictors.dense.solver import MAX_DENSITY_STRINGS, MAX_STRINGS
from ...theory.layout import Floats
from ...theory.theory import Theory
from ..data import Dataset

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


def is_dense(theory: Theory) -> bool:
    """Tell whether the theory predicts from the whole state."""
    return theory.predictor is DensePredictor


def refining_seconds(theory: Theory, data: Dataset, parameters: Floats) -> float:
    """Estimate one descent of the full fit from a rough minimum."""
    weighing = _ROW_SECONDS * np.isfinite(data.means).sum() * min(theory.layout.size, _NEAR_PARAMETERS)
    return float(_STEPS_TO_REFINE * (theory.seconds(data.settings, parameters) + weighing))


def affordable_effort(theory: Theory, settings: Settings) -> Effort:
    """Return the effort at which the predictor gives up before it passes its time."""
    if is_dense(theory):
        return _DENSE_EFFORT
    if theory.predictor is BlockPredictor:  # Its own limit on the strings keeps it quick.
        return FULL_EFFORT
    values = typical_values(theory.dynamics)
    strings = FULL_EFFORT.max_strings
    while strings > _FEWEST_STRINGS:
        if cone_seconds(theory.dynamics, settings, values, strings) < allowed_seconds(theory.model):
            break
        strings //= 2
    return Effort(max_strings=strings)


def can_scan(theory: Theory, larger: Theory, settings: Settings, parameters: Floats) -> bool:
    """Tell whether a theory can be tried with many more terms, which may break a conservation law.

    A planner has already kept its times within what light cones can afford.
    """
    if not theory.process.imported or theory.process.thermal:
        return True
    if larger.predictor in (DensePredictor, WholePredictor, BlockPredictor):
        padded = larger.layout.taken_from(theory.layout, parameters, larger.layout.start)
        return larger.seconds(settings, padded) < allowed_seconds(theory.model)
    seconds = sum(
        cone_seconds(own.dynamics, part, own.values(point))
        for own, part, point in theory.by_run(settings, parameters)
    )
    return _SCAN_FACTOR * seconds < allowed_seconds(theory.model)


def allowed_seconds(model: Model) -> float:
    """Return how long one prediction by light cones may take."""
    return MOST_SECONDS * max(1.0, model.num_qubits / _QUBITS_PER_ALLOWANCE)


def refusal(model: Model, data: Dataset) -> str:
    """Say that a fit is too large, and name the ways out that apply."""
    if tracks_phases(data.settings):
        return (
            "Under these control cycles, the dynamics of this model spread over too many qubits to be "
            "predicted. Use the model that the run was planned for, or analyse with a shorter max_time."
        )
    ways = []
    if model.dissipators:
        ways.append(
            "leave out the dissipators, which square the size of the state (the fit then adds decay by "
            "itself)"
        )
    partners = {term: term.replace("X", "Y") for term in model.terms if term.replace("I", "") == "XX"}
    if len(model.parameters) == model.num_terms and set(partners.values()) & set(model.terms):
        ways.append("tie each XX to its YY with `shared=`, so that the number of excitations is conserved")
    ways += ["take shorter times", "fit fewer qubits or terms"]
    ways += ["use method='chebyshev'"] * (not data.record.process.imported)
    return (
        f"This fit is too large: {model.num_terms} terms on {model.num_qubits} qubits cannot be predicted in "
        f"reasonable time even at the shortest time, {data.times[0]:.3g}. The light cones exceed their size "
        f"limit, and a full state can be simulated for at most {math.log2(MAX_STRINGS):.0f} qubits, or "
        f"{math.log2(MAX_DENSITY_STRINGS):.0f} with dissipators (more with few conserved excitations, and "
        f"fewer with many terms or settings). To go on, {', or '.join(ways)}."
    )
