import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, models

GATES = [
    g for g in get_standard_gate_name_mapping().values() if isinstance(g, Gate) and 0 < g.num_qubits <= 3
]


def described(layer):
    """Return the unitary that the process and the model's nominal values stand for."""
    model = models.layer(layer)
    nominal = dict(zip(model.terms, model.nominal, strict=True))
    unitary = np.eye(2**layer.num_qubits)
    for stage in LayerEvolution(layer).process()["stages"]:
        generator = SparsePauliOp.from_list(
            [(label, weight * nominal[label]) for label, weight in stage.items()]
        )
        unitary = expm(-1j * generator.to_matrix()) @ unitary
    return unitary


def test_every_standard_gate_is_described():
    for gate in GATES:
        layer = QuantumCircuit(3)
        layer.append(gate, [2, 0, 1][: gate.num_qubits])
        layer.assign_parameters([0.7, -1.1, 0.4, 2.0][: layer.num_parameters], inplace=True)
        assert Operator(layer).equiv(described(layer)), gate.name


@given(st.integers(0, 10_000))
def test_any_layer_is_described(seed):
    layer = random_circuit(3, 3, max_operands=2, seed=seed)
    assert Operator(layer).equiv(described(layer))


def test_commuting_gates_share_a_stage_and_strays_start_at_zero():
    layer = QuantumCircuit(3, 3)
    layer.rzz(0.3, 1, 0)
    layer.cz(0, 1)
    layer.sx(0)
    layer.delay(10, 2)
    model = models.layer(layer, edges=[(2, 1), (1, 2)], noise_weight=0)
    quarter = np.pi / 4
    assert model.terms == ("IZZ", "IIZ", "IZI", "IIX", "ZII", "ZZI")
    np.testing.assert_allclose(model.nominal, [0.15 + quarter, -quarter, -quarter, quarter, 0, 0])
    assert LayerEvolution(layer).process()["stages"] == [{"IZZ": 1, "IIZ": 1, "IZI": 1}, {"IIX": 1}]
    assert not model.dissipators


def test_copies_survive_the_transpiler_and_times_are_whole():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    evolution = LayerEvolution(layer)
    assert transpile(evolution.circuit(4.0), optimization_level=3).count_ops()["cz"] == 4
    np.testing.assert_array_equal(evolution.snap(np.array([0, 0.2, 2.6])), [0, 1, 3])
    with pytest.raises(ValueError, match="whole number"):
        evolution.circuit(1.5)


def test_an_over_rotation_and_a_stray_term_are_found():
    def layer(error):
        circuit = QuantumCircuit(4)
        circuit.rzz(np.pi / 2, 0, 1)
        circuit.rzz(np.pi / 2 * (1 + error), 2, 3)
        return circuit

    real, model = layer(0.01), models.layer(layer(0), edges=[(1, 2)])
    real.rzz(-0.02, 1, 2)
    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=2)
    result = learner.run([(LayerEvolution(real), model)], shots=20_000).result()[0]
    planted = [{"ZZII": 0.01 * np.pi / 4, "IZZI": -0.01}.get(term, 0) for term in model.terms]
    assert result.data.stds.max() < 0.001
    assert (np.abs(result.data.coeffs - model.nominal - planted) < 4 * result.data.stds).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda c: c.measure(0, 0), "'measure'"),
        (lambda c: c.reset(0), "'reset'"),
        (lambda c: c.append(Gate("mystery", 1, []), [0]), "'mystery'"),
        (lambda c: c.rx(np.nan, 0), "angle nan"),
    ],
)
def test_bad_layers(build, message):
    layer = QuantumCircuit(1, 1)
    build(layer)
    for make in (LayerEvolution, models.layer):
        with pytest.raises(ValueError, match=message):
            make(layer)


def test_a_parameter_that_is_no_signal_is_refused():
    layer = QuantumCircuit(1)
    layer.rx(Parameter("a"), 0)
    with pytest.raises(ValueError, match="unbound parameter a"):
        LayerEvolution(layer).driven_by(models.tfim(1), to_run=True)


def test_bad_options():
    layer = QuantumCircuit(2)
    layer.cz(0, 1)
    with pytest.raises(ValueError, match="edge"):
        models.layer(layer, edges=[(0, 2)])
    with pytest.raises(ValueError, match="max_repeats"):
        LayerEvolution(layer, max_repeats=0)
    with pytest.raises(ValueError, match="method='fit'"):
        learner = HamiltonianLearner(AerMPSSampler(), method="chebyshev")
        learner.plan((LayerEvolution(layer), models.layer(layer)), shots=10_000)
