"""The table of effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ...experiment.process import Process
from .base import Effect, Scene, Status
from .control_gates import ControlGates
from .control_loss import ControlLoss
from .drift import SweptDrift
from .excitation import ThermalExcitation
from .fading import Fading
from .fixed_rotations import FixedRotations
from .gate_noise import DetailedGateNoise, GateNoise, SearchedGateNoise
from .lifetimes import Lifetimes
from .parity import ChargeParity
from .polarisation import Polarisation
from .preparation import Preparation
from .pulse_edges import PulseEdges
from .pulse_loss import PulseLoss
from .readout import Readout
from .shared_rates import SharedRates
from .slow_noise import SlowNoise
from .thermal_noise import ThermalNoise
from .time_offset import TimeOffset, TimeOffsetFromZero

Effects = tuple[type[Effect], ...]

EFFECTS: Effects = (
    SharedRates,
    Polarisation,
    GateNoise,
    DetailedGateNoise,
    Preparation,
    TimeOffset,
    TimeOffsetFromZero,
    PulseEdges,
    FixedRotations,
    ThermalNoise,
    ThermalExcitation,
    SweptDrift,
    ControlGates,
    Fading,
    ChargeParity,
    SlowNoise,
    ControlLoss,
    PulseLoss,
    Lifetimes,
    Readout,
)
"""In the order in which they act on a prediction, so the readout comes last."""


def effects_for(scene: Scene, table: Sequence[type[Effect]] = EFFECTS, status: Status = "on") -> Effects:
    """Return the effects that an experiment has, or those of another status."""
    return tuple(effect for effect in table if effect.status(scene) == status)


def for_a_search(table: Effects, process: Process) -> Effects:
    """Return the table in which no effect takes the place of an unknown term."""
    return tuple(SearchedGateNoise if kind is GateNoise and process.in_layers else kind for kind in table)


def with_effects(kinds: Effects, more: Iterable[type[Effect]], table: Sequence[type[Effect]]) -> Effects:
    """Add effects, each at its place in the table, and leave out those that they replace."""
    wanted = {*kinds, *more}
    return tuple(kind for kind in table if kind in wanted - {kind.replaces for kind in wanted})
