"""Reading a circuit in the time t as the product formula that it is.

A circuit of rotations by angles that grow with t, between Clifford gates whose product is the identity, is
U(t) = Π_k exp(−i t a_k P_k). That is exp(−iHt) for H = Σ a_k P_k only if the P_k commute. Otherwise the
fit must model the product itself.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from .layer import Stage, rotations_of, staged
from .splitting import Term
from .timing import MARKER
from .unboxing import definition_of

# The fit's time grows with the stages. A longer formula is taken for continuous time, and judged by its χ².
MAX_STAGES = 200
_MAX_GATES = 200_000
# The second time tests that an angle is linear in t. It is no simple multiple of the first.
_PROBES = (1.0, 2.618033989)
_QUARTER = math.pi / 4

Bits = tuple[int, int, int]
"""(x, z, k) for the Pauli operator i^k X^x Z^z, where bit q of x and of z is for qubit q."""


def written_out(circuit: QuantumCircuit) -> QuantumCircuit:
    """Replace each `PauliEvolutionGate` with its gates. Some samplers would take its exact matrix.

    One whose synthesis needs the time's value stays as it is.
    """
    opened = circuit.copy_empty_like()
    for item in circuit.data:
        plain = item.is_standard_gate() or not evolution_gates(QuantumCircuit.from_instructions([item]))
        if plain or definition_of(item.operation) is None:
            opened.append(item)
        else:
            opened.compose(written_out(item.operation.definition), item.qubits, inplace=True)
    return opened


def evolution_gates(circuit: QuantumCircuit) -> list[PauliEvolutionGate]:
    """Return the circuit's `PauliEvolutionGate`s, with those in its sub-circuits."""
    found = []
    for operation in (item.operation for item in circuit.data if not item.is_standard_gate()):
        if isinstance(operation, PauliEvolutionGate):
            found.append(operation)
        elif _is_composite(operation):
            found += evolution_gates(operation.definition)
    return found


def is_random(gate: PauliEvolutionGate) -> bool:
    """Tell whether the gate is drawn anew whenever it is synthesised, as with `QDrift`."""
    return hasattr(gate.synthesis, "rng")


def product_process(template: QuantumCircuit) -> dict[str, Any]:
    """Return the keywords of the `Process` of a circuit in t: none if it is exact, or no product formula."""
    rotations = _time_rotations(template) if _only_gates(template) else None
    if rotations is None:
        return {}
    steps = _periods(rotations)
    stages = staged(rotations[: len(rotations) // steps])
    whole: Stage = defaultdict(float)
    for term, rate in (pair for stage in stages for pair in stage.items()):
        whole[term] += rate
    largest = max(map(abs, whole.values()), default=0.0)
    cancels = any(abs(rate) <= 1e-9 * largest for rate in whole.values())
    if cancels or len(stages) < 2 or steps * len(stages) > MAX_STAGES:
        return {}
    width = template.num_qubits
    shares = [{term.label(width): rate / whole[term] for term, rate in stage.items()} for stage in stages]
    return {"kind": "product", "stages": shares, "steps": steps}


def _is_composite(operation: Any) -> bool:
    """Tell a gate made of a circuit from one made of a matrix, whose definition is costly to synthesise."""
    made_of_circuit = not hasattr(operation, "__array__") and operation.name not in (
        "quantum_channel",
        "kraus",
    )
    return made_of_circuit and definition_of(operation) is not None


def _only_gates(circuit: QuantumCircuit) -> bool:
    return len(circuit.data) <= _MAX_GATES and all(
        item.is_standard_gate()
        or item.name in ("barrier", MARKER)
        or (item.name == "delay" and not item.is_parameterized())
        or (_is_composite(item.operation) and _only_gates(item.operation.definition))
        for item in circuit.data
    )


def _time_rotations(template: QuantumCircuit) -> list[tuple[Term, float]] | None:
    """Return each P_k with its a_k, or None if the circuit is not of that form."""
    gates = template.copy_empty_like()
    for item in template.data:
        if item.name != "delay":
            gates.append(item)
    try:
        start, early, late = (rotations_of(gates.assign_parameters([t]), zeros=True) for t in (0.0, *_PROBES))
    except (ValueError, TypeError, ArithmeticError, RuntimeError):  # the angle is not defined at each time
        return None
    if not [term for term, _ in start] == [term for term, _ in early] == [term for term, _ in late]:
        return None
    frame, rotations = CliffordFrame(template.num_qubits), []
    for (term, fixed), (_, first), (_, second) in zip(start, early, late, strict=True):
        rate = (first - fixed) / _PROBES[0]
        linear = math.isclose(second - fixed, rate * _PROBES[1], rel_tol=1e-6, abs_tol=1e-13)
        if not linear or abs(fixed / _QUARTER - round(fixed / _QUARTER)) > 1e-9:
            return None
        if rate:
            seen, sign = frame.seen(term)
            rotations.append((seen, sign * rate))
        frame.turn(term, round(fixed / _QUARTER))
    return rotations if frame.is_identity() else None


def _periods(rotations: list[tuple[Term, float]]) -> int:
    """Return the largest number of equal steps that the rotations fall into."""
    count = len(rotations)
    for length in (length for length in range(1, count) if count % length == 0):
        pairs = zip(rotations, rotations[length:], strict=False)
        if all(a[0] == b[0] and math.isclose(a[1], b[1], rel_tol=1e-9) for a, b in pairs):
            return count // length
    return 1


class CliffordFrame:
    """The Clifford gates C so far, as C† P C for each qubit's X and Z."""

    def __init__(self, width: int) -> None:
        self._start = {
            "X": [(1 << q, 0, 0) for q in range(width)],
            "Z": [(0, 1 << q, 0) for q in range(width)],
        }
        self._images = {letter: list(images) for letter, images in self._start.items()}

    def is_identity(self) -> bool:
        return self._images == self._start

    def seen(self, term: Term) -> tuple[Term, int]:
        """Return C† P C as a term and a sign."""
        x, z, power = self._image(term)
        qubits = tuple(q for q in range((x | z).bit_length()) if (x | z) >> q & 1)
        letters = "".join(" XZY"[(x >> q & 1) + 2 * (z >> q & 1)] for q in qubits)
        return Term(letters, qubits), 1 - (power - letters.count("Y")) % 4

    def turn(self, term: Term, quarters: int) -> None:
        """Append exp(−iπP/4), `quarters` times. It takes each Q that anticommutes with P to iPQ."""
        for _ in range(quarters % 4):
            turned = _times((0, 0, 1), self._image(term))
            for letter, qubit in zip(term.letters, term.qubits, strict=True):
                for axis in {"X", "Z"} - {letter}:
                    self._images[axis][qubit] = _times(turned, self._images[axis][qubit])

    def _image(self, term: Term) -> Bits:
        image = (0, 0, term.letters.count("Y"))  # Y = iXZ
        for letter, qubit in zip(term.letters, term.qubits, strict=True):
            for axis in "XZ" if letter == "Y" else letter:
                image = _times(image, self._images[axis][qubit])
        return image


def _times(first: Bits, second: Bits) -> Bits:
    swaps = (first[1] & second[0]).bit_count()
    return first[0] ^ second[0], first[1] ^ second[1], (first[2] + second[2] + 2 * swaps) % 4
