"""Gates for exp(−i angle P / 2)."""

from __future__ import annotations

import math
from collections.abc import Set

from qiskit import QuantumCircuit

from .splitting import Term

Edges = Set[tuple[int, ...]]

_STANDARD = {"X": "rx", "Y": "ry", "Z": "rz", "XX": "rxx", "YY": "ryy", "ZZ": "rzz"}


def rotate(circuit: QuantumCircuit, term: Term, angle: float, *, edges: Edges, native: bool) -> None:
    """Append the rotation.

    Args:
        edges: The pairs that are coupled anyway. Longer terms use them where they can.
        native: Whether to keep to rzz gates with the angles that IBM devices take, (0, π/2].
    """
    if term.letters in _STANDARD and (len(term.qubits) == 1 or not native):
        getattr(circuit, _STANDARD[term.letters])(angle, *term.qubits)
        return
    *ladder, last = _parity_tree(term.qubits, edges)
    _change_basis(circuit, term, 1)
    for pair in ladder:
        circuit.cx(*pair)
    if native:
        _native_rzz(circuit, angle, last)
    else:
        circuit.rzz(angle, *last)
    for pair in reversed(ladder):
        circuit.cx(*pair)
    _change_basis(circuit, term, -1)


def _change_basis(circuit: QuantumCircuit, term: Term, sign: int) -> None:
    for letter, qubit in zip(term.letters, term.qubits, strict=True):
        if letter == "X":
            circuit.h(qubit)
        elif letter == "Y":
            circuit.rx(sign * math.pi / 2, qubit)


def _parity_tree(qubits: tuple[int, ...], edges: Edges) -> list[tuple[int, int]]:
    """Return (child, parent) pairs that span the qubits, leaves first."""
    joined, waiting = [qubits[0]], list(qubits[1:])
    tree = []
    while waiting:
        coupled = ((a, b) for a in waiting for b in joined if (min(a, b), max(a, b)) in edges)
        child, parent = next(coupled, (waiting[0], joined[-1]))
        waiting.remove(child)
        joined.append(child)
        tree.append((child, parent))
    return tree[::-1]


def _native_rzz(circuit: QuantumCircuit, angle: float, pair: tuple[int, int]) -> None:
    half_turns = round(angle / math.pi)
    rest = angle - half_turns * math.pi
    if half_turns % 2:
        circuit.z(pair)
    if rest < 0:
        circuit.x(pair[0])
    if rest:
        circuit.rzz(min(abs(rest), math.pi / 2), *pair)
    if rest < 0:
        circuit.x(pair[0])
