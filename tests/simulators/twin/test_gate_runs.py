"""The twin's circuits of gates, against Aer."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from pauli_prop import circuit_to_rotation_gates, propagate_through_rotation_gates
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, pauli_basis
from qiskit.transpiler import CouplingMap, InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import PauliLindbladError
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2, FakeManilaV2
from scipy.stats import chisquare

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, TrotterEvolution, models
from qiskit_hamlearn.simulators.noisy.tasks import MAX_BONDS
from qiskit_hamlearn.simulators.twin.gate_runs import TwinNoise
from tests.oracles import random_hamiltonian

MANILA = FakeManilaV2()
CELL = [*nx.cycle_graph(12).edges, (0, 12), (4, 13)]
GRID = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4)).edges)


def kicked_ising(edges, steps, seed=0):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(np.max(edges) + 1)
    colours = nx.greedy_color(nx.line_graph(nx.Graph(edges)))
    for step in range(steps + 1):
        for qubit in circuit.qubits:
            circuit.u(*rng.uniform(-1, 1, 3) * (1.5 if step % steps else np.pi), qubit)
        for edge in sorted(colours, key=colours.get) * (step < steps):
            circuit.rzz(rng.uniform(-1.5, 1.5), *edge)
    return circuit


def perfect_device(edges):
    both = [list(pair) for edge in edges for pair in (edge, edge[::-1])]
    return GenericBackendV2(np.max(edges) + 1, ["u", "rzz"], coupling_map=both, noise_info=False)


def moments(bits, weights=None):
    """Return the means of all single qubits and pairs."""
    signs = np.column_stack([np.ones(len(bits)), 1.0 - 2 * bits])
    return signs.T @ (signs * (np.full(len(bits), 1 / len(bits)) if weights is None else weights)[:, None])


def error_of(edges, steps, shots=200_000):
    circuit = kicked_ising(edges, steps)
    result = DeviceTwin(perfect_device(edges), seed=1).run([circuit.measure_all(False)], shots=shots).result()
    states = np.arange(2**circuit.num_qubits)[:, None] >> np.arange(circuit.num_qubits) & 1
    exact = moments(states, Statevector(circuit).probabilities())
    assert np.sort(np.abs(exact - np.eye(len(exact))).ravel())[-10] > 0.1
    drawn = moments(result[0].data.meas.to_bool_array("little"))
    return np.abs(drawn - exact).max(), result.metadata["simulation_error"]


def test_a_heavy_hex_cell_has_the_exact_means():
    error, estimate = error_of(CELL, 3)
    assert error < 0.012  # 4.5 standard errors of the shots are 0.01.
    assert estimate < 0.005


def test_a_small_grid_has_the_exact_means():
    error, estimate = error_of(GRID, 2, shots=40_000)
    assert error < 0.025  # 4.5 standard errors of the shots are 0.0225.
    assert estimate < 0.005


def test_bonds_that_are_too_small_are_said_to_be(monkeypatch):
    monkeypatch.setitem(MAX_BONDS, 4, 1)
    with pytest.warns(RuntimeWarning, match="approximate"):
        error, estimate = error_of(GRID, 2, shots=20_000)
    assert error > 0.04 and estimate > 0.01


def test_an_error_that_only_pairs_show_is_estimated(monkeypatch):
    """An Ising quench from |+⟩ keeps every ⟨Z⟩ at 0."""
    monkeypatch.setitem(MAX_BONDS, 4, 2)
    circuit = QuantumCircuit(12)
    circuit.u(np.pi / 2, 0, 0, range(12))
    for _ in range(3):
        for edge in GRID:
            circuit.rzz(0.6, *edge)
        circuit.u(0.6, -np.pi / 2, np.pi / 2, range(12))
    with pytest.warns(RuntimeWarning, match="approximate"):
        DeviceTwin(perfect_device(GRID)).run([circuit.measure_all(False)], shots=1).result()


def test_a_wide_grid_is_said_to_be_approximate():
    edges = list(nx.convert_node_labels_to_integers(nx.grid_2d_graph(7, 7)).edges)
    with pytest.warns(RuntimeWarning, match="approximate"):
        DeviceTwin(perfect_device(edges)).run([kicked_ising(edges, 1).measure_all(False)], shots=1).result()


@pytest.mark.parametrize("layout", [[1, 2, 4, 7], [0, 1, 2, 4, 7, 6, 10, 12]], ids=["whole", "branched"])
def test_the_smooth_twin_is_aer_on_the_scheduled_circuit(layout):
    backend, shots = FakeKolkataV2(), 200_000
    edges = [(a, b) for a, b in np.ndindex(len(layout), len(layout)) if a < b]
    edges = [(a, b) for a, b in edges if (layout[a], layout[b]) in backend.coupling_map.get_edges()]
    options = {"initial_layout": layout, "optimization_level": 1}
    circuit = transpile(kicked_ising(edges, 2).measure_all(False), backend, **options)
    twin = DeviceTwin(backend, seed=1)
    counts = np.bincount(twin.run([circuit], shots=shots).result()[0].data.meas.array.ravel())

    def chances(**scheduling):
        bare = circuit.remove_final_measurements(inplace=False)
        timed = transpile(bare, backend, optimization_level=0, **scheduling)
        timed.data = [item for item in timed.data if timed.find_bit(item.qubits[0]).index in layout]
        timed.save_probabilities(layout)
        simulator = AerSimulator.from_backend(backend, method="density_matrix")
        table = simulator.run(timed, shots=1).result().data()["probabilities"].reshape([2] * len(layout))
        for axis, qubit in enumerate(layout[::-1]):
            up, down = twin.readout_error[qubit]
            table = np.moveaxis(np.tensordot([[1 - up, down], [up, 1 - down]], table, (1, axis)), 0, axis)
        return shots * table.ravel() / table.sum()

    assert chisquare(counts, chances(scheduling_method="alap")).pvalue > 1e-3
    assert chisquare(counts, chances()).pvalue < 1e-6


def test_the_rough_twin_has_its_static_terms_and_gate_angles():
    twin, seconds = DeviceTwin(MANILA, seed=2, rough=True), 4e-6
    circuit = QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.barrier()
    circuit.delay(seconds, [0, 1, 2], "s")
    circuit.barrier()
    circuit.h([0, 1])
    circuit.cx(1, 2)
    drawn = twin.run([transpile(circuit.measure_all(False), MANILA, optimization_level=0)], shots=20_000)
    bits = drawn.result()[0].data.meas.to_bool_array("little")
    detuning, zz = 2 * np.pi * twin.truth.detuning[:2], 2 * np.pi * twin.truth.zz[0, 1]
    expected = (np.cos(detuning * seconds) + np.cos((detuning + zz) * seconds)) / 2
    expected *= np.exp(-seconds / twin.t2[:2])
    up, down = twin.readout_error[:2].T
    assert np.abs(expected).max() < 0.8
    np.testing.assert_allclose(
        1 - 2 * bits[:, :2].mean(axis=0), (1 - up - down) * expected + down - up, atol=0.04
    )


def test_a_gates_angles_act_on_the_right_qubits():
    edges = [(0, 1), (1, 2)]
    twin = DeviceTwin(perfect_device(edges), seed=3)
    truth = replace(twin.truth, detuning=np.zeros(3), gate_angles={(1, 2): (0.5, 0.3, -0.8)})
    twin._noise = TwinNoise(twin.backend.target, truth, rough=True)
    circuit, flawed = QuantumCircuit(3), QuantumCircuit(3)
    for each in (circuit, flawed):
        each.u(1.2, 0.3, 0, [1, 2])
        each.rzz(0.4 + 0.5 * (each is flawed), 2, 1)
    flawed.rz(0.3, 1)
    flawed.rz(-0.8, 2)
    for each in (circuit, flawed):
        each.u(1.0, 0, 0.7, [1, 2])
    counts = np.bincount(
        twin.run([circuit.measure_all(False)], shots=40_000).result()[0].data.meas.array.ravel()
    )
    assert chisquare(counts[::2], 40_000 * Statevector(flawed).probabilities([1, 2])).pvalue > 1e-3


def test_the_shots_do_not_depend_on_the_executor():
    circuit, device = QuantumCircuit(14), perfect_device(CELL)
    circuit.u(Parameter("a"), 0, 0, 0)
    pub = circuit.compose(kicked_ising(CELL, 2)).measure_all(False), np.linspace(0, 3, 9), 50
    with ThreadPoolExecutor(1) as executor:
        first, second = (
            DeviceTwin(device, seed=4, executor=each).run([pub]).result() for each in (None, executor)
        )
    assert first[0].data.meas == second[0].data.meas


def test_a_learner_compiles_for_the_twin_and_learns_through_its_flaws():
    model = models.tfim(3)
    hamiltonian = random_hamiltonian(model, 5)
    learner = HamiltonianLearner(DeviceTwin(FakeKolkataV2(), seed=5, rough=True), seed=5)
    result = learner.run([(TrotterEvolution(hamiltonian), model)], shots=20_000).result()[0]
    assert result.record.device == "fake_kolkata" and result.warnings == []
    errors = np.hypot(result.data.stds, result.data.bias)
    assert (np.abs(result.data.coeffs - hamiltonian.coeffs.real) < 4 * errors).all()


def test_a_whole_chip_has_the_means_of_pauli_propagation():
    edges = sorted({tuple(sorted(edge)) for edge in CouplingMap.from_heavy_hex(7)})
    device, rng, shots = perfect_device(edges), np.random.default_rng(6), 20_000
    for qubits in device.target["rzz"]:
        device.target.update_instruction_properties("rzz", qubits, InstructionProperties(error=0.03))
    circuit = kicked_ising(edges, 2)
    bits = DeviceTwin(device, seed=6).run([circuit.measure_all(False)], shots=shots).result()[0].data.meas
    signs, width = 1 - 2 * bits.to_bool_array("little"), circuit.num_qubits

    # An infidelity of 0.03 shrinks all 15 Paulis by 0.04, and 8 of 15 errors flip each.
    noise = PauliLindbladError(pauli_basis(2)[1:], [-np.log(1 - 0.04) / 16] * 15)
    noisy = QuantumCircuit(width)
    for item in transpile(circuit, basis_gates=["rz", "rx", "rzz"], optimization_level=0).data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        noisy.append(item.operation, qubits)
        if len(qubits) == 2:
            noisy.append(noise, qubits)
    rotations, drawn, exact = circuit_to_rotation_gates(noisy), [], []
    for support in [*([q] for q in rng.choice(width, 12)), *map(list, rng.choice(edges, 12))]:
        observable = SparsePauliOp.from_sparse_list([("Z" * len(support), support, 1)], width)
        evolved, _ = propagate_through_rotation_gates(observable, rotations, 20_000, 1e-5, "h")
        exact.append(evolved.coeffs[~evolved.paulis.x.any(axis=1)].real.sum())
        drawn.append(signs[:, support].prod(axis=1).mean())
    assert width > 100 and np.ptp(exact) > 0.5
    np.testing.assert_allclose(drawn, exact, atol=4.5 / np.sqrt(shots))
