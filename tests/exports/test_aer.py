import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Pauli, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import EstimatorV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import Dissipator, Model, to_aer, to_qutip
from qiskit_hamlearn.experiment.process import Process
from tests.exports.results import idle_result, layer_result, result_of


def on_aer(circuit, results, qubits):
    circuit = circuit.copy()
    circuit.save_density_matrix(qubits)
    return to_aer(results, method="density_matrix").run(circuit).result().data()["density_matrix"]


def decaying():
    dissipators = [
        Dissipator.relaxation(0, bound=1),
        Dissipator.relaxation(1, bound=1),
        Dissipator.dephasing(1, bound=1),
    ]
    terms = {"Z0": 5e4, "Z1": -2e4, "Z0 Z1": -9e4}
    return idle_result(terms, [2, 1], dissipators=dissipators, rates=[3e4, 1e4, 2e4])


def test_an_idle_device_on_aer_follows_the_master_equation():
    qutip = pytest.importorskip("qutip")
    z, low, one = qutip.sigmaz(), qutip.destroy(2), qutip.qeye(2)
    hamiltonian = 5e4 * (one & z) - 2e4 * (z & one) - 9e4 * (z & z)
    jumps = [3e4**0.5 * (one & low), 1e4**0.5 * (low & one), 1e4**0.5 * (z & one)]
    start, circuit = QuantumCircuit(2), QuantumCircuit(3)
    start.ry(1.9, 0)
    start.sx(1)
    circuit.compose(start, [2, 1], inplace=True)
    circuit.barrier()
    circuit.delay(20, unit="us")
    state = qutip.Qobj(DensityMatrix(start).data, dims=[[2, 2]] * 2)
    exact = qutip.mesolve(hamiltonian, state, [0, 20e-6], jumps).states[-1].full()
    assert np.abs(exact - state.full()).max() > 0.2
    np.testing.assert_allclose(on_aer(circuit, decaying(), [2, 1]).data, exact, atol=2e-3)
    ours = qutip.mesolve(to_qutip(decaying())[0], state, [0, 20e-6], to_qutip(decaying())[1])
    np.testing.assert_allclose(ours.states[-1].full(), exact, atol=1e-6)


def test_a_sampler_gets_the_decay_and_the_readout_errors_on_a_devices_clock():
    target = FakeManilaV2().target
    readout = {"readout": np.array([[0.02, 0.1]]), "readout_stds": np.full((1, 2), 1e-3)}
    result = idle_result(
        {"Z0": 1e4}, [3], dissipators=[Dissipator.relaxation(0, bound=1)], rates=[5e4], **readout
    )
    circuit = QuantumCircuit(5, 1)
    circuit.sx(3)
    circuit.rz(Parameter("a"), 3)
    circuit.sx(3)
    circuit.delay(48_000, 3)
    circuit.measure(3, 0)
    sampler = SamplerV2.from_backend(to_aer([result], target), seed=1)
    ones = sampler.run([(circuit, [0.0])], shots=20_000).result()[0].data.c.array.mean()
    excited = np.exp(-5e4 * 48_160 * target.dt)
    assert ones == pytest.approx(0.9 * excited + 0.02 * (1 - excited), abs=0.014)


