"""Plans for a device that idles, and for qubits that are coupled to nothing."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeMiami

from qiskit_hamlearn import DeviceTwin, Dissipator, HamiltonianLearner, IdleEvolution, Model, models
from qiskit_hamlearn.experiment.sequence import PLAIN


@pytest.fixture(scope="module")
def brisbane():
    return FakeBrisbane()


def plan_for(backend, qubits, **budget):
    pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
    return HamiltonianLearner(DeviceTwin(backend), seed=1).plan(pub, **budget)


def echo_share(plan):
    return plan.settings.shots[plan.settings.sequences != PLAIN].sum() / plan.shots


@pytest.mark.parametrize("shots", [3000, 40_001])
def test_each_half_of_an_echo_is_on_the_grid(brisbane, shots):
    plan = plan_for(brisbane, range(6), shots=shots)
    settings = plan.settings
    echoed = settings.sequences != PLAIN
    steps = settings.times / np.where(echoed, 2, 1) / (8 * brisbane.dt)
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-6)
    assert echoed.any() and 0.99 * shots < plan.shots <= shots
    assert len(set(settings.shots)) == 1  # Equal shots share a job, where drift hits all alike.


def test_shots_go_to_the_circuits_that_tell_most(brisbane):
    coupled, lone = (plan_for(brisbane, qubits, shots=40_000) for qubits in (range(6), [0, 5, 10]))
    assert echo_share(coupled) > 0.5 > 0.35 > echo_share(lone) > 0.1


def test_a_slow_device_spends_less_on_detunings_that_drift():
    slow = FakeMiami()
    square = [0, 1, 10, 11]
    short, long = (plan_for(slow, square, shots=shots) for shots in (10_000, 100_000))
    assert echo_share(long) > echo_share(short)
    assert long.qpu_seconds > 400
    assert "drift" in plan_for(slow, square, precision=60).notes[0]


def test_too_few_shots_keep_to_short_plain_delays(brisbane):
    plan = plan_for(brisbane, range(3), shots=1300)
    assert echo_share(plan) == 0
    assert plan.times.max() < 2e-6


@pytest.mark.parametrize("dephasing", [True, False])
def test_a_lone_qubit_shows_whether_it_relaxes_or_dephases(dephasing):
    def decaying(time):
        circuit = QuantumCircuit(1)
        circuit.rz(1.4 * time, 0)
        circuit.append(thermal_relaxation_error(8, 4, time).to_instruction(), [0])
        return circuit

    noise = [Dissipator.relaxation(0, bound=1), *[Dissipator.dephasing(0, bound=1)] * dephasing]
    learner = HamiltonianLearner(SamplerV2(seed=1), seed=1)
    result = learner.run([(decaying, Model(["Z"], bound=1, dissipators=noise))], shots=10_000).result()[0]
    if dephasing:
        np.testing.assert_allclose(result.data.rates, [1 / 8, 1 / 4 - 1 / 16], rtol=0.2)
    assert bool(result.warnings) != dephasing
