import math
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap, PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import InstructionDurationCheck
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits, validate_rzz_pubs

from benchmarks.compensation import CIRCUITS, infidelity
from qiskit_hamlearn import CompensateErrors
from tests.exports.results import idle_result, layer_result

CX, ECR, CZ, RZZ = "FakeManilaV2", "FakeSherbrooke", "FakeTorino", "fractional"
LAYOUT = [3, 2, 1, 0]
TERMS = {"Z0": 9e4, "Z1": 2.1e5, "Z2": -3e4, "Z3": 6e4, "Z0 Z1": -1.1e5, "Z1 Z2": -7e4, "Z2 Z3": 9e4}
RESULT = idle_result(TERMS, LAYOUT)


@cache
def target(name):
    if name == RZZ:
        fractional = fake_provider.FakeManilaV2().target
        fractional.add_instruction(RZZGate(Parameter("angle")), dict(fractional["cx"]))
        return fractional
    return getattr(fake_provider, name)().target


def compiled(circuit, name, layout=LAYOUT, **options):
    return transpile(circuit, target=target(name), initial_layout=layout, optimization_level=1, **options)


def compensated(circuit, name, results=(RESULT,)):
    """Return the circuit and the account, after IBM's and Qiskit's own checks."""
    compensate = CompensateErrors(list(results), target(name))
    better = compensate(circuit)
    validate_isa_circuits([better], target(name))
    validate_rzz_pubs([SamplerPub.coerce((better, np.zeros(better.num_parameters)))])
    timing = InstructionDurationCheck(target=target(name))
    timing(better)
    assert not timing.property_set["reschedule_required"]
    assert better.estimate_duration(target(name), "dt") == circuit.estimate_duration(target(name), "dt")
    assert better.layout == circuit.layout
    return better, compensate.account


def error(circuit, ideal, name, result=RESULT):
    hamiltonian = result.physical_hamiltonian
    return infidelity(circuit, ideal, hamiltonian, target(name), [0, 1, 2, 3], in_pulses=False)


def wait(name):
    return round(3e-6 / target(name).dt / 16) * 16


@pytest.mark.parametrize("name", [CX, ECR, CZ, RZZ])
@pytest.mark.parametrize("kind", CIRCUITS)
def test_idle_errors_fall_and_the_account_tells_what_is_left(name, kind):
    circuit = compiled(CIRCUITS[kind](4, wait(name)), name)
    better, account = compensated(circuit, name)
    assert error(circuit, circuit, name) > 0.1
    assert error(better, circuit, name) < 0.003
    assert error(better, circuit, name) <= len(account.left) * account.after + 1e-6


OPERATIONS = st.tuples(
    st.sampled_from(["sx", "x", "rz", "rzz", "cx", "delay", "barrier"]), st.integers(0, 3), st.integers(1, 9)
)


@settings(max_examples=20, phases=[Phase.generate], deadline=None, derandomize=True)
@given(
    st.lists(OPERATIONS, min_size=8, max_size=25),
    st.sampled_from([ECR, RZZ]),
    st.sampled_from([None, "asap"]),
)
def test_any_circuit_keeps_its_action_and_its_error_is_no_more_than_the_account_says(
    operations, name, schedule
):
    circuit = QuantumCircuit(4)
    circuit.sx(range(4))
    for kind, qubit, size in operations:
        pair = [qubit, qubit + 1 if qubit < 3 else 2]
        arguments = {"rz": [0.3 * size, qubit], "rzz": [0.17 * size, *pair], "cx": pair, "barrier": [pair]}
        getattr(circuit, kind)(*(arguments | {"delay": [1600 * size, qubit]}).get(kind, [qubit]))
    circuit = compiled(circuit, name, scheduling_method=schedule)
    if any(not 0 < item.params[0] <= math.pi / 2 for item in circuit.get_instructions("rzz")):
        return
    better, account = compensated(circuit, name)
    assert error(better, circuit, name) <= sum(abs(angle) for _, angle in account.left) ** 2 + 2e-4


def waiting_pair(name, between=lambda circuit: None):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    between(circuit)
    circuit.barrier()
    circuit.delay(wait(name))
    circuit.barrier()
    circuit.sx([0, 1])
    return compiled(circuit, name, [3, 2])


@pytest.mark.parametrize(("name", "angle", "echoes"), [(RZZ, 0.5, 0), (RZZ, 1.2, 1), (CZ, 0.5, 1)])
def test_a_gates_angle_is_changed_where_it_can_be_and_else_one_qubit_is_echoed(name, angle, echoes):
    circuit = waiting_pair(name, lambda circuit: circuit.rzz(angle, 0, 1))
    better, account = compensated(circuit, name)
    assert (
        better.count_ops().get("x", 0) - circuit.count_ops().get("x", 0) == 2 * echoes == 2 * account.echoes
    )
    assert error(better, circuit, name) < 1e-5 + sum(abs(angle) for _, angle in account.left) ** 2 < 1e-3


