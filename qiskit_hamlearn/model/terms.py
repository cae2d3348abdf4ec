"""A model's terms as users name them: Qiskit labels, sparse names such as 'Z0 Z1', or an operator."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli, PauliList

from .limits import MAX_QUBITS, MAX_TERMS, MAX_WEIGHT, check_limit
from .operators import distinct_terms, pauli_sum
from .paulis import LETTERS, label_of, short_name

_FACTOR = re.compile(r"([IXYZ])_?([0-9]{1,9})")
_SPARSE_NAME = re.compile(rf"\s*{_FACTOR.pattern}([\s*]*{_FACTOR.pattern})*\s*")


def term_labels(terms: Any, num_qubits: int | None) -> tuple[tuple[str, ...], NDArray[np.intp]]:
    """Return the checked labels, and the place among them of each term as it was given.

    An operator may hold a constant, whose place is −1, and repeats. In a typed list both are mistakes.
    """
    if isinstance(terms, str):
        raise TypeError(f"Terms come as a list of labels. Write [{terms!r}].")
    _check_num_qubits(num_qubits)
    paulis = terms if isinstance(terms, PauliList) else getattr(_operator(terms), "paulis", None)
    if paulis is None:
        labels = _typed(terms, num_qubits)
        place = np.arange(len(labels))
    else:
        check_limit(len(paulis), 4 * MAX_TERMS, "terms")
        labels, place = distinct_terms(paulis.to_labels())
        if not labels:
            raise ValueError("The operator is a multiple of the identity, which no measurement can see.")
    _check_labels(labels, num_qubits)
    return tuple(map(str, labels)), place


def full_label(name: Any, num_qubits: int | None) -> Any:
    """Return the Qiskit label of a sparse name or a `Pauli`. Anything else is returned as it is."""
    if isinstance(name, Pauli):
        return name.to_label()
    if not isinstance(name, str) or not _SPARSE_NAME.fullmatch(name):
        return name
    if num_qubits is None:
        raise ValueError(
            f"The sparse name {name!r} does not say how many qubits there are. Give num_qubits=."
        )
    factors = [(int(qubit), LETTERS.index(letter)) for letter, qubit in _FACTOR.findall(name)]
    qubits = [qubit for qubit, _ in factors]
    if len(set(qubits)) < len(qubits):
        raise ValueError(f"Term {name!r} names a qubit twice. Give each qubit one letter.")
    if max(qubits) >= num_qubits:
        raise ValueError(
            f"Term {name!r} acts on qubit {max(qubits)}, but there are only the qubits 0 to "
            f"{num_qubits - 1}. Use the model's own numbers, not the device's, or raise num_qubits."
        )
    return label_of(factors, num_qubits)


def _operator(terms: Any) -> Any:
    """A dict is its keys, which may be sparse names."""
    return None if isinstance(terms, dict) else pauli_sum(terms)


def _typed(terms: Any, num_qubits: int | None) -> list[Any]:
    if not isinstance(terms, Iterable):
        raise TypeError(f"Terms come as a list of labels, or as an operator. Got {type(terms).__name__}.")
    return [full_label(term, num_qubits) for term in islice(terms, MAX_TERMS + 1)]


def _check_num_qubits(num_qubits: Any) -> None:
    if num_qubits is None:
        return
    if isinstance(num_qubits, bool) or not isinstance(num_qubits, Integral) or int(num_qubits) < 1:
        raise ValueError(f"num_qubits must be a whole number from 1 up. Got {num_qubits!r}.")
    check_limit(int(num_qubits), MAX_QUBITS, "qubits")


def _check_labels(labels: list[Any], num_qubits: int | None) -> None:
    if not labels:
        raise ValueError("The model has no terms. Give at least one Pauli label, such as 'ZZ'.")
    check_limit(len(labels), MAX_TERMS, "or more terms")
    for label in labels:
        _check_label(label, labels[0])
    if num_qubits not in (None, len(labels[0])):
        raise ValueError(
            f"Term {labels[0]!r} spans {len(labels[0])} qubits, but num_qubits is {num_qubits}. "
            "Pad it with 'I', or write it as a sparse name such as 'Z0 Z1'."
        )
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ValueError(f"Term {short_name(label)!r} is repeated {count} times. List each term once.")


def _check_label(label: Any, first: str) -> None:
    if not isinstance(label, str):
        raise TypeError(f"A term is a Pauli label such as 'IZZ'. Got {label!r}.")
    check_limit(len(label), MAX_QUBITS, "qubits")
    letters = label.replace("I", "")
    if bad := set(letters) - set("XYZ"):
        raise ValueError(f"Term {label!r} has the bad letter {min(bad)!r}. Use only I, X, Y and Z.")
    if len(label) != len(first):
        raise ValueError(
            f"Terms have mixed lengths: {label!r} spans {len(label)} qubits, but {first!r} spans "
            f"{len(first)}. Pad the shorter with 'I'."
        )
    if not letters:
        raise ValueError(f"Term {label!r} is the identity, which no measurement can see. Leave it out.")
    check_limit(len(letters), MAX_WEIGHT, "qubits in one term (its weight)")
