"""The black box's gates reach the device as they are, whatever the pass manager would do."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, XGate
from qiskit.converters import circuit_to_dag
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager, TransformationPass, generate_preset_pass_manager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn import LayerEvolution
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.cycles import inside
from qiskit_hamlearn.execution.experiment import prepare
from tests.execution.helpers import Spy, plan_of, random_settings

BELEM = FakeBelemV2()


def prepared(box, manager, time=3.0):
    """Return the experiment, and its evolution as the device gets it."""
    plan = plan_of(box, random_settings(2, [time], 1))
    experiment = prepare(plan, Spy(), Device(BELEM, manager, layout=(0, 1)))
    (sweep,) = experiment.circuits.values()
    return experiment, inside(sweep)


def layer_of(*gates):
    layer = QuantumCircuit(2)
    for name, *arguments in gates:
        getattr(layer, name)(*arguments)
    return LayerEvolution(layer)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize(
    ("layer", "gate", "count"),
    [
        (layer_of(("id", 0), ("id", 0), ("cx", 0, 1)), "id", 6),
        (layer_of(("x", 1), ("x", 1)), "x", 6),
        (layer_of(("sx", 0), ("sx", 0)), "sx", 6),
        (layer_of(("cx", 0, 1), ("cx", 0, 1), ("cx", 0, 1)), "cx", 9),
        (layer_of(("rz", 2e-7, 0), ("cx", 0, 1)), "rz", 3),
    ],
)
def test_gates_that_would_vanish_or_merge_are_kept_and_still_scheduled(layer, gate, count, level):
    manager = generate_preset_pass_manager(level, BELEM, scheduling_method="alap")
    experiment, body = prepared(layer, manager)
    assert body.count_ops()[gate] == count
    assert "delay" in experiment.sweep(*experiment.circuits).count_ops()
    assert experiment.blank.notes == ()


def test_the_default_compilation_keeps_id_gates_beside_gates_that_it_translates():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("t"), 0)
    circuit.id([1, 1])
    assert prepared(circuit, None)[1].count_ops()["id"] == 2


def test_a_pass_manager_that_only_translates_is_followed():
    """Our own compilation would merge the two rotations."""
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("t"), 0)
    circuit.rx(0.4, 0)
    assert prepared(circuit, None)[1].count_ops()["sx"] == 2
    experiment, body = prepared(circuit, generate_preset_pass_manager(0, BELEM))
    assert body.count_ops()["sx"] == 4
    assert not any("pass manager" in note for note in experiment.plan.notes)


class Stretch(TransformationPass):
    """Scales each bound rz, or splits it in two that add up to it."""

    def __init__(self, *factors):
        super().__init__()
        self.factors = factors

    def run(self, dag):
        changed = dag.copy_empty_like()
        for node in dag.topological_op_nodes():
            scaled = node.name == "rz" and not node.is_parameterized()
            for operation in [RZGate(f * node.params[0]) for f in self.factors] if scaled else [node.op]:
                changed.apply_operation_back(operation, node.qargs, node.cargs)
        return changed


def test_a_pass_of_the_users_own_acts_only_if_it_keeps_the_evolution():
    layer = layer_of(("rz", 0.2, 0), ("cx", 0, 1))
    harmless, body = prepared(layer, PassManager(Stretch(0.5, 0.5)))
    assert body.count_ops()["rz"] == 6 and harmless.plan.notes == harmless.blank.notes == ()
    harmful, body = prepared(layer, PassManager(Stretch(1.01)))
    assert Operator(body).equiv(np.kron(np.eye(8), Operator(layer.circuit(3)).data))
    assert "Stretch did not act" in harmful.blank.notes[0]


def test_a_pass_that_flips_qubits_before_they_are_read_does_not_act():
    class Flip(TransformationPass):
        def run(self, dag):
            for node in dag.named_nodes("measure"):
                flipped = QuantumCircuit(1, 1)
                flipped.x(0)
                flipped.measure(0, 0)
                dag.substitute_node_with_dag(node, circuit_to_dag(flipped))
            return dag

    experiment, _ = prepared(layer_of(("cx", 0, 1)), PassManager(Flip()))
    assert "x" not in experiment.sweep(*experiment.circuits).count_ops()
    assert "Flip did not act" in experiment.blank.notes[0]


def test_decoupling_of_a_spectator_is_refused():
    manager = generate_preset_pass_manager(0, BELEM)
    padding = PadDynamicalDecoupling(dd_sequence=[XGate()] * 2, target=BELEM.target)
    manager.scheduling = PassManager([ALAPScheduleAnalysis(target=BELEM.target), padding])
    with pytest.raises(ValueError, match=r"pass manager.*decoupling"):
        prepared(layer_of(*[("sx", 0)] * 8), manager)