def test_a_square_lattice_that_waits_needs_echoes_on_every_other_qubit():
    grid = CouplingMap.from_grid(4, 4)
    device = GenericBackendV2(16, ["cz", "rz", "sx", "x"], coupling_map=grid, dt=1e-9, seed=1).target
    couplings = {f"Z{a} Z{b}": 2e4 + 1e3 * a for a, b in grid.get_edges() if a < b}
    circuit = QuantumCircuit(16)
    circuit.sx(range(16))
    circuit.barrier()
    circuit.delay(10_000)
    compensate = CompensateErrors([idle_result(couplings, range(16))], device)
    compensate(circuit)
    assert compensate.account.echoes == 8
    assert compensate.account.after < 1e-6 * compensate.account.before


def test_the_circuits_own_echo_is_left_to_work():
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    for _ in range(2):
        circuit.barrier()
        circuit.delay(wait(CZ))
        circuit.barrier()
        circuit.x(0)
    circuit = compiled(circuit, CZ, [3, 2])
    better, account = compensated(circuit, CZ)
    assert account.echoes == 0
    assert error(better, circuit, CZ) < 1e-9 < 0.1 < error(circuit, circuit, CZ)


@pytest.mark.parametrize("std", [1e5, math.inf])
def test_without_errors_that_stand_out_the_circuit_is_unchanged(std):
    circuit = compiled(CIRCUITS["ising"](4, wait(CZ)), CZ)
    assert compensated(circuit, CZ, [idle_result(TERMS, LAYOUT, std=std)])[0] == circuit
    assert compensated(circuit, CZ, [])[0] == circuit


def test_a_sure_detuning_is_corrected_beside_a_doubtful_coupling():
    result = idle_result({"Z0": 5e4, "Z0 Z1": 9e4}, [3, 2], std=[10, 5e4])
    better, account = compensated(waiting_pair(CZ), CZ, [result])
    added = [item.params[0] for item in better.get_instructions("rz")]
    assert added == pytest.approx([-2 * 5e4 * wait(CZ) * target(CZ).dt])
    assert "waiting qubits 2" in str(account)


def test_results_of_overlapping_parts_in_any_unit_of_time_are_joined():
    left = {"Z0": 0.09, "Z1": 0.21, "Z2": -0.03 + 0.09, "Z0 Z1": -0.11, "Z1 Z2": -0.07}
    right = {"Z0": -3e4 - 7e4, "Z1": 6e4, "Z0 Z1": 9e4}
    parts = [idle_result(left, [3, 2, 1], unit="us", std=1e-5), idle_result(right, [1, 0])]
    circuit = compiled(CIRCUITS["ramsey"](4, wait(CZ)), CZ)
    assert error(compensated(circuit, CZ, parts)[0], circuit, CZ) < 1e-4


def test_measured_qubits_get_no_gate_and_parameters_stay_free():
    circuit = QuantumCircuit(2, 2)
    circuit.ry(Parameter("a"), [0, 1])
    circuit.measure(0, 0)
    circuit.barrier()
    circuit.delay(wait(CZ))
    circuit.sx(1)
    circuit.measure(1, 1)
    better, account = compensated(compiled(circuit, CZ, [3, 2]), CZ)
    on_first = [item.name for item in better.data if better.qubits[3] in item.qubits]
    assert set(on_first[on_first.index("measure") + 1 :]) == {"barrier", "delay"}
    assert (account.echoes, better.num_parameters) == (1, 1)


def test_the_pass_can_end_a_preset_pass_manager_that_schedules():
    manager = generate_preset_pass_manager(
        1, target=target(CX), initial_layout=LAYOUT, scheduling_method="alap"
    )
    plain = manager.run(CIRCUITS["ladder"](4, wait(CX)))
    manager.post_scheduling = PassManager(CompensateErrors([RESULT], target(CX)))
    better = manager.run(CIRCUITS["ladder"](4, wait(CX)))
    assert error(better, plain, CX) < 0.003
    assert len(better.op_start_times) == len(better.data)


def with_errors(circuit, gate, errors):
    """Return the circuit on qubits 0 to 3, with `errors` after each layer of two of these gates."""
    real, pending = QuantumCircuit(4), False
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name != "barrier":
            real.append(item.operation, qubits)
        if item.name == gate and not pending:
            pending = True
        elif item.name == gate or (item.name == "barrier" and pending):
            real.compose(errors, inplace=True)
            pending = False
    return real


