"""Qiskit's targets: which device one belongs to, and copies of one that a circuit can be translated for."""

from __future__ import annotations

from typing import Any

import qiskit
from qiskit.transpiler import Target

from .origin import chip_name

# Until then, the basis translator panics on a circuit that holds a `unitary` beside a gate to translate.
_TRANSLATES_BESIDE_UNITARY = tuple(map(int, qiskit.__version__.split(".")[:2])) >= (2, 5)

_names: dict[tuple[Any, ...], str] = {}


def remember_device(backend: Any) -> None:
    """Note whose calibration a backend's target holds. A `Target` does not know its device's name."""
    if chip_name(backend.name) and (calibration := _calibration(backend.target)):
        _names[calibration] = backend.name


def device_of(target: Target) -> str | None:
    """Return the name of the backend with this very calibration, if this process has planned for it."""
    return _names.get(_calibration(target))


def _calibration(target: Target) -> tuple[Any, ...]:
    lifetimes = tuple(getattr(qubit, "t1", None) for qubit in target.qubit_properties or ())
    return lifetimes if any(lifetimes) else ()


def without_width(known: Target) -> Target:
    """Return a simulator's gates on any number of qubits. Aer claims fewer than its states can hold."""
    target = Target(num_qubits=None)
    for name in known.operation_names:
        operation = known.operation_from_name(name)
        target.add_instruction(operation, name=name if isinstance(operation, type) else None)
    return target


def translatable(known: Target) -> Target:
    """Return the target, or on an older Qiskit a copy without `unitary`, so that matrices are synthesised."""
    if _TRANSLATES_BESIDE_UNITARY or "unitary" not in known:
        return known
    target = Target(num_qubits=known.num_qubits, dt=known.dt, qubit_properties=known.qubit_properties)
    for name in (name for name in known.operation_names if name != "unitary"):
        operation = known.operation_from_name(name)
        target.add_instruction(operation, None if isinstance(operation, type) else dict(known[name]), name)
    return target
