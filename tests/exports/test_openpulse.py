import re

import numpy as np
import openpulse
import pytest
from openpulse import ast
from qiskit import QuantumCircuit

from qiskit_hamlearn import Drive, Model, Plan, PulseEvolution, Record, TransmonSampler, to_openqasm
from qiskit_hamlearn.execution.experiment import unbuilt
from qiskit_hamlearn.experiment.settings import Settings
from tests.oracles import probabilities

DT = 0.5e-9
DRIVES = [Drive(1, 0.25, phase=-0.3, carrier=0), Drive(0, -0.01, detuning=2e6)]


def plan_of(evolution, rows):
    """Each row is a time, and the signed axes and the bases of qubits 0 and 1."""
    times, axes, bases = map(np.array, zip(*rows, strict=True))
    settings = Settings(times, abs(axes), np.sign(axes), bases, np.full(len(rows), 50), np.arange(len(rows)))
    plan = Plan(Model(["ZX", "IX"], bound=1e7), "fit", settings, (), 1.0, 1.0, evolution=evolution)
    return unbuilt(plan, None)


def evaluate(node):
    """Numbers, with the frames' own frequency and phase counted as 0."""
    match node:
        case ast.Identifier(name="pi"):
            return np.pi
        case ast.FunctionCall():
            return 0
        case ast.UnaryExpression():
            return -evaluate(node.expression)
        case ast.BinaryExpression():
            operation = {"+": np.add, "-": np.subtract, "/": np.divide}[node.op.name]
            return operation(evaluate(node.lhs), evaluate(node.rhs))
    return node.value


def test_the_reference_parser_finds_the_pulse():
    pulse = PulseEvolution(DRIVES, dt=DT, rise=16e-9, physical_qubits=[7, 4])
    (program,) = to_openqasm(plan_of(pulse, [(160 * DT, (3, 1), (1, 0))]))
    statements = openpulse.parse(program).statements
    (defcal,) = (s for s in statements if isinstance(s, ast.CalibrationDefinition))
    assert [qubit.name for qubit in defcal.qubits] == ["$7", "$4"]

    frames = [statement.init_expression.arguments for statement in defcal.body[:2]]
    assert [(port.name, evaluate(f), evaluate(p)) for port, f, p in frames] == [
        ("d4", 0, -0.3),
        ("d7", 2e6, 0),
    ]
    assert "get_frequency(q7_frame)" in program
    assert "q4_frame" not in program
    shapes = [statement.expression.arguments[1] for statement in defcal.body[2:]]
    assert [list(map(evaluate, shape.arguments)) for shape in shapes] == [
        [a, 224, 160, 16] for a in (0.25, -0.01)
    ]


def test_a_square_pulse_parses_too():
    (program,) = to_openqasm(plan_of(PulseEvolution(DRIVES, dt=DT, rise=0), [(16 * DT, (3, 3), (3, 3))]))
    assert any(isinstance(s, ast.CalibrationDefinition) for s in openpulse.parse(program).statements)
    assert "constant(0.25, 16dt)" in program


def circuit_of(program, pulse, time):
    circuit = QuantumCircuit(2, 2)
    for statement in openpulse.parse(program).statements:
        if isinstance(statement, ast.QuantumMeasurementStatement):
            circuit.measure(int(statement.measure.qubit.name[1:]), statement.target.indices[0][0].value)
        elif isinstance(statement, ast.QuantumGate) and statement.name.name == "flat_top":
            circuit.compose(pulse.circuit(time), inplace=True)
        elif isinstance(statement, ast.QuantumGate):
            angles = map(evaluate, statement.arguments)
            getattr(circuit, statement.name.name)(*angles, int(statement.qubits[0].name[1:]))
    return circuit


def test_the_programs_counts_come_back_as_the_planned_record(tmp_path):
    pulse = PulseEvolution(Drive(1, 0.025), dt=DT, rise=0)  # a π pulse in 200 ns
    rows = [(0, (s * a, s * (a % 3 + 1)), (a, a % 3 + 1)) for a in (1, 2, 3) for s in (1, -1)]
    plan = plan_of(pulse, [*rows, (200e-9, (3, 2), (0, 2)), (200e-9, (-1, 1), (1, 1))])
    programs = to_openqasm(plan, tmp_path)
    assert [path.read_text() for path in sorted(tmp_path.glob("*.qasm"))] == programs
    with pytest.raises(ValueError, match=r"line 2, column 5 \(count\): an empty cell"):
        Record.load(tmp_path / "counts.csv")
    with pytest.raises(FileExistsError):
        to_openqasm(plan, tmp_path)

    circuits = [circuit_of(p, pulse, time) for p, time in zip(programs, plan.settings.times, strict=True)]
    results = TransmonSampler([5e9, 5.1e9], seed=1).run(circuits, shots=50).result()
    filled = re.sub(
        r"\|([01]+)>,,(\d+)",
        lambda m: f"|{m[1]}>,{results[int(m[2])].data.c.get_int_counts().get(int(m[1], 2), 0)},{m[2]}",
        (tmp_path / "counts.csv").read_text(),
    )
    (tmp_path / "counts.csv").write_text(filled)
    record = Record.load(tmp_path / "counts.csv")
    assert (record.model.terms, record.process.kind, record.notes) == (("ZX", "IX"), "pulse", ())
    flip = np.kron([[0, 1], [1, 0]], np.eye(2))
    for index, weights in enumerate(probabilities(plan.settings, lambda time: flip)):
        assert set(record.packed(index).ravel()) == {weights.argmax()}


def test_only_a_plan_is_taken():
    with pytest.raises(TypeError, match="takes a plan"):
        to_openqasm(QuantumCircuit(1))