def test_a_layer_on_aer_has_its_coherent_errors_and_its_noise():
    layer, real = QuantumCircuit(3), QuantumCircuit(3)
    layer.ecr(1, 0)
    deviations = {"X0 Z1": 0.03, "Z0": -0.04, "Z1 Z2": 0.02, "Z2": 0.05}
    result = layer_result(layer, deviations, (2, 0, 1), edges=[(1, 2)], noise={("XY", (0, 1)): 0.03})
    flip = (1 - np.exp(-0.06)) / 2
    real.rzx(np.pi / 2 + 0.06, 1, 0)
    real.x(1)
    real.rz(-0.08, 0)
    real.rzz(0.04, 1, 2)
    real.rz(0.1, 2)
    real.append(Kraus([np.sqrt(1 - flip) * np.eye(4), np.sqrt(flip) * Pauli("XY").to_matrix()]), [0, 1])
    circuit, expected = QuantumCircuit(3), QuantumCircuit(3)
    for _ in range(2):
        for whole, part, qubits in ((circuit, layer, [2, 0, 1]), (expected, real, [0, 1, 2])):
            whole.ry(0.9, range(3))
            whole.barrier()
            whole.compose(part, qubits, inplace=True)
            whole.barrier()
    got = on_aer(circuit, [result], [2, 0, 1]).data
    np.testing.assert_allclose(got, DensityMatrix(expected).data, atol=1e-7)


def test_a_waiting_qubits_error_counts_once_though_two_results_hold_it():
    target, layer, circuit = FakeManilaV2().target, QuantumCircuit(3), QuantumCircuit(3)
    layer.cx(0, 1)
    angle = 5e4 * target["cx"][0, 1].duration + 0.2
    circuit.sx(2)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.barrier()
    circuit.save_expectation_value(Pauli("X"), [2])
    simulator = to_aer([idle_result({"Z0": 5e4}, [2]), layer_result(layer, {"Z2": angle})], target)
    assert simulator.run(circuit).result().data()["expectation_value"] == pytest.approx(np.sin(2 * angle))


def test_qutip_gets_jumps_on_their_qubits_and_a_warning_of_what_is_undetermined():
    pytest.importorskip("qutip")
    model = Model(["IXY", "ZII"], bound=1, dissipators=[Dissipator.pauli("XY", [2, 0], bound=1)])
    result = result_of(model, [0.3, -0.2], [0.01, np.inf], Process(), rates=[0.04])
    with pytest.warns(UserWarning, match="ZII"):
        hamiltonian, (jump,) = to_qutip(result)
    np.testing.assert_allclose(
        hamiltonian.full(), 0.3 * Pauli("IXY").to_matrix() - 0.2 * Pauli("ZII").to_matrix()
    )
    np.testing.assert_allclose(jump.full(), 0.2 * Pauli("YIX").to_matrix())


def waiting(qubit, target):
    circuit = QuantumCircuit(5, 1)
    circuit.x(qubit)
    circuit.delay(round(60e-6 / target.dt), qubit)
    circuit.measure(qubit, 0)
    return circuit


def test_a_qubit_that_no_result_covers_has_its_calibration_and_is_named():
    target = FakeManilaV2().target
    simulator = to_aer(decaying(), target, seed_simulator=1)
    with pytest.warns(UserWarning, match="covers the qubit 4. .* the target's calibration"):
        ones = simulator.run(waiting(4, target), shots=20_000).result().get_counts()["1"] / 20_000
    excited, wrong = np.exp(-60e-6 / target.qubit_properties[4].t1), target["measure"][4,].error
    assert ones == pytest.approx(excited * (1 - wrong) + (1 - excited) * wrong, abs=0.015)


def test_a_gate_that_no_layer_covers_has_its_stated_error_and_is_named():
    target, circuit = FakeManilaV2().target, QuantumCircuit(5)
    circuit.cx(0, 1)
    circuit.save_superop()
    with pytest.warns(UserWarning, match=r"the gate cx\(0, 1\)"):
        simulator = to_aer(idle_result({"Z0": 1e4}, [4]), target, method="superop")
        channel = simulator.run(circuit).result().data()["superop"]
    ideal = QuantumCircuit(5)
    ideal.cx(0, 1)
    error = (1 - process_fidelity(channel, Operator(ideal), require_cp=False)) * 4 / 5
    assert error == pytest.approx(target["cx"][0, 1].error, rel=1e-3)


