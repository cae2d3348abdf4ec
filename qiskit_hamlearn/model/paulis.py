"""Pauli labels and their sparse form. Letters I, X, Y, Z are 0, 1, 2, 3; qubit 0 is rightmost."""

import re
from collections.abc import Iterable

LETTERS = "IXYZ"

Factors = tuple[tuple[int, int], ...]
"""A Pauli string as (qubit, letter) pairs, by rising qubit, without identities."""


def factors_of(label: str) -> Factors:
    """Return the sparse form of a label."""
    return tuple((match.start(), LETTERS.index(match[0])) for match in re.finditer("[XYZ]", label[::-1]))


def label_of(factors: Iterable[tuple[int, int]], num_qubits: int) -> str:
    """Return the Qiskit label of (qubit, letter) pairs."""
    label = bytearray(b"I" * num_qubits)
    for qubit, letter in factors:
        label[num_qubits - 1 - qubit] = ord(LETTERS[letter])
    return label.decode()


def short_name(label: str) -> str:
    """Return a label as people read it: itself when short, else in the form 'Z3 Z4'."""
    if len(label) <= 12:
        return label
    return " ".join(f"{LETTERS[letter]}{qubit}" for qubit, letter in factors_of(label))


def anticommute(first: Factors, second: Factors) -> bool:
    """Tell whether two Pauli strings anticommute."""
    letters = dict(first)
    return sum(letters.get(qubit, letter) != letter for qubit, letter in second) % 2 == 1
