"""An effect from outside the package is planned for, fitted and reported."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import SamplerV2
from scipy.sparse import csr_array, diags_array

from qiskit_hamlearn import HamiltonianLearner, Model
from qiskit_hamlearn.experiment.sequence import PLAIN
from qiskit_hamlearn.experiment.settings import Run
from qiskit_hamlearn.theory.effects import table
from qiskit_hamlearn.theory.effects.base import Batch, Distortion, Effect
from qiskit_hamlearn.theory.layout import Block, Unit

MODEL = Model(["Z"], bound=1)


class Fading(Effect):
    """Every mean falls as exp(−κt)."""

    @staticmethod
    def reveal(model, process, times):
        return [Batch(Run(PLAIN, 0.77 * times[-1]), share=0.1)]

    def blocks(self):
        return [Block("fading", 1, width=1.0, lower=0.0, typical=0.15, unit=Unit.RATE)]

    def distort(self, readings, means, values):
        times = readings.rows.settings.times[readings.rows.setting]
        factor = np.exp(-values["fading"] * times)
        by_rate = csr_array((-times * factor * means)[:, None])
        return Distortion(factor * means, csr_array(diags_array(factor)), {"fading": by_rate})

    def warnings(self, values, stds):
        return ["The contrast fades."] if values["fading"] > 5 * stds["fading"] else []


def fading_qubit(time):
    circuit = QuantumCircuit(1)
    circuit.rz(2 * 0.4 * time, 0)
    circuit.append(depolarizing_error(1 - np.exp(-0.1 * time), 1), [0])
    return circuit


def learn():
    learner = HamiltonianLearner(SamplerV2(seed=1), seed=2)
    pub = fading_qubit, MODEL
    return learner.plan(pub, shots=4000), learner.run([pub], shots=4000).result()[0]


def test_an_effect_needs_only_its_place_in_the_table(monkeypatch):
    plain_plan, plain = learn()
    assert any("does not explain" in warning for warning in plain.warnings)

    monkeypatch.setattr(table, "EFFECTS", [Fading, *table.EFFECTS])
    plan, result = learn()
    assert np.isclose(plan.times, 0.77 * plan.times[-1]).any()
    assert plan.expected_error > 2 * plain_plan.expected_error
    assert result.data.fading[0] == pytest.approx(0.1, abs=4 * result.data.fading_stds[0])
    assert result.data.fading_stds[0] < 0.01
    assert result.data.coeffs[0] == pytest.approx(0.4, abs=4 * result.data.stds[0])
    assert result.warnings == ["The contrast fades."]
    assert result.predict("X", "+", [5.0])[0] == pytest.approx(np.exp(-0.5) * np.cos(4), abs=0.05)
