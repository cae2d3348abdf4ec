"""What a device demands of a circuit. The Runtime client checks none of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Delay

from ..evolutions.idle import SECONDS, delay_grid


def placed(
    circuit: QuantumCircuit, *, barriers: bool = False
) -> Iterator[tuple[CircuitInstruction, tuple[int, ...]]]:
    """Yield each instruction with the indices of its qubits. Barriers are left out unless asked for."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    for item in circuit.data:
        if barriers or item.name != "barrier":
            yield item, tuple(index[qubit] for qubit in item.qubits)


def is_native(circuit: QuantumCircuit, backend: Any, layout: tuple[int, ...]) -> bool:
    """Tell whether the device has each instruction, on the qubits that `layout` gives it."""
    used = {(item.name, tuple(layout[q] for q in qubits)) for item, qubits in placed(circuit)}
    return all(backend.target.instruction_supported(name, qubits) for name, qubits in used)


def delays_in_samples(body: QuantumCircuit, backend: Any) -> QuantumCircuit:
    """Write each delay in samples. One off the grid is refused, because the device would round it."""
    target = backend.target
    if not target.dt or "delay" not in body.count_ops():
        return body
    step, least = delay_grid(target)
    exact = body.copy_empty_like()
    for item in body.data:
        if item.name == "delay":
            length, unit = float(item.params[0]), item.operation.unit
            samples = length if unit == "dt" else length * SECONDS[unit] / target.dt
            if abs(samples - round(samples / step) * step) > 1e-3 or 1e-3 < samples < least - 1e-3:
                raise ValueError(
                    f"The evolution has a delay of {samples:.8g} samples, but {backend.name} needs a "
                    f"multiple of {step} that is at least {least}. Use IdleEvolution, or a circuit whose "
                    "delays are multiples of its Parameter: the times of both are snapped to the grid."
                )
            item = item.replace(operation=Delay(round(samples), "dt"))
        exact.append(item)
    return exact


def check_isa(circuit: QuantumCircuit, backend: Any, dead: Collection[int] | None) -> None:
    """Refuse a circuit that the device cannot run as written. With `dead` None, health is not checked."""
    target, seen = backend.target, set()
    for item, qubits in placed(circuit):
        if (item.name, qubits) not in seen:
            seen.add((item.name, qubits))
            _check_instruction(item.name, qubits, backend, dead)
        if (
            item.name == "rzz"
            and limits_rzz(backend)
            and not 0 < float(item.params[0]) <= math.pi / 2 + 1e-10
        ):
            raise ValueError(
                f"The circuit has rzz({float(item.params[0]):.4g}) on qubits {qubits}, but {backend.name} "
                "runs only angles above 0 and up to π/2. Add FoldRzzAngle to the pass manager."
            )
        if item.name == "delay" and target.dt:
            length, unit = item.params[0], item.operation.unit
            if unit != "dt" or length % (target.pulse_alignment or 1):
                raise ValueError(
                    f"The circuit has a delay of {length} {unit} on qubit {qubits[0]}, but {backend.name} "
                    f"needs a multiple of {target.pulse_alignment} dt. Keep delays out of nested circuits."
                )


def limits_rzz(backend: Any) -> bool:
    """Tell whether rzz is a calibrated gate of a device. A simulator's takes any angle."""
    return "rzz" in backend.target and None not in backend.target["rzz"]


def _check_instruction(
    name: str, qubits: tuple[int, ...], backend: Any, dead: Collection[int] | None
) -> None:
    if not backend.target.instruction_supported(name, qubits):
        raise ValueError(
            f"The circuit has {name!r} on qubits {qubits}, which {backend.name} does not offer. "
            "A pass manager must translate to the backend's target."
        )
    if dead is None or name == "delay":
        return
    error = getattr(backend.target[name].get(qubits), "error", None) or 0
    if error >= 1 or any(qubit in dead for qubit in qubits):
        raise ValueError(
            f"The circuit needs {name!r} on qubits {qubits}, where {backend.name} reports a dead qubit or "
            "edge. Choose other qubits, or leave the terms on these out of the model."
        )
