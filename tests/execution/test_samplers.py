from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeBelemV2
from scipy.signal import correlate

from qiskit_hamlearn import HamiltonianLearner
from qiskit_hamlearn.execution.repeats import REPEATED_NOISE, repeats_noise
from qiskit_hamlearn.execution.tasks import local_limits, split
from tests.execution.helpers import PUB, Spy, plan_of, random_settings, take

SEEDED = {
    "statevector": lambda: StatevectorSampler(seed=3),
    "generator": lambda: StatevectorSampler(seed=np.random.default_rng(3)),
    "aer": lambda: SamplerV2(seed=3),
    "aer run option": lambda: SamplerV2(options={"run_options": {"seed_simulator": 3}}),
    "aer backend option": lambda: SamplerV2(options={"backend_options": {"seed_simulator": 3}}),
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(), options={"seed_simulator": 3}),
    "basic backend": lambda: BackendSamplerV2(backend=BasicSimulator(), options={"seed_simulator": 3}),
    "runtime": lambda: Sampler(AerSimulator(), options={"simulator": {"seed_simulator": 3}}),
    "wrapped": lambda: Spy(StatevectorSampler(seed=3)),
}


def coin_plan(shots, times=(1.0, 2.0, 3.0)):
    """Every circuit tosses one fair coin."""
    settings = random_settings(1, times, shots, each=3)
    settings = replace(settings, axes=np.ones_like(settings.axes), bases=np.full_like(settings.axes, 3))
    return plan_of(lambda _: QuantumCircuit(1), settings)


@pytest.mark.parametrize("name", SEEDED)
def test_seeded_samplers_give_independent_and_reproducible_shots(name):
    record = take(coin_plan(400), SEEDED[name]())
    correlations = np.corrcoef(record.bits.reshape(9, 400)) - np.eye(9)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(400)
    assert record.notes == ()
    np.testing.assert_array_equal(take(coin_plan(400), SEEDED[name]()).bits, record.bits)


def test_the_users_sampler_keeps_its_seed_and_its_own_counts():
    class Counting(StatevectorSampler):
        calls = 0

        def run(self, pubs, *, shots=None):
            self.calls += 1
            return super().run(pubs, shots=shots)

    counting, runtime, backend = Counting(seed=3), SEEDED["runtime"](), SEEDED["backend"]()
    for sampler in (counting, runtime, backend):
        take(coin_plan(4), sampler)
    assert (counting.seed, counting.calls) == (3, 3)
    assert runtime.options.simulator.seed_simulator == backend.options.seed_simulator == 3


def test_noisy_aer_does_not_pass_one_circuits_noise_on_to_the_next():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 1), "u")
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": noise, "method": "statevector"}})
    coins = 2.0 * take(coin_plan(3000, [1.0]), sampler).bits.reshape(3, -1) - 1
    assert np.abs(correlate(coins[0], coins[1])).max() < 6 * np.sqrt(3000)


@pytest.mark.parametrize("name", ["statevector", "aer"])
def test_an_unknown_sampler_that_repeats_its_noise_is_named_in_the_warnings(name):
    class Unknown(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            return SEEDED[name]().run(pubs, shots=shots)

    result = HamiltonianLearner(Unknown(), method="chebyshev", seed=1).run([PUB], shots=20_000).result()[0]
    assert REPEATED_NOISE in result.warnings


def test_drift_that_all_circuits_share_is_not_taken_for_repeated_noise():
    settings, rng = random_settings(1, [1.0, 2.0], 500, each=50), np.random.default_rng(0)
    tasks = split(settings, local_limits(None))
    for _ in range(20):
        bits = rng.random((100, 500)) < np.linspace(0.3, 0.7, 500) * rng.random((100, 1))
        assert not repeats_noise(bits.astype(np.uint8).reshape(-1, 1), tasks, np.array([0]))


@pytest.mark.parametrize(
    ("group", "name", "value"),
    [
        ("dynamical_decoupling", "enable", True),
        ("twirling", "enable_gates", True),
        ("twirling", "enable_measure", True),
        ("execution", "init_qubits", False),
        ("execution", "meas_type", "kerneled"),
        ("environment", "job_tags", list("abcdefg")),
    ],
)
def test_harmful_runtime_options_are_refused_by_name(group, name, value):
    learner = HamiltonianLearner(Sampler(FakeBelemV2(), options={group: {name: value}}), method="chebyshev")
    with pytest.raises(ValueError, match=f"options.{group}.{name}"):
        learner.run([PUB])


def test_a_dear_circuit_buys_fewer_of_them():
    cheap, dear = Spy(), Spy()
    cheap.circuit_cost, dear.circuit_cost = 1, 1e5
    few, many = (HamiltonianLearner(s, seed=1).plan(PUB, shots=100_000).num_circuits for s in (dear, cheap))
    assert few < many
    dear.circuit_cost = float("nan")
    with pytest.raises(ValueError, match="circuit_cost"):
        HamiltonianLearner(dear).plan(PUB)
