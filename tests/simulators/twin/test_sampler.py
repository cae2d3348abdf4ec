import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import HGate, RZGate, XGate, YGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, SparsePauliOp, random_unitary
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeSherbrooke
from scipy.stats import chi2

from qiskit_hamlearn import DeviceTwin

STAR = [3, 4, 5, 15]  # qubit 4 and its neighbours


@pytest.fixture(scope="module")
def twin():
    return DeviceTwin(FakeBrisbane(), seed=1)


def counts_of(twin, circuit, shots):
    bits = twin.run([circuit], shots=shots).result()[0].join_data().to_bool_array(order="little")
    return np.bincount(bits @ (1 << np.arange(bits.shape[1])), minlength=2 ** bits.shape[1])


def p_value(counts, probabilities):
    expected = probabilities * counts.sum()
    return chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1)


def circuit_of(moments, waits):
    circuit = QuantumCircuit(QuantumRegister(127), ClassicalRegister(4))
    for gates, wait in zip(moments, [*waits, 0], strict=True):
        for qubit, gate in zip(STAR, gates, strict=True):
            circuit.unitary(Operator(gate), [qubit])
            circuit.delay(wait, qubit, unit="s")
    circuit.measure(STAR, range(4))
    return circuit


def lindblad(twin, moments, waits, *, relaxation=True):
    """Solve the master equation on STAR, with every other qubit in |0⟩."""
    qutip = pytest.importorskip("qutip")
    terms = [
        ("Z" * len(inside), inside, value)
        for _, qubits, value in twin.hamiltonian.to_sparse_list()
        if (inside := [STAR.index(q) for q in qubits if q in STAR])
    ]
    hamiltonian = qutip.Qobj(1e-6 * SparsePauliOp.from_sparse_list(terms, 4).to_matrix())
    jumps, confusion = [], np.eye(1)
    for index, qubit in enumerate(STAR):
        t1, t2 = 1e6 * twin.t1[qubit], 1e6 * twin.t2[qubit]
        lower, z = np.array([[0, 1], [0, 0]]) * relaxation, np.diag([1, -1])
        for jump in (lower / np.sqrt(t1), z * np.sqrt((1 / t2 - 0.5 / t1) / 2)):
            jumps.append(qutip.Qobj(np.kron(np.kron(np.eye(8 >> index), jump), np.eye(1 << index))))
        up, down = twin.readout_error[qubit]
        confusion = np.kron([[1 - up, down], [up, 1 - down]], confusion)
    state = qutip.fock_dm(16, 0)
    for gates, wait in zip(moments, [*waits, 0], strict=True):
        a, b, c, d = map(Operator, gates)
        unitary = qutip.Qobj((d ^ c ^ b ^ a).data)
        state = unitary @ state @ unitary.dag()
        if wait:
            options = {"nsteps": 10**6, "atol": 1e-10, "rtol": 1e-8}
            state = qutip.mesolve(hamiltonian, state, [0, 1e6 * wait], jumps, options=options).states[-1]
    return confusion @ state.diag().real


def turn(seed):
    return random_unitary(2, seed=seed)


X, Y, H, S = XGate(), YGate(), HGate(), RZGate(1.0)
CASES = {
    "all in superposition": ([[turn(4 * m + q) for q in range(4)] for m in range(2)], [60e-6]),
    "any gates between delays": (
        [[turn(4 * m + q) for q in range(4)] for m in range(4)],
        [11e-6, 40e-6, 7e-6],
    ),
    "a probe among bits": ([[X, H, turn(1), S], [Y, X, X, X], [S, turn(2), S, turn(3)]], [70e-6, 30e-6]),
    "probes around a bit": ([[H, X, H, H], [S, turn(4), Y, S], [turn(5), S, H, turn(6)]], [50e-6, 21e-6]),
}


@pytest.mark.parametrize("case", CASES)
def test_agrees_with_a_lindblad_solver(twin, case):
    counts = counts_of(twin, circuit_of(*CASES[case]), 200_000)
    assert p_value(counts, lindblad(twin, *CASES[case])) > 1e-3
    assert p_value(counts, lindblad(twin, *CASES[case], relaxation=False)) < 1e-20


