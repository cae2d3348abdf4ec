import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import DevicePriors, HamiltonianLearner, Record, TrotterEvolution, analyze
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.kinds import HAMILTONIAN, KINDS, MODEL


def test_priors_reach_the_fit():
    result, _ = KINDS["noisy_gates"](1)
    doubtful = analyze(result, priors=DevicePriors(unmodelled_angle=0.01))
    assert (doubtful.data.bias > 3 * result.data.bias).all()
    np.testing.assert_array_equal(doubtful.data.coeffs, result.data.coeffs)


def test_priors_reach_the_plan_and_stay_with_the_record(tmp_path):
    backend, pub = FakeManilaV2(), (TrotterEvolution(HAMILTONIAN), MODEL)
    usual, poor = (
        HamiltonianLearner(NoisySampler(backend, seed=1), backend=backend, seed=1, priors=priors)
        for priors in (None, DevicePriors(readout_error=0.2, unmodelled_angle=0.01))
    )
    assert poor.plan(pub, shots=5000).expected_error > usual.plan(pub, shots=5000).expected_error
    result = poor.run([pub], shots=5000).result()[0]
    result.record.save(tmp_path / "run.npz")
    np.testing.assert_allclose(analyze(Record.load(tmp_path / "run.npz")).data.bias, result.data.bias)
    assert (analyze(result, priors=DevicePriors()).data.bias < result.data.bias / 3).all()


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", True, 0.5])
def test_impossible_priors_are_refused(value):
    with pytest.raises(ValueError, match="readout_error"):
        DevicePriors(readout_error=value)
