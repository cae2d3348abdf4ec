import numpy as np
import pytest
from qiskit import transpile
from qiskit.circuit import Gate, Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from scipy.integrate import quad

from qiskit_hamlearn import Drive, PulseEvolution

DT = 2e-9 / 9
CROSS = Drive(1, 0.2, carrier=0)


def test_widths_and_edges_lie_on_the_grid():
    pulse = PulseEvolution(CROSS, dt=DT, rise=30e-9)
    samples = pulse.snap(np.array([0, 1e-12, 100e-9, 1e-6])) / DT
    np.testing.assert_allclose(samples, [0, 16, 448, 4496])
    assert pulse.edge.duration / DT == pytest.approx(128)


@pytest.mark.parametrize("sigma", [None, 5e-9, 1e-6])
def test_the_offset_is_the_area_of_both_edges(sigma):
    pulse = PulseEvolution(CROSS, dt=DT, sigma=sigma)
    np.testing.assert_allclose(pulse.edge.height([0, pulse.edge.duration]), [0, 1], atol=1e-12)
    area = quad(lambda x: pulse.edge.height(x * pulse.edge.duration), 0, 1)[0] * pulse.edge.duration
    assert pulse.process()["offset"] / area == pytest.approx(2)
    assert PulseEvolution(CROSS, dt=DT, rise=0).process()["offset"] == 0


def test_the_circuit_is_one_opaque_gate_that_a_backend_can_offer():
    pulse = PulseEvolution(CROSS, dt=DT, name="cr")
    (gate,) = (item.operation for item in pulse.circuit(64 * DT).data)
    assert (gate.name, gate.params, gate.definition) == ("cr", [64 * DT], None)

    backend = GenericBackendV2(2, dt=DT, seed=1)
    keywords = {"num_qubits": 2, "scale": 1e7, "backend": backend, "smooth": False}
    with pytest.raises(ValueError, match="offers no gate 'cr'"):
        pulse.bind(**keywords)
    backend.target.add_instruction(Gate("cr", 2, [Parameter("width")]), {(0, 1): None})
    (kept,) = transpile(pulse.bind(**keywords).circuit(64 * DT), backend, optimization_level=0).data
    assert kept.operation.drives == (CROSS,)
    with pytest.raises(ValueError, match="grid"):
        PulseEvolution(CROSS, dt=0.3e-9, name="cr").bind(**keywords)


def test_experiments_that_cannot_work_are_refused():
    pulse = PulseEvolution(CROSS, dt=DT)
    with pytest.raises(ValueError, match="method='fit'"):
        pulse.bind(num_qubits=2, scale=1e7, backend=None, smooth=True)
    with pytest.raises(ValueError, match="radians per second"):
        pulse.bind(num_qubits=2, scale=15, backend=None, smooth=False)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Drive(0, 1.5), "full scale"),
        (lambda: Drive(0, 0.1j), "real number"),
        (lambda: Drive(0, 0.1, phase=np.nan), "finite"),
        (lambda: Drive(-1, 0.1), "at least 0"),
        (lambda: Drive(0, 0.1, carrier=5.1e9), "not a frequency"),
        (lambda: PulseEvolution([], dt=DT), "at least one Drive"),
        (lambda: PulseEvolution([(0, 0.1)], dt=DT), "Drive objects"),
        (lambda: PulseEvolution([Drive(0, 0.6), Drive(0, -0.6)], dt=DT), "add up to 1.2"),
        (lambda: PulseEvolution(CROSS, dt=0.222), "in seconds"),
        (lambda: PulseEvolution(CROSS, dt=DT, rise=128), "in seconds"),
        (lambda: PulseEvolution(CROSS, dt=DT, num_qubits=1), "at least 2"),
        (lambda: PulseEvolution(CROSS, dt=DT, physical_qubits=[3, 3]), "distinct"),
        (lambda: PulseEvolution(CROSS, dt=DT, name="x $0; reset"), "letters, digits"),
        (lambda: PulseEvolution(CROSS, dt=DT, name="rzx"), "standard gate"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
