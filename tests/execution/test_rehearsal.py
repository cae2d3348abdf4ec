from functools import cache

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Sampler

from qiskit_hamlearn import HamiltonianLearner, LayerEvolution, Model, TrotterEvolution, models
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.experiment import prepare
from tests.execution.helpers import Spy, fail_at, plan_of, random_settings

H = SparsePauliOp(["IXY", "ZZI", "IIX"], [0.7, -0.3, 0.4])
PUB = (TrotterEvolution(H), Model(H, bound=1))
EDGES = [(1, 0), (1, 2), (3, 1)]


@cache
def device():
    return GenericBackendV2(4, ["ecr", "rz", "sx", "x"], coupling_map=list(map(list, EDGES)), seed=1)


def on_aer(noise):
    return SamplerV2(options={"backend_options": {"noise_model": noise}})


def noise_on(name, pair=None):
    noise = NoiseModel()
    if pair is None:
        noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), name)
    else:
        noise.add_quantum_error(depolarizing_error(0.01, 2), name, pair)
    return noise


def gates_sent(sampler, pub=PUB):
    """Return each gate of the first circuit that the sampler gets, with its qubits."""

    class Stop(Spy):
        def run(self, pubs, *, shots=None):
            raise InterruptedError(pubs[0][0])

    with pytest.raises(InterruptedError) as caught:
        HamiltonianLearner(Stop(sampler), seed=1).run([pub], shots=5000).result()
    circuit = caught.value.args[0]
    gates = (item for item in circuit.data if item.name not in ("barrier", "measure"))
    return {(item.name, tuple(circuit.find_bit(qubit).index for qubit in item.qubits)) for item in gates}


def entanglers(gates):
    return {gate for gate in gates if len(gate[1]) == 2}


HOLDERS = {
    "backend": lambda: BackendSamplerV2(backend=device()),
    "aer": lambda: SamplerV2.from_backend(device()),
    "simulator": lambda: BackendSamplerV2(
        backend=AerSimulator.from_backend(device(), method="density_matrix")
    ),
    "runtime": lambda: Sampler(AerSimulator.from_backend(device())),
    "noise": lambda: on_aer(NoiseModel.from_backend(device())),
    "run option": lambda: SamplerV2(
        options={"run_options": {"noise_model": NoiseModel.from_backend(device())}}
    ),
    "noisy simulator": lambda: Sampler(AerSimulator(noise_model=NoiseModel.from_backend(device()))),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_sampler_that_holds_a_device_gets_only_that_devices_gates(name):
    gates = gates_sent(HOLDERS[name]())
    assert len(entanglers(gates)) == 2
    assert all(device().target.instruction_supported(*gate) for gate in gates)


@pytest.mark.parametrize("name", ["cz", "rxx"])
def test_trotter_steps_are_written_in_the_gate_that_has_noise(name):
    assert {gate for gate, _ in entanglers(gates_sent(on_aer(noise_on(name))))} == {name}


def test_a_gate_is_turned_to_the_direction_that_has_noise():
    gates = gates_sent(on_aer(noise_on("cz", [1, 0])))
    assert ("cz", (1, 0)) in gates
    assert ("cz", (0, 1)) not in gates


def test_a_devices_basis_alone_gives_no_edges():
    noise = NoiseModel(basis_gates=device().operation_names)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.01, 2), "ecr")
    assert {gate for gate, _ in entanglers(gates_sent(on_aer(noise)))} == {"ecr"}


def test_readout_noise_alone_names_no_device():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    assert HamiltonianLearner(on_aer(noise)).plan(PUB, shots=5000).evolution.process() == {}


def test_a_users_gates_stay_if_the_noise_was_written_for_them_and_else_get_it():
    layer = QuantumCircuit(3)
    layer.cz(0, 1)
    layer.rzz(0.02, 1, 2)
    pub = (LayerEvolution(layer), models.layer(layer, noise_weight=0))
    assert entanglers(gates_sent(on_aer(noise_on("cz", [0, 1])), pub)) == {("cz", (0, 1)), ("rzz", (1, 2))}
    assert {gate for gate, _ in entanglers(gates_sent(on_aer(noise_on("ecr")), pub))} == {"ecr"}


def test_a_backend_whose_gates_get_no_noise_is_named():
    plan = plan_of(TrotterEvolution(H), random_settings(3, [1.0], 1), device())
    assert "ecr, to which" in prepare(plan, on_aer(noise_on("cz")), Device(device())).blank.notes[0]
    assert prepare(plan, on_aer(noise_on("ecr")), Device(device())).blank.notes == ()


def test_a_store_that_was_begun_with_no_device_and_no_formula_goes_on_so(tmp_path, monkeypatch):
    circuit = QuantumCircuit(1)
    circuit.rx(0.6 * (time := Parameter("t")), 0)
    circuit.rz(0.2 * time, 0)

    def record(sampler):
        learner = HamiltonianLearner(sampler, method="chebyshev", seed=1, store=tmp_path)
        return learner.run([(circuit, Model(["X", "Z"], bound=1))], shots=2000).result()[0].record

    with monkeypatch.context() as older, pytest.raises(ConnectionError):
        older.setattr("qiskit_hamlearn.primitive.learner.rehearsed_device", lambda *_: None)
        older.setattr("qiskit_hamlearn.evolutions.custom.product_process", lambda _: {})
        record(Spy(HOLDERS["backend"](), fail_at(1)))
    resumed = record(HOLDERS["backend"]())
    assert (resumed.layout, resumed.process.stepped) == (None, False)
