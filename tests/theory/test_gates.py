"""The gates' noise among the rotations, against the same noise after each gate of the compiled circuit."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import QubitProperties
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparsePauliOp, SuperOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise.device import basic_device_gate_errors
from scipy.linalg import expm

from qiskit_hamlearn import AerMPSSampler, Model, TrotterEvolution
from qiskit_hamlearn.evolutions.custom import as_evolution
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.native import recounted, with_gates
from qiskit_hamlearn.execution.rehearsal import StandIn
from qiskit_hamlearn.experiment.sequence import PLAIN, Rotation, Segment, Sequence
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.predictors import choice
from qiskit_hamlearn.predictors.dense.predictor import DensePredictor
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.effects.gate_noise import GateNoise
from qiskit_hamlearn.theory.readings import Readings
from qiskit_hamlearn.theory.theory import Theory

TERMS = {"IZZ": 0.7, "YXI": 0.5, "IXX": 0.4, "IIY": -0.6, "IZI": 0.3, "XII": -0.8}
MODEL = Model(list(TERMS), bound=1)
LAYOUT = (2, 1, 0)
STRAYS = {"ZZ": 0.012, "ZI": -0.02, "IZ": 0.016}  # the first letter is on the gate's first qubit
ECHO = Sequence((Segment(0.5, (Rotation(0, 1), Rotation(2, 2, 0.4))), Segment(0.5, (Rotation(1, 3),))), 2, 1)


def device_with(entangler):
    lifetimes = [QubitProperties(t1=t1, t2=t2) for t1, t2 in ((6e-5, 3e-5), (4e-5, 7e-5), (9e-5, 5e-5))]
    target, gates = Target(num_qubits=3, qubit_properties=lifetimes), get_standard_gate_name_mapping()
    for name in "rz", "sx", "x", "measure":
        target.add_instruction(gates[name], {(q,): InstructionProperties(0.0, 0.0) for q in range(3)})
    pairs = {(0, 1): InstructionProperties(3e-7, 0.015), (2, 1): InstructionProperties(2e-7, 0.01)}
    target.add_instruction(gates[entangler], pairs)
    return StandIn("device", target)


def trotter():
    return TrotterEvolution(SparsePauliOp.from_list(TERMS.items()))


def by_hand(time, steps=2):
    circuit, h = QuantumCircuit(3), 2 * time / steps
    for _ in range(steps):
        circuit.rzz(0.7 * h, 0, 1)
        circuit.ry(-0.6 * h, 0)
        circuit.sdg(2)
        circuit.rxx(0.5 * h, 1, 2)
        circuit.s(2)
        circuit.rz(0.3 * h, 1)
        circuit.rxx(0.4 * h, 0, 1)
        circuit.rx(-0.8 * h, 2)
    return circuit


def true_means(circuit, backend, settings, *, noisy):
    strays = Operator(expm(-1j * SparsePauliOp([w[::-1] for w in STRAYS], list(STRAYS.values())).to_matrix()))
    errors = {
        qubits: SuperOp(strays).compose(error.to_quantumchannel())
        for _, qubits, error in basic_device_gate_errors(target=backend.target)
        if len(qubits) == 2 and noisy
    }
    channel = SuperOp(np.eye(64))
    for item in (item for item in circuit.data if item.name != "barrier"):
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        channel = channel.compose(Operator(item.operation), list(qubits))
        if qubits in errors:
            channel = channel.compose(errors[qubits], list(qubits))
    means = []
    for axes, signs, bases in zip(settings.axes, settings.signs, settings.bases, strict=True):
        # The layout reverses the qubits, and so does a label.
        label = "".join(" +r0 -l1"[axis + 4 * (sign < 0)] for axis, sign in zip(axes, signs, strict=True))
        state = DensityMatrix.from_label(label).evolve(channel)
        means.append([state.expectation_value(Pauli("IXYZ"[bases[q]]), [LAYOUT[q]]).real for q in range(3)])
    return np.transpose(means).ravel()


def planted(theory):
    """Return the parameters of the calibration's noise and of `STRAYS`, with none from waiting."""
    (effect,) = (effect for effect in theory.effects if isinstance(effect, GateNoise))
    gates = {gate.support: gate for gate in effect.gates.per_step() if len(gate.qubits) == 2}
    parameters = np.zeros(theory.layout.size)
    parameters[theory.coeffs] = list(TERMS.values())
    noise = parameters[theory.layout["gate_noise"]]
    for index, (key, prior) in enumerate(effect.incoherent.priors.items()):
        noise[index] = gates[key].error if key in gates else prior.centre * (key[-1] == "thermal")
    strays = parameters[theory.layout["gate_rotations"]]
    for index, key in enumerate(effect.coherent.priors):
        if key.qubits in gates:
            letters = dict(key.factors)
            strays[index] = STRAYS.get(
                "".join("IXYZ"[letters.get(q, 0)] for q in gates[key.qubits].qubits), 0
            )
    return parameters


@pytest.mark.parametrize(
    ("entangler", "box", "sequence"),
    [
        ("cx", trotter, Sequence(steps=3)),
        ("ecr", trotter, Sequence(steps=2)),
        ("cz", trotter, PLAIN),
        ("rzz", trotter, Sequence(steps=2)),
        ("cz", trotter, ECHO),
        ("ecr", lambda: by_hand(Parameter("t")), Sequence(repeats=2)),
        ("cx", lambda: lambda time: by_hand(time, int(np.ceil(time / 0.5))), PLAIN),
    ],
    ids=["cx", "ecr", "cz", "fractional", "control", "circuit", "function"],
)
def test_the_prediction_is_that_of_the_compiled_circuit(entangler, box, sequence, monkeypatch):
    monkeypatch.setattr(choice, "PREDICTORS", [DensePredictor])
    backend, time, rng = device_with(entangler), 1.4, np.random.default_rng(5)
    device, sampler = Device(backend, layout=LAYOUT), AerMPSSampler()
    axes, bases = rng.integers(1, 4, (2, 5, 3))
    ones = np.ones(5)
    settings = Settings(time * ones, axes, rng.choice([-1, 1], (5, 3)), bases, ones, ones, sequence)
    evolution = as_evolution(box()).bind(num_qubits=3, scale=1.0, backend=backend, smooth=False)
    evolution = recounted(with_gates(evolution, MODEL, sampler, device), settings, sampler, device)
    circuit = evolution.sequenced(sequence, time)
    circuit = transpile(circuit, target=backend.target, initial_layout=list(LAYOUT), optimization_level=1)

    theory = Theory(Scene(MODEL, evolution.described(), settings, time))
    readings = Readings.of(settings, [(0,), (1,), (2,)])
    predicted = theory.forecast(planted(theory), readings, tolerance=1e-5, jacobian=False).means
    exact = true_means(circuit, backend, settings, noisy=True)
    assert np.abs(exact - true_means(circuit, backend, settings, noisy=False)).max() > 0.05
    # What is left is of second order: the errors after one gate act together here, and in turn there.
    np.testing.assert_allclose(predicted, exact, atol=3e-3)
