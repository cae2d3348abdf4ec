"""Imperfect control gates: a pulse about X or Y turns by angle · (1 + δ/π), with one δ for each qubit.

Where the model has dissipators, a pulse also depolarises its qubit. Rotations about Z are changes of
frame, and perfect.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...experiment.control import under_control
from ...experiment.sequence import Rotation
from ...experiment.sequence import Sequence as Cycle
from ...experiment.settings import Body
from ...predictors.dynamics import Dynamics, Flip, Generator, Schedule, Step, gate_layers, selection
from ..layout import Block
from .base import ByBlock, Effect, Scene, Status

OVER_ROTATION = "pulse_angles"
DEPOLARISATION = "pulse_errors"

# Trains of pulses measure both flaws, so their priors may be this many times the usual ones at no cost.
_ANGLE_ALLOWANCE = 10
_ERROR_ALLOWANCE = 3
# With these jumps, every Pauli of a qubit decays at the rate 1.
_DEPOLARISING = tuple(
    np.array(p, dtype=complex) / 2 for p in ([[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]])
)

Layer = tuple[Rotation, ...]


class ControlGates(Effect):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._sequences = dict.fromkeys(scene.settings.sequences[under_control(scene.settings)])
        layers = dict.fromkeys(layer for sequence in self._sequences for layer in _layers(sequence))
        self._pulses = {layer: pulses for layer in layers if (pulses := [g for g in layer if g.axis != 3])}
        self._qubits = sorted({gate.qubit for pulses in self._pulses.values() for gate in pulses})

    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if scene.under_control else "off"

    def blocks(self) -> Sequence[Block]:
        if not self._qubits:
            return ()
        priors = self.scene.priors
        blocks = [Block(OVER_ROTATION, len(self._qubits), _ANGLE_ALLOWANCE * priors.pulse_angle)]
        if self.scene.model.dissipators:
            blocks.append(
                Block(DEPOLARISATION, len(self._qubits), _ERROR_ALLOWANCE * priors.pulse_error, lower=0.0)
            )
        return blocks

    def dress(self, dynamics: Dynamics) -> Dynamics:
        if not self._qubits:
            return dynamics
        learned = dynamics.learned
        gate_stages = {
            k for k, stage in enumerate(dynamics.stages) if stage and not learned[list(stage)].any()
        }
        axes = sorted({(gate.qubit, gate.axis) for pulses in self._pulses.values() for gate in pulses})
        tie = selection(np.searchsorted(self._qubits, [qubit for qubit, _ in axes]))
        dynamics, indices = dynamics.with_generators(
            OVER_ROTATION, (Generator.rotation((a,)) for a in axes), tie
        )
        turning = dict(zip(axes, indices, strict=True))
        decaying: dict[int, int] = {}
        if self.scene.model.dissipators:
            jumps = (Generator((qubit,), jumps=_DEPOLARISING) for qubit in self._qubits)
            dynamics, indices = dynamics.with_generators(DEPOLARISATION, jumps)
            decaying = dict(zip(self._qubits, indices, strict=True))
        errors: dict[Layer, Step] = {}
        for layer, pulses in self._pulses.items():
            weights = {turning[gate.qubit, gate.axis]: gate.angle / (2 * math.pi) for gate in pulses}
            weights |= {decaying[gate.qubit]: 1.0 for gate in pulses if decaying}
            dynamics, stage = dynamics.with_stage(weights)
            errors[layer] = Step(stage, 1.0)

        def with_errors(body: Body, schedule: Schedule) -> Schedule:
            layers = _layers(body.sequence)
            cycle: list[Step | Flip] = []
            for operation in schedule.cycle:
                cycle.append(operation)
                is_gates = isinstance(operation, Flip) or operation.stage in gate_stages
                if is_gates and (layer := next(layers, None)) in errors:
                    cycle.append(errors[layer])
            return schedule._replace(cycle=tuple(cycle))

        return dynamics.rescheduled(with_errors)

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        """Report by qubit, with NaN for one that gets no pulse."""
        fields = {}
        for name, numbers in super().report(values, stds).items():
            fields[name] = np.full(self.scene.model.num_qubits, np.nan)
            fields[name][self._qubits] = numbers
        return fields


def _layers(sequence: Cycle) -> Iterator[Layer]:
    return (layer for segment in sequence.segments for layer in gate_layers(segment.gates))