def test_the_truth_follows_the_snapshot(twin):
    properties = twin.backend.properties()
    stored = {entry.name: entry.value for entry in properties.general}
    true = {tuple(qubits): value.real for _, qubits, value in twin.hamiltonian.to_sparse_list()}
    assert len(true) == 127 + 144
    assert true[4, 15] == pytest.approx(2 * np.pi * stored["zz_415"] * 1e9 / 4)
    detunings = [sum(value for qubits, value in true.items() if q in qubits) / np.pi for q in range(127)]
    assert np.std(detunings) == pytest.approx(5e3, rel=0.25)
    assert twin.t1[4] == pytest.approx(properties.t1(4))
    assert twin.readout_error[4, 0] == properties.qubit_property(4, "prob_meas1_prep0")[0]
    assert DeviceTwin(twin.backend, seed=1).hamiltonian == twin.hamiltonian
    assert DeviceTwin(twin.backend, seed=2).hamiltonian != twin.hamiltonian


@pytest.mark.parametrize("make", [FakeSherbrooke, lambda: GenericBackendV2(3, seed=1)])
def test_imperfect_snapshots(make):
    twin = DeviceTwin(make(), seed=1)
    assert (twin.t2 <= 2 * twin.t1).all() and (twin.t2 > 0).all()
    circuit = QuantumCircuit(len(twin.t1))
    circuit.x(circuit.qubits)
    circuit.delay(50, unit="us")
    circuit.measure_all()
    ones = twin.run([circuit], shots=4000).result()[0].data.meas.to_bool_array(order="little").mean(0)
    alive, (up, down) = np.exp(-50e-6 / twin.t1), twin.readout_error.T
    np.testing.assert_allclose(ones, alive * (1 - down) + (1 - alive) * up, atol=0.035)


def test_sweeps_of_angles_and_delays_with_a_waiting_neighbour(twin):
    angle, wait = Parameter("angle"), Parameter("wait")
    circuit = QuantumCircuit(QuantumRegister(5), ClassicalRegister(1, "c"))
    circuit.x(3)
    circuit.h(4)
    circuit.barrier()
    circuit.delay(wait, 0, unit="s")  # the barriers make the others wait too
    circuit.barrier()
    circuit.rz(angle, 4)
    circuit.h(4)
    circuit.measure(4, 0)
    values = np.array([[a, w] for a in (0.4, 2.0) for w in (0, 2e-6, 5e-6)])
    bits = twin.run([(circuit, values)], shots=20_000).result()[0].data.c.array
    for (a, w), drawn in zip(values, bits, strict=True):
        moments = [[X, H, S, S], [S, Operator(H) @ Operator(RZGate(a)), S, S]]
        expected = lindblad(twin, moments, [w]).reshape(4, 2, 2)[:, 1].sum()
        assert drawn.mean() == pytest.approx(expected, abs=0.014)


def test_a_scheduled_circuit_keeps_its_timing(twin):
    moments, waits = [[X, H, X, X], [X, H, X, X]], [8e-6]
    circuit = QuantumCircuit(QuantumRegister(127), ClassicalRegister(4))
    for index, gates in enumerate(moments):
        for qubit, gate in zip(STAR, gates, strict=True):
            circuit.append(gate, [qubit])
        circuit.barrier(STAR)
        if index == 0:
            circuit.delay(8, STAR, unit="us")
            circuit.barrier(STAR)
    circuit.measure(STAR, range(4))
    padded = transpile(
        circuit, twin.backend, scheduling_method="alap", initial_layout=range(127), optimization_level=1
    )
    assert p_value(counts_of(twin, padded, 50_000), lindblad(twin, moments, waits)) > 1e-3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda c: c.swap(0, 1), "cannot simulate 'swap'"),
        (lambda c: (c.measure(0, 0), c.x(0)), "after a measurement"),
        (lambda c: (c.x(0), c.reset(0)), "cannot simulate 'reset'"),
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "opaque"),
        (lambda c: (c.measure(0, 0), c.barrier(), c.delay(80, 1), c.measure(1, 1)), "at once"),
        (
            lambda c: (c.h(c.qubits), c.delay(80), c.h(c.qubits), c.measure_all()),
            "coupled qubits interfere at once",
        ),
        (lambda c: c.add_register(QuantumRegister(1)), "128 qubits"),
    ],
)
def test_refuses_what_it_cannot_simulate(twin, build, message):
    circuit = QuantumCircuit(127, 2)
    build(circuit)
    with pytest.raises(ValueError, match=message):
        twin.run([circuit])
