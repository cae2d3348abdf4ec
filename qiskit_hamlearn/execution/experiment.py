"""A plan made ready to run: its circuits, its cost, and the PUBs of each job."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult

from ..evolutions.base import Evolution
from ..experiment.plan import Handover, Plan, Size
from ..experiment.sequence import PLAIN
from ..experiment.settings import Body, Settings
from ..experiment.source import SOURCE
from ..model.targets import remember_device
from ..records.record import Record
from . import samplers
from .caveats import KEPT_GATES, circuit_notes, overruled_notes
from .circuits import REGISTER, Frame
from .compiling import Compiled, Device, compile_sweeps
from .cycles import cycle_of, repeated
from .handover import Built
from .loads import gate_loads
from .lowering import lower
from .prices import loads, shot_seconds
from .sizes import largest_size
from .tasks import (
    JOB_OVERHEAD_SECONDS,
    Limits,
    Task,
    count_service_jobs,
    local_limits,
    service_limits,
    sweeps,
)

Circuits = dict[Body, QuantumCircuit]


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that is needed to take a plan's shots.

    Attributes:
        bodies: The evolution's own circuit for each cycle, which is one repeat of a run.
        circuits: The sweep of each cycle, in the sampler's gates.
        layout: The physical qubit behind each qubit of the evolution, ancillas included.
        blank: The record with no setting: what is known of the run before it starts.
        seconds: The QPU time of one shot of each setting.
        device: Where and how the call asks for the circuits to be compiled.
        obstacle: Why a stored run can no longer be sent. It then has no `circuits`.
    """

    plan: Plan
    frame: Frame
    bodies: Circuits
    circuits: Circuits
    layout: tuple[int, ...] | None
    limits: Limits
    blank: Record
    seconds: NDArray[np.float64]
    device: Device | None = None
    obstacle: str = ""

    def sweep(self, run: Body) -> QuantumCircuit:
        """Return a run's circuit, as the sampler gets it."""
        return repeated(self.circuits[cycle_of(run)], run.sequence.repeats)

    def pubs(self, task: Task, number: int) -> list[tuple[QuantumCircuit, NDArray[np.float64]]]:
        """Return the PUBs of the run's job `number`."""
        pubs = []
        for run, settings in sweeps(task, self.plan.settings):
            circuit = self.sweep(run)
            circuit.metadata = {"hamlearn_job": number}
            pubs.append((circuit, self.frame.values(circuit, settings)))
        return pubs

    def outcomes(self, task: Task, result: PrimitiveResult[Any]) -> NDArray[np.uint8]:
        """Return a job's shots by circuit, shot and byte. They may be fewer than were asked for."""
        groups = [settings for _, settings in sweeps(task, self.plan.settings)]
        arrays = [getattr(pub.data, REGISTER, None) for pub in result or ()]
        if len(arrays) != len(groups) or not all(isinstance(array, BitArray) for array in arrays):
            raise RuntimeError(f"The sampler did not return the bits of {REGISTER!r} for each of its PUBs.")
        parts = [self.frame.unpack(array, settings) for array, settings in zip(arrays, groups, strict=True)]
        shots = min(task.shots, *(part.shape[1] for part in parts))
        return np.concatenate([part[:, :shots] for part in parts])


