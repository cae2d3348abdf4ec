import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Model
from qiskit_hamlearn.model.paulis import short_name


@given(
    st.dictionaries(st.integers(0, 14), st.sampled_from("XYZ"), min_size=1), st.sampled_from([" ", "", "*"])
)
def test_sparse_names_agree_with_qiskit_and_with_the_reports(factors, gap):
    name = gap.join(f"{letter}{qubit}" for qubit, letter in factors.items())
    qiskit = SparsePauliOp.from_sparse_list([("".join(factors.values()), list(factors), 1)], 15)
    (label,) = Model([name], bound=1, num_qubits=15).terms
    assert label == qiskit.paulis[0].to_label()
    assert Model([short_name(label)], bound=1, num_qubits=15).terms == (label,)


def test_sparse_names_serve_wherever_a_label_does():
    model = Model(["X0 X1", "IYY", "Z2"], bound=1, num_qubits=3, shared=[("IXX", "Y1 Y0")])
    assert model.shared == (("IXX", "IYY"),)
    assert model.with_terms(["X2 Y0"]).terms == ("IXX", "IYY", "ZII", "XIY")


@pytest.mark.parametrize(
    ("terms", "num_qubits", "message"),
    [
        (["Z0 Z1"], None, "Give num_qubits"),
        (["Z0 Z3"], 3, "qubit 3, but there are only the qubits 0 to 2"),
        (["Z0 X0"], 3, "twice"),
        (["Z0 Z1", "Z1 Z0"], 3, "repeated"),
        (["I0"], 3, "identity"),
        (["Z0 Z"], 3, "bad letter"),
        (["ZZ"], 3, "num_qubits is 3"),
        (["Z0"], 1.5, "whole number"),
        (["Z0"], 10**9, "limit"),
    ],
)
def test_bad_sparse_names_are_refused(terms, num_qubits, message):
    with pytest.raises(ValueError, match=message):
        Model(terms, bound=1, num_qubits=num_qubits)
