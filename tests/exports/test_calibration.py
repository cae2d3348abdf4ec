"""Calibration in rounds, on a device whose errors are planted after each of its gates."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
import samplomatic
from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Parameter
from qiskit.circuit.library import XGate
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBrisbane, FakeManilaV2

from benchmarks.closed_loop import with_rzz
from qiskit_hamlearn import (
    AerMPSSampler,
    CompensateErrors,
    DeviceTwin,
    HamiltonianLearner,
    Record,
    analyze,
    layer_pubs,
    to_aer,
)
from qiskit_hamlearn.exports.compensation.memory import KEY, intended_of
from qiskit_hamlearn.exports.known import Deviation, KnownLayer, joined, known_layer
from qiskit_hamlearn.exports.paulis import term_of
from tests.exports.results import idle_result, layer_result

BACKEND = with_rzz(FakeManilaV2(), like="cx")
TARGET = BACKEND.target


def planted(circuit, excess=0.048, slope=0.0, turn=-0.03):
    """Each rzz(θ) turns by θ + excess + slope·(θ − 0.4), and its first qubit by `turn`."""
    real = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "box":
            real.compose(planted(item.operation.body, excess, slope, turn), item.qubits, inplace=True)
        elif item.name != "delay":
            real.append(item)
        if item.name == "rzz":
            real.rzz(excess + slope * (item.params[0] - 0.4), *item.qubits)
            real.rz(turn, item.qubits[0])
    return real


class Device(BaseSamplerV2):
    def __init__(self, seed, **errors):
        self._inner, self._errors = [AerMPSSampler(seed=seed)], errors

    def run(self, pubs, *, shots=None):
        return self._inner[0].run([(planted(c, **self._errors), *rest) for c, *rest in pubs], shots=shots)


def learn(circuit, seed, **errors):
    pubs = layer_pubs(circuit, BACKEND, neighbours=False, noise_weight=0, max_repeats=32)
    return list(HamiltonianLearner(Device(seed, **errors), seed=seed).run(pubs, shots=10_000).result())


def steps(angle=0.4):
    circuit = QuantumCircuit(5)
    for _ in range(2):
        circuit.sx([1, 2])
        circuit.rzz(angle, 2, 1)
    return circuit


def distance(circuit, ideal, **errors):
    overlap = np.trace(
        Operator(planted(circuit, **errors)).adjoint().dot(Operator(planted(ideal, 0, 0, 0))).data
    )
    return np.sqrt(max(1 - abs(overlap / 32) ** 2, 0))


def through_qpy(circuit):
    qpy.dump(circuit, file := io.BytesIO())
    return qpy.load(io.BytesIO(file.getvalue()))[0]


def angles(circuit):
    return [float(item.params[0]) for item in circuit.get_instructions("rzz")]


def test_a_second_round_measures_what_is_left_and_keeps_the_first(tmp_path):
    first = learn(steps(), 1)
    once = through_qpy(CompensateErrors(first, TARGET)(steps()))
    assert angles(once) == pytest.approx([0.352] * 2, abs=0.003)
    (second,) = learn(once, 2)
    assert second.model.nominal.max() == 0.2
    assert (np.abs(second.data.coeffs - second.model.nominal) < 6 * second.data.stds).all()

    second.record.save(tmp_path / "run.npz")
    loaded = analyze(Record.load(tmp_path / "run.npz"))
    for results, circuit in (
        ([*first, second], steps()),
        ([*first, second], once),
        ([second], once),
        ([loaded], steps()),
    ):
        assert (
            distance(CompensateErrors(results, TARGET)(circuit), steps())
            < 0.004
            < 0.03
            < distance(steps(), steps())
        )
    assert CompensateErrors(first, TARGET)(once) == once
    with pytest.raises(ValueError, match="different corrections"):
        analyze([*first, second])


def test_rounds_converge_where_the_error_depends_on_the_angle():
    circuit, results, left = steps(), [], []
    for seed in range(3):
        results = learn(circuit, seed, slope=0.3)
        circuit = CompensateErrors(results, TARGET)(circuit)
        left.append(distance(circuit, steps(), slope=0.3))
    assert left[0] > 0.007 and left[1] < left[0] / 2 and left[2] < 0.004


def known(angle, *, corrected):
    term = term_of([(0, "Z")])
    errors = {term: Deviation(angle, 1.0, angle * (abs(angle) > 3))}
    return KnownLayer(frozenset({0}), {}, errors, sources=(str(angle),), corrected=corrected)


@pytest.mark.parametrize(
    ("rounds", "corrected", "cancelled"),
    [
        ([10, 11], True, 10),
        ([2.5, 2.7], True, 2.6),
        ([10, 20], True, 20),
        ([10, 1], False, 0),
        ([10, 11], False, 11),
    ],
)
def test_rounds_are_pooled_but_of_two_plain_results_the_later_holds(rounds, corrected, cancelled):
    (layer,) = joined([], [known(angle, corrected=corrected and k > 0) for k, angle in enumerate(rounds)])
    assert next(iter(layer.errors.values())).cancelled == pytest.approx(cancelled)


def result():
    layer = QuantumCircuit(2)
    layer.rzz(0.4, 0, 1)
    return layer_result(layer, {"Z0 Z1": 0.024, "Z0": -0.015}, (2, 1))


@pytest.mark.parametrize(("angle", "change"), [(0.4, -0.048), (0.45, -0.048), (0.9, 0)])
def test_an_angle_near_the_learned_one_is_corrected_with_a_note(angle, change):
    compensate = CompensateErrors([result()], TARGET)
    assert angles(compensate(steps(angle))) == pytest.approx([angle + change] * 2)
    assert ("nearby angle" in str(compensate.account)) == (angle == 0.45)


def test_the_simulator_gives_a_corrected_gate_its_error_too():
    better = CompensateErrors([result()], TARGET)(steps())
    states = []
    for circuit, simulator in ((better, to_aer([result()], TARGET)), (steps(), AerSimulator())):
        circuit.save_density_matrix([1, 2])
        states.append(simulator.run(circuit).result().data()["density_matrix"].data)
    np.testing.assert_allclose(*states, atol=1e-7)


def test_the_memory_is_json_and_outlives_binding_and_measuring():
    circuit = steps()
    circuit.rz(Parameter("free"), 1)
    circuit.barrier([1, 2])
    circuit.delay(16_000, [1, 2])
    circuit.sx([1, 2])
    idle = idle_result({"Z0": 5e4, "Z1": 2e4, "Z0 Z1": 1e5}, [1, 2])
    compensate = CompensateErrors([idle], TARGET)
    better = compensate(circuit)
    assert json.loads(json.dumps(better.metadata)) == better.metadata
    bound = better.assign_parameters([0.3]).measure_all(inplace=False)
    assert Operator(planted(intended_of(bound)[0].remove_final_measurements(inplace=False))).equiv(
        Operator(planted(circuit.assign_parameters([0.3])))
    )
    both = CompensateErrors([idle, result()], TARGET)(circuit)
    assert Operator(planted(CompensateErrors([result()], TARGET)(better).assign_parameters([0.3]))).equiv(
        Operator(planted(both.assign_parameters([0.3]))), atol=2e-3
    )


@pytest.mark.parametrize("change", [lambda c: c.compose(c), lambda c: c.compose(XGate(), [2], front=True)])
def test_a_circuit_that_was_changed_afterwards_is_named(change):
    better = CompensateErrors([result()], TARGET)(steps())
    with pytest.warns(UserWarning, match="changed since it was compensated"):
        layer_pubs(change(better), BACKEND)
    better.metadata[KEY]["edits"] = [["x"]]
    with pytest.raises(ValueError, match="damaged"):
        layer_pubs(better, BACKEND)


def test_one_devices_errors_are_not_remembered_for_another():
    better = CompensateErrors([result()], TARGET, backend_name="ibmq_manila")(steps())
    idle = idle_result({"Z0": 0}, [4])
    assert angles(CompensateErrors([idle], TARGET, backend_name="fake_manila")(better)) == angles(better)
    with pytest.warns(UserWarning, match="compensated for the chip manila"):
        moved = CompensateErrors([idle], TARGET, backend_name="ibmq_athens")(through_qpy(better))
    assert (angles(moved), "rz" in moved.count_ops()) == ([0.4, 0.4], False)


def boxed(*annotations, **timing):
    circuit = QuantumCircuit(5, 2)
    for _ in range(2):
        with circuit.box(annotations, **timing):
            circuit.sx([1, 2])
            with circuit.box(label="inner"):
                circuit.rzz(0.4, 2, 1)
    return circuit


@pytest.mark.parametrize("timing", [{}, {"duration": 8000, "unit": "dt"}])
def test_corrections_go_inside_the_boxes(timing):
    circuit = boxed(**timing)
    better = through_qpy(CompensateErrors([result()], TARGET)(circuit))
    assert better.count_ops() == {"box": 2}
    assert better.data[0].operation.duration == timing.get("duration")
    assert better.data[0].operation.body.count_ops()["box"] == 1
    assert distance(better, circuit) < 1e-6
    ((evolution, model),) = layer_pubs(better, BACKEND, neighbours=False)
    assert (angles(evolution.circuit(1)), model.nominal.max()) == (pytest.approx([0.352]), 0.2)


def test_under_a_twirl_only_the_angle_is_corrected():
    circuit, twirl = QuantumCircuit(5, 2), samplomatic.Twirl(group="local_pauli")
    with circuit.box([twirl]):
        circuit.rzz(0.4, 2, 1)
    with circuit.box([samplomatic.Twirl()]):
        circuit.sx([1, 2])
        circuit.measure([1, 2], [0, 1])
    compensate = CompensateErrors([result()], TARGET)
    box = (better := compensate(circuit)).data[0].operation
    assert (box.annotations, box.body.count_ops(), angles(box.body)) == (
        [twirl],
        {"rzz": 1},
        pytest.approx([0.352]),
    )
    assert "twirled boxes" in str(compensate.account)
    samplomatic.build(better)


def test_the_pulses_phases_do_not_pass_for_an_error_of_an_ecr():
    backend, circuit = FakeBrisbane(), QuantumCircuit(5)
    circuit.ecr(2, 1)
    circuit.ecr(4, 3)
    pubs = layer_pubs(circuit, backend, neighbours=False, bound=0.2)
    twin = DeviceTwin(backend, seed=4, rough=True)
    (learned,) = HamiltonianLearner(twin, seed=4).run(pubs, shots=100_000).result()
    errors = known_layer(learned).errors
    assert [errors[term_of([(control, "Z")])].cancelled for control in (2, 4)] == [0, 0]
    assert learned.data.bias[learned.model.terms.index("IIZI")] > 0.01
    assert errors[term_of([(2, "Z"), (3, "Z")])].cancelled
    assert "time_dependence" not in {finding.code for finding in learned.findings}


def test_pooling_does_not_shrink_a_bias():
    rounds = [known(2.5 + k / 100, corrected=k > 0) for k in range(4)]
    (layer,) = joined([], [replace(each, biases=dict.fromkeys(each.errors, 0.95)) for each in rounds])
    assert [error.cancelled for error in layer.errors.values()] == [0]


def test_gates_that_run_one_after_the_other_are_no_whole_layer():
    layer, circuit = QuantumCircuit(4), QuantumCircuit(5)
    layer.cx([0, 2], [1, 3])
    circuit.sx(range(4))
    circuit.cx([0, 2], [1, 3])
    circuit.delay(8000, [0, 1])
    compensate = CompensateErrors([layer_result(layer, {"Z1 Z2": 0.02}, edges=[(1, 2)])], TARGET)
    compensate(circuit)
    assert compensate.account.before == 0
    assert "outside their learned layer" in str(compensate.account)
