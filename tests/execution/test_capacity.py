"""A simulator that cannot run the circuits is refused before it starts, and one that can is not."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, Gate, Instruction, InverseModifier, Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import QDrift
from qiskit_aer import AerSimulator
from qiskit_aer.noise import amplitude_damping_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeBrooklynV2

import qiskit_hamlearn as hl
from tests.execution.helpers import Spy, fail_at

BIG = FakeBrooklynV2()  # 65 qubits
TIME = Parameter("t")


def aer(method, **options):
    return SamplerV2(options={"backend_options": {"method": method, **options}})


def fields(width, *more):
    circuit = QuantumCircuit(width)
    circuit.rx(TIME, range(width))
    for operation in more:
        circuit.append(operation, [0])
    return circuit, hl.Model([f"X{qubit}" for qubit in range(width)], bound=1, num_qubits=width)


def idle(qubits):
    return hl.IdleEvolution(BIG, qubits), hl.Model(["Z0"], bound=1e4, num_qubits=len(qubits))


def start(sampler, pub, **options):
    return hl.HamiltonianLearner(sampler, method="chebyshev", seed=1, **options).run([pub], shots=3000)


@pytest.mark.parametrize(
    ("sampler", "pub", "options", "message"),
    [
        (aer("stabilizer"), fields(1), {}, "only for Clifford"),
        (aer("extended_stabilizer"), fields(1), {}, "only for Clifford"),
        (BackendSamplerV2(backend=AerSimulator(method="unitary")), fields(1), {}, "cannot measure"),
        (aer("density_matrix"), fields(24), {}, "need 24 qubits.*density_matrix"),
        (aer("statevector", max_memory_mb=1), fields(17), {}, "at most 16"),
        (SamplerV2(), fields(50), {}, "need 50 qubits.*AerMPSSampler"),
        (Sampler(BIG), idle(range(50)), {}, "need 50 qubits.*DeviceTwin"),
        (BackendSamplerV2(backend=BasicSimulator()), fields(30), {}, "BasicSimulator"),
        (StatevectorSampler(), fields(1), {"backend": BIG}, "need 65 qubits.*idle qubits too"),
        (StatevectorSampler(), fields(1, amplitude_damping_error(0.1)), {}, "cannot simulate 'kraus'"),
        (StatevectorSampler(), fields(1, Gate("pulse", 1, [])), {}, "cannot simulate 'pulse'"),
        (hl.AerMPSSampler(), fields(1, Gate("pulse", 1, [])), {}, "'pulse' is opaque"),
        (hl.AerMPSSampler(), fields(1, Instruction("leak", 1, 0, [])), {}, "Aer's operations.*leak"),
        (hl.DeviceTwin(BIG), fields(1, amplitude_damping_error(0.1)), {}, "DeviceTwin cannot simulate"),
        (hl.TransmonSampler([5e9]), fields(2), {}, "there are 1 transmons"),
    ],
)
def test_what_a_simulator_cannot_run_is_refused_before_any_work(tmp_path, sampler, pub, options, message):
    with pytest.raises(ValueError, match=message):
        start(sampler, pub, store=tmp_path, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_subclass_that_rewrites_a_gate_is_not_refused_for_it():
    class Rewriting(hl.AerMPSSampler):
        def run(self, pubs, *, shots=None):
            for circuit, _ in pubs:
                circuit.data = [item for item in circuit.data if item.name != "marker"]
            return super().run(pubs, shots=shots)

    result = start(Rewriting(seed=1), fields(1, Gate("marker", 1, []))).result()[0]
    assert result.data.coeffs[0] == pytest.approx(0.5, abs=0.3)


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (Instruction("leak", 1, 0, []), "leak"),
        (AnnotatedOperation(Gate("leak", 1, []), InverseModifier()), "'leak' is opaque"),
        (PauliEvolutionGate(SparsePauliOp(["X", "Z"]), TIME, synthesis=QDrift(3)), "assign_parameters"),
    ],
)
def test_our_samplers_refuse_an_operation_before_they_return_a_job(operation, message):
    circuit, _ = fields(1, operation)
    circuit.measure_all()
    for sampler in (hl.AerMPSSampler(), hl.DeviceTwin(BIG), hl.TransmonSampler([5e9])):
        with pytest.raises(ValueError, match=message):
            sampler.run([(circuit, [0.3])])


def test_a_wrapped_simulator_that_fails_gets_the_same_message():
    with pytest.raises(ValueError, match="need 50 qubits"):
        start(Spy(SamplerV2()), fields(50)).result()


@pytest.mark.parametrize(
    ("sampler", "pub", "options"),
    [
        (aer("matrix_product_state"), fields(40), {}),
        (aer("density_matrix"), fields(2), {"backend": BIG}),
        (SamplerV2(), idle(range(50)), {}),
        (aer("stabilizer"), idle(range(50)), {}),
    ],
)
@pytest.mark.usefixtures("no_analysis")
def test_what_a_simulator_can_run_is_not_refused(sampler, pub, options):
    assert start(sampler, pub, **options).result()[0].shots > 2000


class Numeric(Gate):
    """Its definition needs the value of its angle."""

    def __init__(self, angle):
        super().__init__("numeric", 1, [angle])

    def _define(self):
        self.definition = QuantumCircuit(1)
        self.definition.rx(np.remainder(float(self.params[0]), 4 * np.pi), 0)


def test_a_gate_whose_definition_needs_a_number_is_learned():
    learner = hl.HamiltonianLearner(hl.AerMPSSampler(seed=1), seed=1)
    result = learner.run([(Numeric(1.2 * TIME), hl.Model(["X"], bound=1))], shots=3000).result()[0]
    assert abs(result.data.coeffs[0] - 0.6) < 4 * result.data.stds[0] < 0.05


@pytest.mark.usefixtures("no_analysis")
def test_a_random_product_in_a_sub_circuit_is_warned_of_and_its_store_goes_on(tmp_path):
    hidden, inner, outer = SparsePauliOp(["ZZ", "IX"], [0.8, -0.5]), QuantumCircuit(2), QuantumCircuit(2)
    inner.append(PauliEvolutionGate(hidden, TIME, synthesis=QDrift(reps=20)), [0, 1])
    outer.append(inner.to_gate(), [0, 1])
    pub = outer, hl.Model(hidden, bound=1)
    with pytest.raises(ConnectionError):
        start(Spy(SamplerV2(), before=fail_at(1)), pub, store=tmp_path).result()
    assert "QDrift" in start(SamplerV2(), pub, store=tmp_path).result()[0].notes[0]
