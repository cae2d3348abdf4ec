"""From the evolution's own gates to circuits that a device runs, with the experiment unchanged."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from ..evolutions.idle import device_qubits
from ..model.targets import translatable
from . import managers
from .circuits import Frame
from .intact import check_structure, keeps_gates, refusal
from .isa import check_isa, delays_in_samples, is_native, limits_rzz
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


class Compiled(NamedTuple):
    """ISA circuits, and the one layout that they share.

    Attributes:
        overruled: Whether the user's pass manager would have changed the evolution's gates, which were kept.
    """

    circuits: dict[Any, QuantumCircuit]
    layout: tuple[int, ...]
    overruled: bool


def compile_sweeps(
    bodies: Mapping[float, QuantumCircuit], frame: Frame, device: Device, *, verbatim: bool
) -> Compiled:
    """Return the ISA circuit of each time.

    With `verbatim` the gates are only translated, because they themselves are under study.
    """
    backend = device.backend
    marked = {time: delays_in_samples(with_matrices(body), backend) for time, body in bodies.items()}
    bodies = {time: unstretched(body) for time, body in marked.items()}
    try:
        layout = choose_layout(bodies, frame, device)
        verbatim = verbatim or all(is_native(body, backend, layout) for body in bodies.values())
        verbatim = verbatim or any("id" in body.count_ops() for body in bodies.values())  # An id is a wait.
        standard = _standard_passes(backend, layout, verbatim=verbatim)
        for time in (time for time, body in marked.items() if has_stretches(body)):
            translated = _fold(standard.run(bodies[time]), backend)
            bodies[time] = resolve_on_device(marked[time], translated, layout, backend.target)
        circuits = {time: _fold(standard.run(frame.around(body)), backend) for time, body in bodies.items()}
        kept = False
        if device.pass_manager is not None:
            circuits, kept = _managed(
                bodies, circuits, frame, replace(device, layout=layout), verbatim=verbatim
            )
    except QiskitError as error:
        raise ValueError(f"The evolution cannot be compiled for {backend.name}: {error.message}") from error
    for circuit in circuits.values():
        check_isa(circuit, backend, device.dead)
    return Compiled(circuits, layout, kept)


def _standard_passes(backend: Any, layout: tuple[int, ...], *, verbatim: bool) -> PassManager:
    # Higher levels drop small rotations, and resynthesise what is to be measured.
    return generate_preset_pass_manager(
        0 if verbatim else 1,
        target=translatable(backend.target),
        initial_layout=list(layout),
        routing_method="none",
    )


def _only_translated(theirs: Circuits, bodies: Circuits, frame: Frame, device: Device) -> bool:
    """Tell whether the circuits keep every gate, as at level 0, which takes more pulses than our default."""
    assert device.layout is not None
    backend = device.backend
    literal = _standard_passes(backend, device.layout, verbatim=True)
    return all(
        keeps_gates(
            theirs[time], _fold(literal.run(frame.around(body)), backend), backend.target, verbatim=True
        )
        for time, body in bodies.items()
    )


def _managed(
    bodies: Circuits, standard: Circuits, frame: Frame, device: Device, *, verbatim: bool
) -> tuple[Circuits, bool]:
    """Return the circuits of the user's pass manager, and whether it had to be limited to scheduling."""
    manager, target = device.pass_manager, device.backend.target
    assert device.layout is not None
    theirs, faithful = {}, True
    for time, body in bodies.items():
        circuit = managers.run_pinned(manager, frame.around(body), device.layout, device.backend)
        # A reference's angles are so small that any optimisation may drop some.
        if not body.metadata.get("reference") or interactions(circuit) == interactions(standard[time]):
            check_structure(circuit, standard[time])
        check_isa(circuit, device.backend, None)
        faithful = faithful and keeps_gates(circuit, standard[time], target, verbatim=verbatim)
        theirs[time] = circuit
    if faithful or (not verbatim and _only_translated(theirs, bodies, frame, device)):
        return theirs, False
    # All times keep our gates, or their noise would differ in more than their length.
    scheduled = {time: managers.scheduled(manager, circuit) for time, circuit in standard.items()}
    for time, circuit in scheduled.items():
        check_structure(circuit, standard[time])
        if not keeps_gates(circuit, standard[time], target, verbatim=True):
            raise refusal("adds gates or waits when it schedules the evolution, as dynamical decoupling does")
    return scheduled, True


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
