import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeAuckland

from qiskit_hamlearn import IdleEvolution
from qiskit_hamlearn.evolutions.custom import as_evolution

BACKEND = FakeAuckland()  # Its delays are multiples of 16 samples, and at least 64.


@given(st.floats(1e-12, 1e-3))
def test_the_snapped_time_is_the_delay_that_runs(time):
    evolution = IdleEvolution(BACKEND, [4, 1])
    zero, snapped = evolution.snap(np.array([0, time]))
    (samples,) = {item.params[0] for item in evolution.circuit(snapped).data}
    assert zero == 0 and samples % 16 == 0 and samples >= 64
    assert samples * BACKEND.dt == pytest.approx(snapped, rel=1e-12, abs=0)
    assert samples == 64 or abs(snapped - time) <= 8.001 * BACKEND.dt
    assert evolution.snap(np.array([snapped])) == snapped


@pytest.mark.parametrize(("unit", "sample"), [("dt", 1), ("s", BACKEND.dt), ("us", 1e6 * BACKEND.dt)])
def test_a_users_delay_is_snapped_too(unit, sample):
    circuit = QuantumCircuit(1)
    circuit.delay(Parameter("t"), unit=unit)
    evolution = as_evolution(circuit).bind(num_qubits=1, scale=1, backend=BACKEND, smooth=False)
    times = evolution.snap(np.array([0, 3, 101]) * sample)
    np.testing.assert_allclose(times / sample, [0, 64, 96])
    assert float(evolution.circuit(times[2]).data[0].params[0]) / sample == pytest.approx(96)


@pytest.mark.parametrize(
    ("backend", "qubits", "message"),
    [
        ("fake_auckland", None, "needs a backend"),
        (AerSimulator(), None, "no sample time"),
        (BACKEND, [1, 1], "distinct"),
        (BACKEND, [27], "from 0 to 26"),
        (BACKEND, [], "distinct"),
        (BACKEND, 3, "list of whole numbers"),
    ],
)
def test_bad_input_is_refused(backend, qubits, message):
    with pytest.raises((TypeError, ValueError), match=message):
        IdleEvolution(backend, qubits)
