"""Qiskit's targets: which device one belongs to, and copies of one that a circuit can be translated for."""

from __future__ import annotations

import sys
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


def remember_copy(target: Target, original: Target, *, likely: str | None) -> None:
    """Note that a target with another calibration is of the same device as the original."""
    if (name := device_of(original, likely=likely)) and (calibration := _calibration(target)):
        _names[calibration] = name


def device_of(target: Target, *, likely: str | None = None) -> str | None:
    """Return the name of the backend with this very calibration, if it is known.

    Known are the backends that this process has planned for, and the fake backend of the `likely` device.
    """
    calibration = _calibration(target)
    # Unless Runtime has been imported, the target is none of its fake backends'.
    may_be_fake = (
        calibration and calibration not in _names and "qiskit_ibm_runtime.fake_provider" in sys.modules
    )
    if may_be_fake and (snapshot := snapshot_of(likely)) is not None:
        remember_device(snapshot)
    return _names.get(calibration)


def snapshot_of(name: str | None) -> Any:
    """Return the fake backend of a device, or None if it has none."""
    if not (chip := chip_name(name)):
        return None
    from qiskit_ibm_runtime import fake_provider

    kinds = (
        kind for kind in vars(fake_provider).values() if getattr(kind, "backend_name", "") == f"fake_{chip}"
    )
    return next((kind() for kind in kinds), None)


def is_remembered(name: str) -> bool:
    """Tell whether `device_of` knows the calibration of this backend, or of the one that it simulates."""
    return any(name == known or name.endswith(f"({known})") for known in _names.values())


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


def working_edges(target: Target) -> dict[tuple[int, int], float] | None:
    """Return the error of the best gate on each edge that works, or None if all pairs are coupled."""
    if target.build_coupling_map() is None:
        return None
    errors: dict[tuple[int, int], float] = {}
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            if qubits is not None and len(qubits) == 2:
                pair, error = (min(qubits), max(qubits)), getattr(properties, "error", None) or 0.0
                errors[pair] = min(error, errors.get(pair, 1.0))
    return {pair: error for pair, error in errors.items() if error < 1}
