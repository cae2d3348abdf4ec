"""A store answers for its own circuits and no others, also on a device."""

import copy
import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import RXGate, RZZGate, XGate
from qiskit.quantum_info import random_clifford
from qiskit.transpiler import InstructionProperties, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import RemoveIdentityEquivalent
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

import qiskit_hamlearn as hl
from qiskit_hamlearn.execution.digests import circuit_digest
from tests.execution.helpers import Spy, fail_at
from tests.format_2.cases import FOLDER, Counter, run_idle, run_layer

BELEM = FakeBelemV2()
ZZ = hl.Model(["ZZ", "IX"], bound=1)

pytestmark = pytest.mark.usefixtures("no_analysis")


def gates(angle, *, parted=False):
    circuit = QuantumCircuit(2)
    circuit.rzz(angle, 0, 1)
    if parted:
        circuit.barrier()
    circuit.rx(0.2 * angle, 0)
    return circuit


def layer(angle=0.3, *, parted=False, backend=BELEM, **options):
    options = {"max_repeats": 4, "backend": backend, "qubits": [1, 3]} | options
    return (hl.LayerEvolution(gates(angle, parted=parted), **options), hl.models.layer(gates(0.3))), {}


def on_device(box, model=ZZ, *, backend=BELEM, **options):
    return (box, model), {"backend": backend, "method": "chebyshev"} | options


def thermal(field):
    def prepare(beta):
        circuit = QuantumCircuit(2)
        circuit.ry(np.arccos(-np.tanh(field * beta)), 0)
        circuit.cx(0, 1)
        return circuit

    return on_device(hl.GibbsStates(prepare), hl.Model(["Z"], bound=1))


def padded_idle(count):
    class Padded(hl.IdleEvolution):
        def circuit(self, time):
            circuit = super().circuit(time)
            circuit.x([0] * count)
            return circuit

    return on_device(Padded(BELEM, [0, 1]), hl.Model(["ZZ"], bound=1e6))


def placed_function(qubits):
    return on_device(lambda t: transpile(gates(t), BELEM, initial_layout=qubits, optimization_level=0))


def managed(backend=BELEM, **options):
    manager = generate_preset_pass_manager(1, backend, **{"initial_layout": [1, 3]} | options)
    return on_device(gates(Parameter("t")), backend=backend, pass_manager=manager)


def fractional():
    backend = copy.deepcopy(BELEM)
    backend.target.add_instruction(RZZGate(Parameter("a")), dict.fromkeys(backend.target["cx"]))
    return backend


def recalibrated():
    backend = copy.deepcopy(BELEM)
    for name in ("cx", "sx"):
        for qubits, old in list(backend.target[name].items()):
            new = InstructionProperties(old.duration + 32 * backend.dt, old.error * (9 if 1 in qubits else 1))
            backend.target.update_instruction_properties(name, qubits, new)
    return backend


def run(case, store, spy):
    pub, options = case
    return hl.HamiltonianLearner(spy, seed=1, store=store, **options).run([pub], shots=3000).result()[0]


def stop(case, store):
    with pytest.raises(ConnectionError):
        run(case, store, spy := Spy(SamplerV2(seed=1), before=fail_at(1)))
    return spy.shots


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        (layer(), layer(0.31), "evolution"),
        (layer(), layer(parted=True), "evolution"),
        (layer(), layer(max_repeats=32), "evolution"),
        (layer(), layer(backend=fractional()), "the device's gates"),
        (*(on_device(hl.TrotterEvolution({"ZZ": j, "IX": 0.2})) for j in (0.5, 0.6)), "evolution"),
        (thermal(0.5), thermal(0.4), "evolution"),
        (padded_idle(2), padded_idle(4), "evolution"),
        (placed_function([0, 1]), placed_function([3, 4]), "layout"),
        (managed(), managed(initial_layout=[3, 4]), "layout"),
        (managed(), managed(scheduling_method="alap"), "pass manager"),
    ],
)
def test_another_experiment_on_the_same_device_is_refused(tmp_path, first, second, named):
    stop(first, tmp_path)
    with pytest.raises(ValueError, match=f"another experiment, which differs in: {named}"):
        run(second, tmp_path, spy := Spy())
    assert spy.calls == []


@pytest.mark.parametrize(
    "case",
    [
        lambda backend: layer(backend=backend, qubits=None),
        lambda backend: managed(backend, initial_layout=None, scheduling_method="alap"),
        lambda backend: on_device(hl.TrotterEvolution({"ZZ": 0.5, "IX": 0.2}), backend=backend, method="fit"),
    ],
)
def test_the_same_experiment_goes_on_after_a_new_calibration(tmp_path, case):
    taken = stop(case(BELEM), tmp_path)
    record = run(case(recalibrated()), tmp_path, spy := Spy(SamplerV2(seed=1)))
    assert spy.shots > 0 and taken + spy.shots == record.shots


def test_a_plan_does_not_come_from_the_store_of_another_evolution(tmp_path):
    stop(layer(), tmp_path)
    learner = hl.HamiltonianLearner(Spy(), seed=1, store=tmp_path)
    assert learner.plan(layer()[0], shots=3000).times.max() <= 4
    assert learner.plan(layer(max_repeats=32)[0], shots=3000).times.max() > 4


class Turn(Gate):
    def __init__(self, angle):
        super().__init__("turn", 1, [])
        self.angle = angle

    def __array__(self, dtype=None, copy=None):
        return RXGate(self.angle).to_matrix()


@pytest.mark.parametrize(
    "operation",
    [
        lambda k: random_clifford(2, seed=k),
        lambda k: RXGate(0.3).power(k, annotated=True),
        lambda k: XGate(label=f"noise {k}"),
        Turn,
    ],
)
def test_digests_tell_operations_that_have_no_definition_apart(operation):
    def digest(k):
        circuit = QuantumCircuit(operation(k).num_qubits)
        circuit.append(operation(k), circuit.qubits)
        return circuit_digest(circuit)

    assert digest(2) == digest(2) != digest(3)


def test_a_stopped_store_of_version_2_goes_on_and_is_checked(tmp_path):
    store = shutil.copytree(FOLDER / "layer_stopped", tmp_path / "store")
    for other in ({"angle": 0.3}, {"max_repeats": 2}):
        with pytest.raises(ValueError, match="differs in: evolution"):
            run_layer(Counter(most=0), store, **other)
    record = run_layer(counter := Counter(), store)
    assert counter.jobs == len(set(record.settings.jobs)) - 1 > 0
    assert record.notes == ()
    assert hl.analyze(store).data.coeffs[0] == pytest.approx(0.16, abs=0.01)
    again = run_layer(Counter(most=0), store, pass_manager=generate_preset_pass_manager(0, BELEM))
    assert "pass manager" in again.notes[0] and "changed gates" not in again.notes[0]
    dropping = PassManager([RemoveIdentityEquivalent(approximation_degree=0.5)])
    assert "changed gates" in run_layer(Counter(most=0), store, pass_manager=dropping).notes[0]


def test_a_finished_store_of_version_2_answers_with_no_shot(tmp_path):
    record = run_idle(Counter(most=0), shutil.copytree(FOLDER / "idle_finished", tmp_path / "store"))
    np.testing.assert_array_equal(record.bits, np.load(FOLDER / "idle_finished" / "run.npz")["bits"])
