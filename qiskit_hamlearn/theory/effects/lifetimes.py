"""T1, the echo T2 and the Ramsey T2 of each qubit, from the rates and the slow noise.

    1/T1 = γ↓ + γ↑,    1/T2 = Γ = γφ + 1/(2 T1),    Γ T2* + (2πσ T2*)²/2 = 1

The Ramsey T2* is that of the envelope, without the beat of charge parity.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, lil_array

from ...predictors.diagonal.physics import COHERENCE_DECAY, POPULATION_DECAY, one_qubit_numbers
from ...predictors.dynamics import RATES, Generator
from .base import ByBlock, Effect, Scene, Status, Sums
from .excitation import EXCITATION, relaxing
from .parity import PARITY
from .slow_noise import SLOW_NOISE

_UNDETERMINED = 3  # a rate's error over the rate, past which its inverse gets no error bar


class Lifetimes(Effect):
    """Changes no prediction, and reports `t1`, `t2` and `t2_ramsey` by qubit. No decay gives infinity.

    Data may fix Γ and not its parts, so the errors need the whole covariance.
    """

    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if scene.idles_with_echoes or scene.has_ramsey_curves else "off"

    def sums(self, values: ByBlock) -> Mapping[str, Sums]:
        """The inverse of T2* is not linear in the noise, so its entry is the derivative."""
        if not (self.scene.model.dissipators or PARITY in values or SLOW_NOISE in values):
            return {}
        population, coherence = self._decays(values)
        decay, root = self._ramsey_parts(values)
        by_root = np.divide(0.5, root, out=np.zeros(len(root)), where=root > 0)
        ramsey = {name: csr_array(diags_array(0.5 + by_root * decay) @ m) for name, m in coherence.items()}
        if SLOW_NOISE in values:
            ramsey[SLOW_NOISE] = csr_array(diags_array(by_root / self.scene.max_time**2))
        return {"t1": population, "t2": coherence, "t2_ramsey": ramsey}

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        if "t1" not in values:
            return {}
        rates = {
            "t1": values["t1"],
            "t2": values["t2"],
            "t2_ramsey": np.mean(self._ramsey_parts(values), axis=0),
        }
        fields = {}
        for name, rate in rates.items():
            known = (rate > 0) & (stds[name] < _UNDETERMINED * rate)
            fields[name] = np.divide(1, rate, out=np.full(len(rate), np.inf), where=rate > 0)
            fields[f"{name}_stds"] = np.divide(
                stds[name], rate**2, out=np.full(len(rate), np.inf), where=known
            )
        return fields

    def _ramsey_parts(self, values: ByBlock) -> list[Any]:
        """Return Γ and √(Γ² + 2 (2πσ)²), whose mean is 1/T2*."""
        decay = sum(matrix @ values[name] for name, matrix in self._decays(values)[1].items())
        return [decay, np.sqrt(decay**2 + 2 * values.get(SLOW_NOISE, 0.0) / self.scene.max_time**2)]

    def _decays(self, values: ByBlock) -> tuple[Sums, Sums]:
        """Return the sums that give each qubit's 1/T1 and Γ."""
        model = self.scene.model
        by_rates = [lil_array((model.num_qubits, len(model.dissipators))) for _ in range(2)]
        for index, dissipator in enumerate(model.dissipators):
            if numbers := one_qubit_numbers(Generator(dissipator.qubits, jumps=(dissipator.jump,))):
                for matrix, kind in zip(by_rates, (POPULATION_DECAY, COHERENCE_DECAY), strict=True):
                    matrix[dissipator.qubits[0], index] = numbers[kind]
        population, coherence = ({RATES: csr_array(matrix)} for matrix in by_rates)
        if EXCITATION in values:
            population[EXCITATION] = csr_array(
                eye_array(model.num_qubits, format="csc")[:, list(relaxing(model))]
            )
            coherence[EXCITATION] = population[EXCITATION] / 2
        return population, coherence
