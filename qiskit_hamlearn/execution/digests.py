"""Hashes that tell whether two runs are the same experiment, in any process."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from numbers import Number
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Clifford

from ..evolutions.formula import is_random
from ..experiment.settings import Settings
from ..records.formats.settings import settings_to_plain
from .isa import placed


def digest(data: Any) -> str:
    """Hash JSON data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def settings_digest(settings: Settings) -> str:
    """Hash the settings as they are stored. A seeded sampler's shots follow from it."""
    arrays, sequences = settings_to_plain(settings)
    return digest([*(hashlib.sha256(array.tobytes()).hexdigest() for array in arrays.values()), *sequences])


def circuit_digest(circuit: QuantumCircuit, *, thorough: bool = True) -> str:
    """Hash what a circuit does. Generated names and the last digits of numbers do not count.

    Args:
        thorough: False gives the hash that stores of versions 1 and 2 hold. It misses barriers, labels, and
            what a gate without a definition does.
    """
    state = hashlib.sha256()
    for word in _words(circuit, thorough):
        state.update(word)
    return state.hexdigest()


def _words(circuit: QuantumCircuit, thorough: bool) -> Iterator[bytes]:
    for item, qubits in placed(circuit, barriers=thorough):
        yield str(qubits).encode()
        yield from map(_value, item.params)
        gate = None if item.is_standard_gate() else item.operation
        if gate is None or any(isinstance(value, np.ndarray) for value in item.params):
            yield item.name.encode()
            # A simulator attaches noise by a gate's label.
            yield (item.label or "").encode() if thorough else b""
        elif thorough and (action := _action(gate)) is not None:
            yield from action
        elif (definition := getattr(gate, "definition", None)) is not None:
            yield from (b"(", *_words(definition, thorough), b")")
        else:
            yield f"{item.name} {getattr(gate, 'unit', '')} {getattr(gate, 'fingerprint', '')}".encode()


def _action(gate: Any) -> list[bytes] | None:
    """Describe an operation that no definition pins down, or return None for any other."""
    if isinstance(gate, PauliEvolutionGate) and is_random(gate):
        parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
        return [repr([gate.synthesis.reps, *(part.to_sparse_list() for part in parts)]).encode()]
    if isinstance(gate, Clifford):
        return [gate.tableau.tobytes()]
    if isinstance(gate, AnnotatedOperation):
        base = QuantumCircuit(gate.base_op.num_qubits)
        base.append(gate.base_op, base.qubits)
        return [repr(gate.modifiers).encode(), *_words(base, True)]
    if hasattr(gate, "__array__") and getattr(gate, "definition", None) is None:
        return [_value(np.asarray(gate, dtype=complex))]
    return None


def _value(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        return bytes((np.round(value, 8) + 0).tobytes())
    if isinstance(value, Number) or hasattr(value, "numeric"):
        return f"{complex(value):.9g}".encode()
    return value.encode() if isinstance(value, str) else type(value).__name__.encode()
