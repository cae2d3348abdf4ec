"""Small Pauli rotations, and how they move through gates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..evolutions.layer import rotations_of
from ..evolutions.splitting import Term

Rotation = tuple[Term, float]
"""(P, θ) for exp(−iθP)."""

_STANDARD = get_standard_gate_name_mapping()
# An unbound angle stands for any, and this one gives no Clifford gate.
_ANY_ANGLE = 0.6180339887


def term_of(factors: Iterable[tuple[int, str]]) -> Term:
    """Return the term of (qubit, letter) pairs in any order."""
    pairs = sorted(factors)
    return Term("".join(letter for _, letter in pairs), tuple(qubit for qubit, _ in pairs))


def term_name(term: Term) -> str:
    return " ".join(f"{letter}{qubit}" for letter, qubit in zip(term.letters, term.qubits, strict=True))


def is_diagonal(term: Term) -> bool:
    return set(term.letters) <= {"Z"}


def gate_rotations(node: Any, qubits: tuple[int, ...]) -> tuple[Rotation, ...] | None:
    """Return a DAG node's gate as rotations in their order, or None if it is no standard gate."""
    if node.name == "barrier":
        return ()
    if not node.is_standard_gate():
        return None
    params = tuple(_ANY_ANGLE if isinstance(p, ParameterExpression) else float(p) for p in node.params)
    return standard_rotations(node.name, params, qubits)


@lru_cache(maxsize=1 << 14)
def standard_rotations(name: str, params: tuple[float, ...], qubits: tuple[int, ...]) -> tuple[Rotation, ...]:
    """Return one of Qiskit's standard gates as rotations in their order."""
    alone = QuantumCircuit(len(qubits))
    alone.append(_STANDARD[name].base_class(*params), alone.qubits)
    return tuple(
        (term_of(zip((qubits[q] for q in term.qubits), term.letters, strict=True)), angle)
        for term, angle in rotations_of(alone)
    )


def conjugated(term: Term, rotations: Iterable[Rotation]) -> tuple[Term, int] | None:
    """Return U P U† as a term and a sign, or None if it is a sum of terms. U is the rotations in their order.

    For Q that anticommutes with P, exp(−iθQ) P exp(iθQ) = cos 2θ P + sin 2θ iPQ.
    """
    sign = 1
    for axis, angle in rotations:
        if not term.anticommutes(axis):
            continue
        quarters = round(4 * angle / math.pi)
        if abs(4 * angle / math.pi - quarters) > 1e-9:
            return None
        if quarters % 4 >= 2:
            sign = -sign
        if quarters % 2:
            term, phase = _product(term, axis)
            sign *= round((1j * phase).real)
    return term, sign


def inverse(rotations: Iterable[Rotation]) -> list[Rotation]:
    return [(axis, -angle) for axis, angle in rotations][::-1]


def _product(first: Term, second: Term) -> tuple[Term, complex]:
    letters, phase = dict(zip(first.qubits, first.letters, strict=True)), 1 + 0j
    for qubit, letter in zip(second.qubits, second.letters, strict=True):
        own = letters.pop(qubit, None)
        if own is None:
            letters[qubit] = letter
        elif own != letter:
            (letters[qubit],) = set("XYZ") - {own, letter}
            phase *= 1j if own + letter in "XYZX" else -1j
    return term_of(letters.items()), phase
