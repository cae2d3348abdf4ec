"""States and bases that are chosen for a layer's intended gates."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, models
from qiskit_hamlearn.design import planner


def kicked(kicks):
    layer = QuantumCircuit(len(kicks))
    for qubit, kick in enumerate(kicks):
        layer.rx(kick, qubit)
    for first in (*range(0, len(kicks) - 1, 2), *range(1, len(kicks) - 1, 2)):
        layer.cz(first, first + 1)
    return layer


def test_a_few_repeats_of_a_layer_gain_from_chosen_states(monkeypatch):
    real = kicked(0.6 + np.random.default_rng(0).uniform(-0.05, 0.05, 5))
    pub = LayerEvolution(real, max_repeats=3), models.layer(kicked([0.6] * 5), noise_weight=0)
    learner = HamiltonianLearner(AerMPSSampler(seed=1, readout_error=0.01), seed=1)
    chosen = learner.run([pub], shots=30_000).result()[0]
    monkeypatch.setattr(planner, "tailored", lambda task, trial: trial)
    drawn = (
        HamiltonianLearner(AerMPSSampler(seed=1, readout_error=0.01), seed=1)
        .run([pub], shots=30_000)
        .result()[0]
    )

    truth = models.layer(real, noise_weight=0).nominal
    assert not chosen.warnings
    assert (np.abs(chosen.data.coeffs - truth) < 4 * chosen.data.stds).all()
    assert np.mean(chosen.data.stds**2) < 0.7 * np.mean(drawn.data.stds**2)
    once = [result.record.settings[result.record.settings.times == 1] for result in (chosen, drawn)]
    assert np.array_equal(once[0].axes, once[1].axes)
