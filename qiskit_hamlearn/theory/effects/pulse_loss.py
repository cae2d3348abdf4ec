"""Each echo pulse between the copies of a layer shrinks its qubit's signal by exp(−ε)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ...experiment.sequence import Sequence as Cycle
from ..layout import Block, Floats
from ..readings import Readings
from .base import ByBlock, Distortion, Effect, Scene, Status

PULSE_LOSS = "pulse_errors"

_ALLOWANCE = 10  # times the usual error. Trains of pulses measure ε, so a wide prior is free.


class PulseLoss(Effect):
    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if scene.process.in_layers and scene.echoed else "off"

    def blocks(self) -> Sequence[Block]:
        width = _ALLOWANCE * self.scene.priors.pulse_error
        return [Block(PULSE_LOSS, self.scene.model.num_qubits, width, lower=0.0)]

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion:
        settings = readings.rows.settings
        known = {cycle: _pulse_counts(cycle, settings.num_qubits) for cycle in set(settings.sequences)}
        counts = np.array([known[cycle] for cycle in settings.sequences])
        exposure = csr_array(readings.qubits_of_supports[readings.rows.support])
        exposure.data = counts[readings.rows.setting.repeat(np.diff(exposure.indptr)), exposure.indices]
        factors = np.exp(-(exposure @ values[PULSE_LOSS]))
        by_loss = csr_array(diags_array(-factors * means) @ exposure)
        return Distortion(factors * means, csr_array(diags_array(factors)), {PULSE_LOSS: by_loss})

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {PULSE_LOSS: values[PULSE_LOSS], f"{PULSE_LOSS}_stds": stds[PULSE_LOSS]}


def _pulse_counts(cycle: Cycle, width: int) -> Floats:
    qubits = [gate.qubit for segment in cycle.segments for gate in segment.gates]
    return cycle.repeats * np.bincount(np.array(qubits, dtype=int), minlength=width).astype(float)