def test_a_layers_z_and_zz_errors_are_cancelled_at_its_gates():
    layer, errors = QuantumCircuit(4), QuantumCircuit(4)
    layer.rzz(0.5, 0, 1)
    layer.rzz(0.8, 2, 3)
    result = layer_result(layer, {"Z0 Z1": 0.02, "Z2 Z3": -0.03, "Z1": 0.025, "Z3": -0.01}, LAYOUT)
    errors.rzz(0.04, 3, 2)
    errors.rzz(-0.06, 1, 0)
    errors.rz(0.05, 2)
    errors.rz(-0.02, 0)
    circuit = QuantumCircuit(4)
    for _ in range(3):
        circuit.sx(range(4))
        circuit.barrier()
        circuit.compose(layer, inplace=True)
        circuit.barrier()
    circuit = compiled(circuit, RZZ)
    better, account = compensated(circuit, RZZ, [result])
    ideal = Operator(with_errors(circuit, "rzz", QuantumCircuit(4)))
    assert Operator(with_errors(better, "rzz", errors)).equiv(ideal)
    assert not Operator(with_errors(circuit, "rzz", errors)).equiv(ideal, atol=0.01)
    assert (account.changed_gates, account.left) == (6, ())


@pytest.mark.parametrize(("name", "gate", "left"), [(CZ, "cz", 2), (ECR, "ecr", 0), (CX, "cx", 0)])
def test_a_gates_errors_are_followed_to_a_rotation_that_can_take_them(name, gate, left):
    pair = next(pair for pair in target(name)[gate] if set(pair) == {0, 1})
    layer, errors, circuit = QuantumCircuit(2), QuantumCircuit(4), QuantumCircuit(2)
    getattr(layer, gate)(0, 1)
    result = layer_result(layer, {"Z0 Z1": 0.02, "Z1": -0.03}, pair)
    errors.rzz(0.04, *pair)
    errors.rz(-0.06, pair[1])
    circuit.ry(1.0, [0, 1])
    circuit.rzz(0.7, 0, 1)
    circuit.sx([0, 1])
    circuit = compiled(circuit, name, list(pair))
    better, account = compensated(circuit, name, [result])

    def state(circuit, errors):
        real = QuantumCircuit(4)
        for item in circuit.data:
            real.append(item.operation, [circuit.find_bit(qubit).index for qubit in item.qubits])
            if item.name == gate:
                real.compose(errors, inplace=True)
        return Statevector(real)

    before, after = (
        1 - abs(state(c, errors).inner(state(circuit, QuantumCircuit(4)))) ** 2 for c in (circuit, better)
    )
    assert len(account.left) == left
    assert after < min(left * account.after + 1e-5, 0.9 * before)


def test_crosstalk_is_cancelled_only_where_the_whole_layer_runs():
    layer = QuantumCircuit(5)
    layer.cz(0, 1)
    layer.cz(2, 3)
    result = layer_result(layer, {"Z4": 0.02, "Z1 Z2": 0.01, "Z0": 0.03}, edges=[(1, 2)])
    circuit = QuantumCircuit(5)
    circuit.sx(range(5))
    circuit.barrier()
    circuit.compose(layer, inplace=True)
    circuit.barrier()
    circuit.rx(0.3, range(5))
    circuit.cz(0, 1)
    better, account = compensated(compiled(circuit, CZ, list(range(5))), CZ, [result])
    added = [
        (better.find_bit(i.qubits[0]).index, i.params[0])
        for i in better.get_instructions("rz")
        if abs(i.params[0]) < 0.1
    ]
    assert sorted(added) == [(0, pytest.approx(-0.06))] * 2 + [(4, pytest.approx(-0.04))]
    assert account.left == (("Z1 Z2", pytest.approx(0.01)),)
    assert "outside their learned layer: cz(0, 1)" in str(account)


def test_what_a_layer_and_an_idle_result_both_hold_is_cancelled_once():
    layer, circuit = QuantumCircuit(3), QuantumCircuit(3)
    layer.cx(0, 1)
    waited = 5e4 * target(CX)["cx"][0, 1].duration
    results = [idle_result({"Z0": 5e4}, [2]), layer_result(layer, {"Z2": waited + 0.01})]
    circuit.sx(range(3))
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.barrier()
    better, _ = compensated(compiled(circuit, CX, [0, 1, 2]), CX, results)
    assert [item.params[0] for item in better.get_instructions("rz")] == pytest.approx([-2 * (waited + 0.01)])


def test_bad_input_is_refused_by_name():
    logical = QuantumCircuit(2)
    logical.h(0)
    with pytest.raises(ValueError, match="Transpile"):
        CompensateErrors([RESULT], target(CX))(logical)
    with pytest.raises(TypeError, match=r"backend\.target"):
        CompensateErrors([RESULT], fake_provider.FakeManilaV2())
    with pytest.raises(TypeError, match="list of results"):
        CompensateErrors(RESULT.hamiltonian, target(CX))
    with pytest.raises(ValueError, match="only 5 qubits"):
        CompensateErrors([idle_result({"Z0": 1.0}, [7])], target(CX))
    with pytest.raises(ValueError, match="neither in seconds nor in layers"):
        CompensateErrors([idle_result({"Z0": 1.0}, [0], unit="")], target(CX))
