"""What a compensated circuit remembers in its metadata: the edits, and the errors that they cancel.

It is JSON data, which QPY keeps. An edit is found by its qubit and its place among that qubit's operations,
delays and barriers aside. So binding parameters or adding measurements leaves it valid.
"""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, CircuitInstruction, Delay
from qiskit.circuit.library import RZZGate

from ...evolutions.splitting import Term
from ...model.origin import chip_name
from ...records.formats.versions import Format, NewerFormat
from ..known import Deviation, KnownLayer
from ..learned import IdleErrors
from ..paulis import term_name, term_of

KEY = "hamlearn_compensation"
_FORMAT = Format("qiskit-hamlearn compensation", 1)
_ROUNDING = 1e-9


class Edit(NamedTuple):
    """An added rz or x, or a changed rzz.

    Attributes:
        angle: As it is played, or 0 for an x.
        before: For an rzz its intended angle, and for an x the samples of delay that it has replaced.
    """

    qubit: int
    place: int
    name: str
    angle: float
    before: float = 0.0


@dataclass(frozen=True, eq=False)
class Memory:
    """What a compensation knew, and what it did.

    Attributes:
        gates: The number of two-qubit gates, since further ones could bring edits of their own.
        device: The chip that has these errors, if that is known.
    """

    idle: IdleErrors = field(default_factory=IdleErrors)
    layers: Sequence[KnownLayer] = ()
    edits: Sequence[Edit] = ()
    gates: int = 0
    device: str | None = None

    def to_plain(self) -> dict[str, Any]:
        return _FORMAT.stamp() | {
            "fields": [[int(qubit), value] for qubit, value in self.idle.fields.items()],
            "couplings": [[int(a), int(b), value] for (a, b), value in self.idle.couplings.items()],
            "layers": list(map(_layer_to_plain, self.layers)),
            "edits": list(map(list, self.edits)),
            "gates": self.gates,
            "device": self.device,
        }


def intended_of(circuit: QuantumCircuit, device: str | None = None) -> tuple[QuantumCircuit, Memory]:
    """Return a circuit as it was before any compensation, and what that compensation knew of the device."""
    if KEY not in (circuit.metadata or {}):
        return circuit, Memory()
    memory = _from_plain(circuit.metadata[KEY])
    undoing = _Undoing(memory.edits)
    intended = undoing.of(circuit, range(circuit.num_qubits))
    if undoing.edits or undoing.gates != memory.gates:
        warnings.warn(
            "The circuit has changed since it was compensated, so its corrections cannot be distinguished "
            "from its own gates, and all gates count as intended. Make the change first, and compensate "
            "last.",
            stacklevel=3,
        )
        intended, memory = circuit.copy(), Memory()
    elif len({memory.device, chip_name(device)} - {None}) > 1:
        warnings.warn(
            f"The circuit was compensated for the chip {memory.device}, whose errors do not apply to "
            f"{device}. Those corrections are removed.",
            stacklevel=3,
        )
        memory = Memory()
    intended.metadata = {key: value for key, value in circuit.metadata.items() if key != KEY}
    return intended, memory


class _Undoing:
    """One walk through a circuit. The `edits` that remain were not found."""

    def __init__(self, edits: Sequence[Edit]) -> None:
        self.edits = {(edit.qubit, edit.place): edit for edit in edits}
        self.gates = 0
        self._places: Counter[int] = Counter()

    def of(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> QuantumCircuit:
        index, intended = dict(zip(circuit.qubits, qubits, strict=True)), circuit.copy_empty_like()
        for item in circuit.data:
            if (undone := self._undone(item, [index[qubit] for qubit in item.qubits])) is not None:
                intended.append(undone)
        return intended

    def _undone(self, item: CircuitInstruction, qubits: list[int]) -> CircuitInstruction | None:
        if item.is_control_flow() and isinstance(box := item.operation, BoxOp):
            return item.replace(operation=box.replace_blocks([self.of(box.body, qubits)]))
        if item.name == "delay" or item.is_directive() or not qubits:
            return item
        key = qubits[0], self._places[qubits[0]]
        self._places.update(qubits)
        self.gates += len(qubits) == 2
        edit = self.edits.get(key)
        if edit is None or item.name != edit.name or item.is_parameterized():
            return item
        if abs(sum(map(float, item.params)) - edit.angle) > _ROUNDING:
            return item
        del self.edits[key]
        if edit.name == "rz":
            return None
        before = RZZGate(edit.before, label=item.label) if edit.name == "rzz" else Delay(round(edit.before))
        return item.replace(operation=before)


def _layer_to_plain(layer: KnownLayer) -> dict[str, Any]:
    return {
        "qubits": sorted(map(int, layer.qubits)),
        "intended": {term_name(term): value for term, value in layer.intended.items()},
        "errors": {term_name(term): list(map(float, each)) for term, each in layer.errors.items()},
        "hidden": list(layer.hidden),
        "sources": list(layer.sources),
        "native": layer.native and [layer.native[0], list(map(int, layer.native[1]))],
    }


def _from_plain(plain: Any) -> Memory:
    try:
        _FORMAT.check(plain)
        return Memory(
            IdleErrors(
                {int(qubit): _number(value) for qubit, value in plain["fields"]},
                {(int(a), int(b)): _number(value) for a, b, value in plain["couplings"]},
            ),
            list(map(_layer_from_plain, plain["layers"])),
            [Edit(int(q), int(k), str(name), *map(_number, rest)) for q, k, name, *rest in plain["edits"]],
            int(plain["gates"]),
            chip_name(plain.get("device")),
        )
    except NewerFormat as error:
        raise ValueError(f"The circuit's compensation cannot be read: {error}.") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise ValueError(
            f"The circuit's metadata[{KEY!r}] is damaged. Compensate the original circuit again."
        ) from None


def _layer_from_plain(plain: Mapping[str, Any]) -> KnownLayer:
    native = plain["native"]
    return KnownLayer(
        frozenset(map(int, plain["qubits"])),
        {_term(name): _number(value) for name, value in plain["intended"].items()},
        {_term(name): Deviation(*map(_number, values)) for name, values in plain["errors"].items()},
        hidden=tuple(map(str, plain["hidden"])),
        sources=tuple(map(str, plain["sources"])),
        native=native and (str(native[0]), tuple(map(int, native[1]))),
    )


def _term(name: str) -> Term:
    term = term_of((int(factor[1:]), factor[0]) for factor in name.split())
    if not term.letters or term.letters.strip("XYZ"):
        raise ValueError
    return term


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError
    return number