def test_what_is_left_perfect_is_named_and_a_covered_circuit_is_silent():
    target = FakeManilaV2().target
    readout = {"readout": np.array([[0.02, 0.1]]), "readout_stds": np.full((1, 2), 1e-3)}
    with pytest.warns(UserWarning, match="waits of the qubit 3"):
        to_aer(idle_result({"Z0": 1e4}, [3], **readout), target).run(waiting(3, target))
    with pytest.warns(UserWarning, match="readout of the qubit 2"):
        to_aer(decaying(), target).run(waiting(2, target))
    bare = QuantumCircuit(1)
    bare.measure_all()
    with pytest.warns(UserWarning, match="qubit 0. There is no calibration"):
        to_aer(decaying()).run(bare)
    relaxing = {"dissipators": [Dissipator.relaxation(0, bound=1)], "rates": [5e4]}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        to_aer(idle_result({"Z0": 1e4}, [3], **relaxing, **readout), target).run(waiting(3, target))


@pytest.mark.parametrize("maker", [AerSimulator, NoiseModel])
def test_a_copy_that_drops_the_learned_errors_says_so(maker):
    with pytest.warns(UserWarning, match="drop all learned errors"):
        maker.from_backend(to_aer(decaying(), FakeManilaV2().target))


@pytest.mark.filterwarnings("ignore:No result", "error:.*from_backend")
def test_an_estimator_sees_a_neighbour_that_it_does_not_read():
    target, circuit = FakeManilaV2().target, QuantumCircuit(5)
    circuit.sx(0)
    circuit.x(1)
    circuit.delay(24_000, [0, 1])
    estimator = BackendEstimatorV2(
        backend=to_aer(idle_result({"Z0 Z1": 1.5e5}, [0, 1]), target), options={"seed_simulator": 1}
    )
    mean = estimator.run([(circuit, "IIIIX")], precision=0.01).result()[0].data.evs
    assert mean == pytest.approx(-np.sin(2 * 1.5e5 * 24_000 * target.dt), abs=0.05)


@pytest.mark.parametrize(("qubit", "named"), [(0, []), (3, ["the qubit 3"])])
def test_runtimes_estimator_is_warned_only_of_the_qubits_that_the_circuit_uses(qubit, named):
    circuit = QuantumCircuit(5)
    circuit.x(qubit)
    circuit.delay(24_000, qubit)
    simulator = to_aer(idle_result({"Z0": 1e4}, [0]), FakeManilaV2().target)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        EstimatorV2(mode=simulator).run([(circuit, "IZIIZ")], precision=0.1).result()
    sentences = {str(warning.message).split(".")[0] for warning in told}
    assert [text.removeprefix("No result covers ") for text in sentences if "covers" in text] == named


@pytest.mark.filterwarnings("ignore:No result")
def test_a_circuit_too_wide_for_one_state_is_sampled_in_parts():
    angle, circuit = Parameter("a"), QuantumCircuit(60)
    circuit.ry(angle, 0)
    circuit.cx(0, 59)
    circuit.ry(np.pi / 2, range(3, 59))
    circuit.x(2)
    circuit.delay(10, 2, unit="us")
    circuit.measure_all()
    sampler = SamplerV2.from_backend(to_aer(decaying()), seed=1)
    shots = sampler.run([(circuit, [[1.0], [2.0]])], shots=3000).result()[0].data.meas
    bits = shots.to_bool_array(order="little")
    assert (bits[..., 0] == bits[..., 59]).all()
    assert bits[..., 0].mean(axis=1) == pytest.approx(np.sin([0.5, 1]) ** 2, abs=0.04)
    assert bits[..., 2].mean() == pytest.approx(np.exp(-0.3), abs=0.025)
    assert np.abs(np.corrcoef(bits[0, :, 3:59].T) - np.eye(56)).max() < 0.11
    counts = to_aer(decaying()).run(circuit.assign_parameters([0]), shots=10).result().get_counts()
    assert [len(key) for key in counts] == [60] * 10
