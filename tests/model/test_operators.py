import numpy as np
import pytest
from qiskit.quantum_info import Operator, PauliList, SparseObservable, SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import Dissipator, Model, TrotterEvolution
from qiskit_hamlearn.model.operators import as_hamiltonian

TERMS = {"IYX": 0.7, "ZII": -0.4, "IZY": 0.2}
H = SparsePauliOp.from_list(list(TERMS.items()))
UNTIDY = SparsePauliOp(["III", "IYX", "ZII", "IYX", "IZY"], [-1.1, 0.3 + 1j, -0.4, 0.4 - 1j, 0.2])


def in_qutip():
    qutip = pytest.importorskip("qutip")
    return qutip.Qobj(UNTIDY.to_matrix(), dims=[[2] * 3] * 2)


FORMS = {
    "constant and repeats": lambda: UNTIDY,
    "observable": lambda: SparseObservable.from_sparse_pauli_op(UNTIDY),
    "projector": lambda: SparseObservable.from_list([("IYX", 0.7), ("1II", 0.8), ("IZY", 0.2)]),
    "phases": lambda: SparsePauliOp(PauliList(["-IYX", "iZII", "IZY"]), [-0.7, 0.4j, 0.2]),
    "dict": lambda: TERMS,
    "pairs": UNTIDY.to_list,
    "groups": UNTIDY.group_commuting,
    "Operator": lambda: Operator(UNTIDY),
    "array": UNTIDY.to_matrix,
    "sparse matrix": lambda: UNTIDY.to_matrix(sparse=True),
    "qutip": in_qutip,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_an_operator_gives_the_same_model_and_evolution(form):
    operator = FORMS[form]()
    assert dict(as_hamiltonian(operator).to_list()) == pytest.approx(TERMS)
    assert sorted(Model(operator, bound=1).terms) == sorted(TERMS)
    circuit = TrotterEvolution(operator).circuit(0.8)
    assert Operator(circuit).equiv(expm(-0.8j * H.to_matrix()), atol=1e-3)


def test_a_matrix_in_small_units_keeps_its_terms():
    assert sorted(Model(1e-15 * H.to_matrix(), bound=1e-15).terms) == sorted(TERMS)


def test_values_may_follow_the_operator_as_it_was_given():
    model = Model(UNTIDY, bound=[9, 1, 2, 3, 5], nominal=UNTIDY.coeffs.real)
    assert model.terms == tuple(TERMS)
    np.testing.assert_allclose(model.nominal, list(TERMS.values()))
    np.testing.assert_allclose(model.bounds, [4, 2, 5])
    assert Model(UNTIDY.paulis, bound=[1, 2, 3]).bounds.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (np.eye(3), "2ⁿ"),
        (np.array([[0, 1], [0, 0]]), "real, finite"),
        (np.full((2, 2), np.nan), "real, finite"),
        ({"XX": 1, "X": 1}, "mixed lengths"),
        ({"XA": 1}, "not a Pauli label"),
        (SparseObservable.from_label("1" * 60), "limit"),
        (3.0, "SparsePauliOp"),
    ],
)
def test_what_is_no_hamiltonian_is_refused_by_name(operator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        as_hamiltonian(operator)


def test_a_constant_alone_is_no_model():
    with pytest.raises(ValueError, match="identity"):
        Model(SparsePauliOp("II"), bound=1)


def test_a_jump_operator_may_come_from_qutip_or_as_an_observable():
    lowering = pytest.importorskip("qutip").destroy(2)
    np.testing.assert_allclose(Dissipator(lowering, [0], bound=1).jump, [[0, 1], [0, 0]])
    np.testing.assert_allclose(Dissipator(SparseObservable("1"), [0], bound=1).jump, [[0, 0], [0, 1]])
