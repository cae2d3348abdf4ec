"""Thermal excitation: a qubit that relaxes at the rate γ↓ also rises at γ↑, so 1/T1 = γ↓ + γ↑."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...experiment.findings import Finding
from ...model.model import Model
from ...predictors.dynamics import Dynamics, Generator
from ..layout import Block, Unit
from .base import ByBlock, Effect, Scene, Status, added_effect

EXCITATION = "excitation"

_RAISING = np.array([[0, 0], [1, 0]], dtype=complex)


def relaxing(model: Model) -> dict[int, float]:
    """Return the bound on γ↓ of each qubit that the model lets fall, and not rise."""
    single = [d for d in model.dissipators if len(d.qubits) == 1]
    rising = {d.qubits[0] for d in single if d.jump[1, 0]}
    return {d.qubits[0]: d.bound for d in single if d.jump[0, 1] and d.qubits[0] not in rising}


class ThermalExcitation(Effect):
    @staticmethod
    def status(scene: Scene) -> Status:
        if scene.idles_with_echoes:
            return "on"
        return "candidate" if scene.has_ramsey_curves and relaxing(scene.model) else "off"

    def blocks(self) -> Sequence[Block]:
        widths = self.scene.priors.excitation * np.array(list(relaxing(self.scene.model).values()))
        return [Block(EXCITATION, len(widths), widths, lower=0.0, unit=Unit.RATE)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        rises = [Generator((qubit,), jumps=(_RAISING,)) for qubit in relaxing(self.scene.model)]
        dynamics, generators = dynamics.with_generators(EXCITATION, rises)
        first, *others = dynamics.stages
        return replace(dynamics, stages=({**first, **dict.fromkeys(generators, 1.0)}, *others))

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        by_qubit = np.zeros((2, self.scene.model.num_qubits))
        by_qubit[:, list(relaxing(self.scene.model))] = values[EXCITATION], stds[EXCITATION]
        return {EXCITATION: by_qubit[0], f"{EXCITATION}_stds": by_qubit[1]}

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        if self.status(self.scene) == "candidate":
            rates, errors = self.report(values, stds).values()
            yield added_effect(
                self.scene, "excitation_added", "thermal excitation: its rate is {}", rates, errors
            )
