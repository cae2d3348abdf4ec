"""Whether a user's pass manager has left the experiment as it was."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.exceptions import QiskitError

from .cycles import inside
from .isa import placed
from .placement import interactions

Stretch = tuple[list[CircuitInstruction], Any]
"""One-qubit gates in a row, and the barrier or the other instruction that ends them."""

_ROUNDING = 1e-10
_SLACK = 1.01  # on the evolution's duration, for a schedule that aligns gates with the device's grid


def refusal(fault: str) -> ValueError:
    return ValueError(f"The pass manager {fault}, which would change what is learned. Leave that pass out.")


def check_structure(theirs: QuantumCircuit, ours: QuantumCircuit) -> None:
    """Refuse passes that turn the experiment into another."""
    if _readings(theirs) != _readings(ours):
        raise refusal("moves or drops measured qubits")
    if theirs.count_ops().get("barrier", 0) < ours.count_ops()["barrier"]:
        raise refusal("removes the barriers that time the evolution")
    if interactions(theirs) != interactions(ours):
        raise refusal("drops or adds two-qubit gates, as approximate synthesis does")
    if _disturbs_delays(_tally(theirs), _tally(ours)):
        raise refusal("changes a delay or puts gates into it, as dynamical decoupling does")


def keeps_gates(theirs: QuantumCircuit, ours: QuantumCircuit, target: Any, *, verbatim: bool) -> bool:
    """Tell whether a sweep has the same two-qubit gates, and the same rotations between them.

    It may take no more pulses, and with `verbatim` no fewer. Its evolution may take no more time.
    """
    their_wires, our_wires = _wires(theirs), _wires(ours)
    for qubit in {*their_wires, *our_wires}:
        if [end for _, end in their_wires[qubit]] != [end for _, end in our_wires[qubit]]:
            return False
        for (new, _), (old, _) in zip(their_wires[qubit], our_wires[qubit], strict=True):
            fewer = _pulses(old) - _pulses(new)
            if fewer < 0 or (verbatim and fewer) or not _same_rotation(new, old):
                return False
    try:
        new_time, old_time = (inside(sweep).estimate_duration(target) for sweep in (theirs, ours))
        return bool(new_time <= _SLACK * old_time)
    except QiskitError:  # A simulator's target has no durations.
        return True


def _wires(sweep: QuantumCircuit) -> dict[int, list[Stretch]]:
    """Cut each qubit's instructions into stretches. Delays are left out, since a schedule adds some."""
    # These stand for any setting, since they are no simple fraction of a turn.
    circuit = sweep.assign_parameters([1 + angle.index for angle in sweep.parameters])
    wires: dict[int, list[Stretch]] = defaultdict(list)
    rotations: dict[int, list[CircuitInstruction]] = defaultdict(list)
    for item, qubits in placed(circuit, barriers=True):
        if item.is_standard_gate() and len(qubits) == 1:
            rotations[qubits[0]].append(item)
        elif item.name != "delay":
            angles = [np.round(value, 9).tolist() for value in item.params if np.ndim(value) == 0]
            end = item.name, angles, sorted(qubits) if item.name in ("barrier", "cz", "rzz") else qubits
            for qubit in qubits:
                wires[qubit].append((rotations.pop(qubit, []), end))
    for qubit, rest in rotations.items():
        wires[qubit].append((rest, None))
    return wires


def _pulses(gates: list[CircuitInstruction]) -> int:
    """Count the gates that take time. An `id` is one, and `rz` only changes a frame."""
    return sum(gate.name != "rz" for gate in gates)


def _same_rotation(first: list[CircuitInstruction], second: list[CircuitInstruction]) -> bool:
    if [(gate.name, gate.params) for gate in first] == [(gate.name, gate.params) for gate in second]:
        return True
    product = np.eye(2)
    for matrix in _there_and_back(first, second):
        product = matrix @ product
    return bool(np.abs(product - product[0, 0] * np.eye(2)).max() < _ROUNDING)


def _there_and_back(first: list[CircuitInstruction], second: list[CircuitInstruction]) -> Iterator[Any]:
    yield from (gate.matrix for gate in first)
    yield from (gate.matrix.conj().T for gate in reversed(second))


def _readings(circuit: QuantumCircuit) -> set[tuple[Any, ...]]:
    return {(*item.clbits, *qubits) for item, qubits in placed(circuit) if item.name == "measure"}


def _disturbs_delays(theirs: Counter[tuple[int, str]], ours: Counter[tuple[int, str]]) -> bool:
    shortened = any(kind == "delay" for _, kind in ours - theirs)
    return shortened or any(
        kind == "gate" and (q, "delay") in ours for q, kind in theirs.keys() - ours.keys()
    )


def _tally(circuit: QuantumCircuit) -> Counter[tuple[int, str]]:
    """Count each qubit's gates, and its samples of delay, within the evolution."""
    tally: Counter[tuple[int, str]] = Counter()
    for item, qubits in placed(inside(circuit)):
        kind, amount = ("delay", item.params[0]) if item.name == "delay" else ("gate", 1)
        tally.update({(qubit, kind): amount for qubit in qubits})
    return tally
