"""From the evolution's own gates to circuits that a device runs, with the experiment unchanged."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from ..evolutions.idle import device_qubits
from . import managers
from .circuits import Frame
from .isa import check_isa, delays_in_samples, is_native, limits_rzz, placed
from .lowering import with_matrices
from .placement import check_layout, find_layout, interactions, needed_pairs
from .stretches import has_stretches, resolve_on_device, unstretched

Circuits = dict[float, QuantumCircuit]


@dataclass(frozen=True, eq=False)
class Device:
    """Where and how circuits are compiled.

    Attributes:
        layout: The physical qubits, if the user, the evolution or a stored run has fixed them.
        dead: The qubits to keep off. None lets a run that has begun finish where it is.
    """

    backend: Any
    pass_manager: PassManager | None = None
    layout: tuple[int, ...] | None = None
    dead: Collection[int] | None = ()


def compile_sweeps(
    bodies: Mapping[float, QuantumCircuit], frame: Frame, device: Device, *, verbatim: bool
) -> tuple[Circuits, tuple[int, ...]]:
    """Return the ISA circuit of each time, and the one layout that they share.

    With `verbatim` the gates are only translated, because they themselves are under study.
    """
    backend = device.backend
    marked = {time: delays_in_samples(with_matrices(body), backend) for time, body in bodies.items()}
    bodies = {time: unstretched(body) for time, body in marked.items()}
    try:
        layout = choose_layout(bodies, frame, device)
        verbatim = verbatim or all(is_native(body, backend, layout) for body in bodies.values())
        # Higher levels drop small rotations, and resynthesise what is to be measured.
        standard = generate_preset_pass_manager(
            0 if verbatim else 1, target=backend.target, initial_layout=list(layout), routing_method="none"
        )
        for time in (time for time, body in marked.items() if has_stretches(body)):
            translated = _fold(standard.run(bodies[time]), backend)
            bodies[time] = resolve_on_device(marked[time], translated, layout, backend.target)
        circuits = {time: _fold(standard.run(frame.around(body)), backend) for time, body in bodies.items()}
        if device.pass_manager is not None:
            for time, body in bodies.items():
                theirs = managers.run_pinned(device.pass_manager, frame.around(body), layout, backend)
                # A reference's angles are so small that any optimisation may drop some. It keeps our gates.
                if body.metadata.get("reference") and interactions(theirs) != interactions(circuits[time]):
                    continue
                _check_unchanged(theirs, circuits[time])
                circuits[time] = theirs
    except QiskitError as error:
        raise ValueError(f"The evolution cannot be compiled for {backend.name}: {error.message}") from error
    for circuit in circuits.values():
        check_isa(circuit, backend, device.dead)
    return circuits, layout


def choose_layout(bodies: Mapping[float, QuantumCircuit], frame: Frame, device: Device) -> tuple[int, ...]:
    """Return the physical qubits for these circuits, of which the one with the largest key is laid out."""
    backend, longest = device.backend, bodies[max(bodies)]
    width, room = longest.num_qubits, backend.target.num_qubits
    if width > room:
        raise ValueError(
            f"The evolution needs {width} qubits, but {backend.name} has {room}. Use a larger device, or "
            "for a simulator leave backend= out."
        )
    pairs, layout = needed_pairs(bodies.values(), backend.target), device.layout
    layout = layout or longest.metadata.get("physical_qubits")
    if layout is None and device.pass_manager is not None and managers.places(device.pass_manager):
        layout = managers.chosen_layout(device.pass_manager, frame.around(longest))
    if layout is None:
        if _stays(longest, pairs, device):
            layout = tuple(range(width))
        else:
            layout = find_layout(width, pairs, backend, device.dead or ())
    if len(device_qubits(layout, backend)) != width:
        raise ValueError(
            f"The layout has {len(layout)} qubits, but the evolution has {width}, with any ancillas."
        )
    if device.dead is not None:
        check_layout(layout, pairs, backend)
    return layout


def _stays(body: QuantumCircuit, pairs: set[tuple[int, int]], device: Device) -> bool:
    """Tell whether the circuit is already written for the device's first qubits."""
    trivial = tuple(range(body.num_qubits))
    whole = body.num_qubits == device.backend.target.num_qubits
    if not (whole or is_native(body, device.backend, trivial)):
        return False
    try:
        check_layout(trivial, pairs, device.backend)
    except ValueError:
        return False
    return set(trivial).isdisjoint(device.dead or ())


def _fold(circuit: QuantumCircuit, backend: Any) -> QuantumCircuit:
    """Bring rzz angles into the calibrated range, and drop those of zero."""
    if not limits_rzz(backend) or all(
        0 < item.params[0] <= math.pi / 2 for item in circuit.data if item.name == "rzz"
    ):
        return circuit
    from qiskit_ibm_runtime.transpiler.passes import FoldRzzAngle

    folded = FoldRzzAngle()(circuit)
    folded.data = [item for item in folded.data if item.name != "rzz" or item.params[0] != 0]
    return folded


def _check_unchanged(theirs: QuantumCircuit, ours: QuantumCircuit) -> None:
    """Refuse passes that turn the experiment into another."""
    fault = None
    if _readings(theirs) != _readings(ours):
        fault = "moves or drops measured qubits"
    elif theirs.count_ops().get("barrier", 0) < ours.count_ops()["barrier"]:
        fault = "removes the barriers that time the evolution"
    elif interactions(theirs) != interactions(ours):
        fault = "drops or adds two-qubit gates, as approximate synthesis does"
    elif _disturbs_delays(_inside(theirs), _inside(ours)):
        fault = "changes a delay or puts gates into it, as dynamical decoupling does"
    if fault:
        raise ValueError(
            f"The pass manager {fault}, which would change what is learned. Leave that pass out."
        )


def _readings(circuit: QuantumCircuit) -> set[tuple[Any, ...]]:
    return {(*item.clbits, *qubits) for item, qubits in placed(circuit) if item.name == "measure"}


def _disturbs_delays(theirs: Counter[tuple[int, str]], ours: Counter[tuple[int, str]]) -> bool:
    shortened = any(kind == "delay" for _, kind in ours - theirs)
    return shortened or any(
        kind == "gate" and (q, "delay") in ours for q, kind in theirs.keys() - ours.keys()
    )


def _inside(circuit: QuantumCircuit) -> Counter[tuple[int, str]]:
    """Count each qubit's gates, and its samples of delay, between the first barrier and the last."""
    barriers = [place for place, item in enumerate(circuit.data) if item.name == "barrier"]
    inner = QuantumCircuit.from_instructions(circuit.data[barriers[0] : barriers[-1]], qubits=circuit.qubits)
    tally: Counter[tuple[int, str]] = Counter()
    for item, qubits in placed(inner):
        kind, amount = ("delay", item.params[0]) if item.name == "delay" else ("gate", 1)
        tally.update({(qubit, kind): amount for qubit in qubits})
    return tally
