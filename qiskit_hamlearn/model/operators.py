"""Operators as other packages return them, each brought to one form: a sum of Pauli strings."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Operator, Pauli, SparseObservable, SparsePauliOp
from scipy.sparse import issparse

from .limits import MAX_QUBITS, MAX_TERMS, check_limit
from .numbers import plain, plain_arguments

MAX_MATRIX_QUBITS = 10
# A matrix's Pauli coefficients below this share of its largest entry are rounding errors.
_ROUNDING = 1e-12


@plain_arguments
def pauli_sum(operator: Any) -> SparsePauliOp | None:
    """Return an operator as a `SparsePauliOp`, term for term, or None if it is no operator.

    It takes Qiskit's `SparsePauliOp`, `SparseObservable`, `Pauli` and `Operator`; a matrix of NumPy,
    SciPy or QuTiP; labels with their coefficients, as a dict or as pairs; and a list of operators to add.
    """
    if isinstance(operator, SparsePauliOp):
        return operator
    if isinstance(operator, SparseObservable):
        return _from_observable(operator)
    if isinstance(operator, Pauli):
        return SparsePauliOp(operator)
    if isinstance(operator, Mapping):
        operator = plain(list(operator.items()))
    if isinstance(operator, (list, tuple)):
        return _from_parts(operator)
    return _from_matrix(operator)


def as_hamiltonian(operator: Any) -> SparsePauliOp:
    """Return H = Σ θ P with real θ and each P once, in the order of first appearance.

    The constant is left out, since no measurement sees it. Terms whose coefficient is 0 stay.
    """
    summed = pauli_sum(operator)
    if summed is None:
        raise TypeError(
            "The Hamiltonian must be an operator, such as SparsePauliOp(['ZZ', 'IX'], [0.5, -1.0]), a "
            f"SparseObservable, a dict of coefficients, or a matrix. Got {type(operator).__name__}."
        )
    if summed.parameters:
        raise ValueError("The Hamiltonian has unbound parameters. Give them values with assign_parameters.")
    labels, place = distinct_terms(summed.paulis.to_labels())
    if not labels:
        return SparsePauliOp("I" * summed.num_qubits, 0.0)
    coeffs = added_up(summed.coeffs.astype(complex), place)
    bad = ~np.isfinite(coeffs) | (np.abs(coeffs.imag) > _ROUNDING * np.abs(coeffs).max())
    if bad.any():
        first = int(np.argmax(bad))
        fault = "complex" if np.isfinite(coeffs[first]) else "not finite"
        raise ValueError(
            f"The coefficient of {labels[first]} is {fault}: {coeffs[first]}. "
            "A Hamiltonian needs real, finite coefficients."
        )
    return SparsePauliOp(labels, coeffs.real)


def distinct_terms(labels: list[str]) -> tuple[list[str], NDArray[np.intp]]:
    """Return each label once, without the identity, and the place of each given one: −1 for the identity."""
    index: dict[str, int] = {}
    place = [index.setdefault(label, len(index)) if label.strip("I") else -1 for label in labels]
    return list(index), np.array(place, dtype=np.intp)


def added_up(values: NDArray[Any], place: NDArray[np.intp]) -> NDArray[Any]:
    """Return the sum of the values at each place of `distinct_terms`."""
    sums = np.zeros(place.max() + 1, dtype=values.dtype)
    np.add.at(sums, place[place >= 0], values[place >= 0])
    return sums


def _from_observable(observable: SparseObservable) -> SparsePauliOp:
    check_limit(observable.num_qubits, MAX_QUBITS, "qubits")
    # Each projector, such as |1⟩⟨1| = (1 − Z)/2, doubles its term's number of Pauli strings.
    projectors = (sum(letter not in "XYZ" for letter in term[0]) for term in observable.to_sparse_list())
    check_limit(sum(2**count for count in projectors), 4 * MAX_TERMS, "Pauli strings in the observable")
    return SparsePauliOp.from_sparse_observable(observable)


def _from_parts(parts: list[Any] | tuple[Any, ...]) -> SparsePauliOp | None:
    if parts and all(isinstance(part, (SparsePauliOp, SparseObservable)) for part in parts):
        _check_widths({part.num_qubits for part in parts})
        return SparsePauliOp.sum([pauli_sum(part) for part in parts])
    if not parts or not all(map(_is_weighted_label, parts)):
        return None
    _check_widths({len(label) for label, _ in parts})
    if bad := [label for label, _ in parts if not label or set(label) - set("IXYZ")]:
        raise ValueError(f"Term {bad[0]!r} is not a Pauli label. Give one of I, X, Y and Z for each qubit.")
    return SparsePauliOp.from_list([tuple(part) for part in parts])


def _is_weighted_label(part: Any) -> bool:
    is_pair = isinstance(part, (list, tuple)) and len(part) == 2
    return is_pair and isinstance(part[0], str) and isinstance(part[1], Number)


def _check_widths(widths: set[int]) -> None:
    if len(widths) > 1:
        raise ValueError(
            f"The operator's terms have mixed lengths, from {min(widths)} to {max(widths)} qubits. "
            "Pad the shorter with 'I'."
        )


def _from_matrix(operator: Any) -> SparsePauliOp | None:
    is_qutip = hasattr(operator, "full") and hasattr(operator, "dims")
    is_array = isinstance(operator, np.ndarray) and operator.ndim == 2 and operator.dtype.kind in "iufc"
    if not (is_qutip or is_array or issparse(operator) or isinstance(operator, Operator)):
        return None
    rows, columns = operator.dim if isinstance(operator, Operator) else operator.shape
    if rows != columns or rows < 2 or rows & (rows - 1):
        raise ValueError(f"An operator on n qubits is a matrix of 2ⁿ × 2ⁿ. Got {rows} × {columns}.")
    check_limit(rows.bit_length() - 1, MAX_MATRIX_QUBITS, "qubits in a matrix")
    if is_qutip and set(operator.dims[0]) - {2, rows}:
        raise ValueError(f"The operator acts on levels {operator.dims[0]}, but only qubits are modelled.")
    dense = operator.full() if is_qutip else operator.toarray() if issparse(operator) else operator
    matrix = np.array(dense, dtype=complex)
    if not np.isfinite(matrix).all():
        raise ValueError(
            "The matrix contains NaN or infinity. A Hamiltonian needs real, finite coefficients."
        )
    # Qiskit's tolerance is absolute, and would drop every term of an operator in small units.
    size = np.abs(matrix).max() or 1.0
    return size * SparsePauliOp.from_operator(matrix / size, atol=_ROUNDING, rtol=0)