def prepare(plan: Plan, sampler: Any, device: Device | None, *, lowered: bool = True) -> Experiment:
    """Build and check every circuit of a plan.

    Args:
        lowered: With no device, whether the evolution is first written in the sampler's gates.
    """
    settings, backend = plan.settings, device.backend if device else None
    if backend is not None:
        remember_device(backend)
    process = plan.evolution.described()
    bodies = bodies_of(plan)
    frame = Frame.of(settings, native=backend is not None and {"rz", "sx"} <= set(backend.operation_names))
    passed_over: tuple[str, ...] = ()
    if device is None:
        runnable = lower(bodies, sampler) if lowered else bodies
        circuits, layout = {cycle: frame.around(body) for cycle, body in runnable.items()}, None
    else:
        # A plan that knows its gates was made for the qubits that they are on.
        placed = replace(device, layout=device.layout or (process.gates and process.gates.layout))
        circuits, layout, overruled = _compiled(
            _with_reference_marked(bodies, plan), frame, placed, verbatim=process.in_layers
        )
        if overruled:
            plan = replace(plan, notes=(*plan.notes, KEPT_GATES))
            passed_over = overruled_notes(device.pass_manager)
        if device.layout is None:
            plan = replace(
                plan, notes=(*plan.notes, f"The experiment runs on the physical qubits {list(layout)}.")
            )
    blank = Record(
        settings[:0],
        bits=np.zeros((0, (settings.num_qubits + 7) // 8), dtype=np.uint8),
        model=plan.model,
        process=process,
        protocol={
            "method": plan.method,
            **plan.protocol,
            **gate_loads(plan, circuits, sampler, backend, layout),
            **({SOURCE: source} if (source := samplers.source_of(sampler)) else {}),
        },
        layout=layout and layout[: settings.num_qubits],
        device_qubits=backend and backend.target.num_qubits,
        device=backend and backend.name,
        notes=circuit_notes(plan, bodies, circuits, sampler, compiled=device is not None) + passed_over,
    )
    plan, limits, seconds = priced(plan, sampler, backend, circuits)
    plan = replace(plan, _handover=Built(frame, circuits, device is not None, blank))
    if samplers.service_of(sampler) is None:
        limits = local_limits(samplers.max_shots(sampler))
    if process.in_real_time and any(cycle.sequence != PLAIN for cycle in bodies):
        limits = replace(limits, mixed_times=True, interleaved=True)
    return Experiment(plan, frame, bodies, circuits, layout, limits, blank, seconds, device)


def priced(
    plan: Plan, sampler: Any, backend: Any, circuits: Circuits
) -> tuple[Plan, Limits, NDArray[np.float64]]:
    """Return the plan with the time that a QPU would bill, the limits of its jobs, and each shot's time."""
    settings, remote = plan.settings, samplers.service_of(sampler) is not None
    seconds = shot_seconds(plan, sampler, backend, circuits)
    most = samplers.max_shots(sampler) if remote else None
    in_all = float(seconds @ settings.shots)
    limits = service_limits(settings.num_qubits, max(seconds.max(), 1e-6), most, run_seconds=in_all)
    if remote and circuits:
        limits = replace(limits, loads=loads(settings.bodies()[0], circuits))
    total = JOB_OVERHEAD_SECONDS * count_service_jobs(settings, limits) + in_all
    size = largest_size(settings.bodies()[0], circuits) if circuits and backend else None
    return replace(plan, qpu_seconds=total, size=size), limits, seconds


def unbuilt(plan: Plan, sampler: Any) -> Plan:
    """Return the plan for no device with its price. Its circuits are built once somebody asks for them."""
    return replace(priced(plan, sampler, None, {})[0], _handover=_Deferred(plan, sampler))


class _Deferred:
    """The `Handover` that builds its circuits on first use."""

    def __init__(self, plan: Plan, sampler: Any) -> None:
        # Only a sampler with a backend decides in which gates the evolution is written.
        self._plan, self._sampler = plan, sampler if samplers.backend_of(sampler) else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plan, None)  # A sampler may hold threads.

    @cached_property
    def _built(self) -> Handover:
        return prepare(self._plan, self._sampler, None).plan._handed()

    def size(self, settings: Settings) -> Size:
        return self._built.size(settings)

    def sweeps(self, settings: Settings) -> Any:
        return self._built.sweeps(settings)

    def blank(self) -> Any:
        return self._built.blank()

    def record(self, settings: Settings, counts: Any) -> Any:
        return self._built.record(settings, counts)


def bodies_of(plan: Plan) -> Circuits:
    """Return the evolution's own circuit for each of the plan's cycles."""
    cycles = dict.fromkeys(map(cycle_of, plan.settings.bodies()[0]))
    bodies = {cycle: _body(plan.evolution, cycle) for cycle in cycles}
    # Cycles may differ in their ancillas, and all share one layout.
    width = max(plan.settings.num_qubits, *(body.num_qubits for body in bodies.values()))
    for cycle, body in bodies.items():
        if body.num_qubits < width:
            bodies[cycle] = QuantumCircuit(width).compose(body, range(body.num_qubits))
    return bodies


def _body(evolution: Evolution, cycle: Body) -> QuantumCircuit:
    if cycle.sequence != PLAIN:
        return evolution.sequenced(*cycle)
    return evolution.circuit(cycle.time) if cycle.time else QuantumCircuit(0)


def _by_length(bodies: Circuits) -> list[Body]:
    return sorted(bodies, key=lambda cycle: (cycle.time, len(bodies[cycle])))


def _with_reference_marked(bodies: Circuits, plan: Plan) -> Circuits:
    """Tell the compiler which circuit, if any, only measures the noise of a slope's gates."""
    reference = Body(PLAIN, plan.protocol.get("reference_time", -1.0))
    if reference not in bodies or reference.time in plan.times:
        return bodies
    marked = bodies[reference].copy()
    marked.metadata = {**marked.metadata, "reference": True}
    return bodies | {reference: marked}


def _compiled(bodies: Circuits, frame: Frame, device: Device, *, verbatim: bool) -> Compiled:
    """Compile the cycles under their ranks, since the compiler lays out the one with the largest key."""
    cycles = _by_length(bodies)
    ranked: dict[float, QuantumCircuit] = {rank: bodies[cycle] for rank, cycle in enumerate(cycles)}
    compiled = compile_sweeps(ranked, frame, device, verbatim=verbatim)
    return compiled._replace(circuits={cycle: compiled.circuits[rank] for rank, cycle in enumerate(cycles)})
