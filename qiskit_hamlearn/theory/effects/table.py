"""The table of effects."""

from ...experiment.process import Process
from ...model.model import Model
from .base import Effect
from .gate_noise import GateNoise
from .preparation import Preparation
from .pulse_edges import PulseEdges
from .readout import Readout
from .thermal_noise import ThermalNoise
from .time_offset import TimeOffset

EFFECTS: list[type[Effect]] = [
    GateNoise,
    Preparation,
    TimeOffset,
    PulseEdges,
    ThermalNoise,
    Readout,
]
"""In the order in which they act on a prediction, so the readout comes last."""


def effects_for(model: Model, process: Process) -> tuple[type[Effect], ...]:
    """Return the effects that an experiment has."""
    return tuple(effect for effect in EFFECTS if effect.applies(model, process))
