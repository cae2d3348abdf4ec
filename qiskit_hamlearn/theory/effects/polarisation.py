"""The effects of an experiment on a layer's noise."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from ...experiment.process import Process
from ...experiment.sequence import Sequence as Cycle
from ...model.model import Model
from ...predictors.base import Predictor
from ...predictors.cones.predictor import ConePredictor
from ...predictors.dynamics import RATES, Dynamics, Generator, selection
from ...predictors.strings.predictor import StringPredictor
from ..ideal_layer import IdealLayer, error_classes, pauli_of
from ..layout import Block, Floats, Unit
from ..readings import Readings
from ..theory import Theory
from .base import ByBlock, Distortion, Effect, Scene
from .table import effects_for

POLARISATION = "polarisation"
PULSE_LOSS = "pulse_errors"

# A calibrated pulse costs a Bloch vector 4·10⁻⁴. Trains of pulses measure that, so a wide prior is free.
_PULSE_WIDTH = 0.01
_DOWN = np.array([[0, 1], [0, 0]], dtype=complex)


class SharedRates(Effect):
    """The errors of one class have one rate, which is the parameter of the first. The others are unused."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.classes = error_classes(scene.model, IdealLayer(scene.model, scene.process))
        self.leader = np.zeros(len(scene.model.dissipators), dtype=np.int64)
        for members in self.classes:
            self.leader[members] = members[0]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        ties = (
            tie._replace(matrix=selection(self.leader)) if tie.block == RATES else tie
            for tie in dynamics.ties
        )
        return replace(dynamics, ties=tuple(ties))


class Polarisation(Effect):
    """What relaxation has beyond Pauli noise: γ D[σ₋] = γ/4 (D[X] + D[Y]) + γ/2 (D[σ₋] − D[σ₊]).

    The last part draws ⟨Z⟩ up by γ in each layer. A twirl removes it, so it stays out of the Pauli rates.
    """

    def blocks(self) -> Sequence[Block]:
        model = self.scene.model
        width = max(dissipator.bound for dissipator in model.dissipators)
        return [Block(POLARISATION, model.num_qubits, width, unit=Unit.RATE)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        width = dynamics.model.num_qubits
        jumps = [Generator((qubit,), jumps=(jump,)) for jump in (_DOWN, _DOWN.T) for qubit in range(width)]
        halves = csr_array(vstack([eye_array(width), -eye_array(width)]) / 2)
        dynamics, indices = dynamics.with_generators(POLARISATION, jumps, halves)
        stages = list(dynamics.stages)
        noisy = len(dynamics.process.stages)
        stages[noisy] = {**stages[noisy], **dict.fromkeys(indices, 1.0)}
        return replace(dynamics, stages=tuple(stages))


class PulseLoss(Effect):
    """Each echo pulse shrinks its qubit's signal by exp(−ε). That is no noise of the layer."""

    def predictor(self, dynamics: Dynamics) -> type[Predictor]:
        """An echo brings each Pauli back, so it stays on few strings at any depth."""
        return StringPredictor if StringPredictor.suits(dynamics) else ConePredictor

    def blocks(self) -> Sequence[Block]:
        return [Block(PULSE_LOSS, self.scene.model.num_qubits, _PULSE_WIDTH, lower=0.0)]

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion:
        settings = readings.rows.settings
        known = {cycle: _pulse_counts(cycle, settings.num_qubits) for cycle in set(settings.sequences)}
        counts = np.array([known[cycle] for cycle in settings.sequences])
        exposure = csr_array(readings.qubits_of_sites[readings.rows.site])
        exposure.data = counts[readings.rows.setting.repeat(np.diff(exposure.indptr)), exposure.indices]
        factors = np.exp(-(exposure @ values[PULSE_LOSS]))
        by_loss = csr_array(diags_array(-factors * means) @ exposure)
        return Distortion(factors * means, csr_array(diags_array(factors)), {PULSE_LOSS: by_loss})

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {PULSE_LOSS: values[PULSE_LOSS], f"{PULSE_LOSS}_stds": stds[PULSE_LOSS]}


def _pulse_counts(cycle: Cycle, width: int) -> Floats:
    qubits = [gate.qubit for segment in cycle.segments for gate in segment.gates]
    return cycle.repeats * np.bincount(np.array(qubits, dtype=int), minlength=width).astype(float)


def layer_effects(model: Model, process: Process) -> tuple[type[Effect], ...]:
    """Return the experiment's effects and those above. The readout stays last."""
    *others, readout = effects_for(model, process)
    only_paulis = bool(model.dissipators) and all(map(pauli_of, model.dissipators))
    return (SharedRates, *[Polarisation] * only_paulis, *others, PulseLoss, readout)


def layer_theory(scene: Scene, **options: Any) -> tuple[Theory, SharedRates]:
    """Return the theory in which each class of errors has one free rate."""
    theory = Theory(scene, layer_effects(scene.model, scene.process), **options)
    shared = next(effect for effect in theory.effects if isinstance(effect, SharedRates))
    fixed = theory.layout.fixed.copy()
    fixed[theory.rates] = shared.leader != np.arange(len(shared.leader))
    return theory.fixing(fixed), shared
