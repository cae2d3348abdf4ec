"""Find the noisy gates of a black box, as the device or the sampler will run it.

This comes before the plan, which depends on it, so it also chooses the physical qubits.

How much the fit knows of the gates depends on the black box. For a product formula, it knows each gate's
place and frame. The same holds for a function of time whose circuits are whole copies of its shortest one.
To find that out, the function is called at a few trial times, which need not be in the plan. For any other
circuit of gates, the fit knows only how many gates each pair has. A black box with an opaque gate gets no
model of gate noise, and neither does one with a delay, unless it is a layer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.primitives import StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import generate_preset_pass_manager

from ..evolutions.base import Evolution
from ..evolutions.constant import has_constant_rotations
from ..evolutions.custom import CallableEvolution, CircuitEvolution
from ..evolutions.formula import MAX_STAGES
from ..evolutions.layer import LayerEvolution
from ..evolutions.native import PULSES, Placed, placed_gates, spread, traced
from ..evolutions.trotter import TrotterEvolution
from ..experiment.gates import Gate, Gates, Part
from ..experiment.settings import Settings
from ..model.devices import calibration
from ..model.model import Model
from ..records.record import Record
from . import samplers
from .circuits import Frame
from .compiling import Device, choose_layout
from .lowering import lower, with_matrices
from .placement import find_layout, needed_pairs

# In units of 1/bound. At the first, every rotation is small. The others tell how a function's gates grow.
_PROBE_TIMES = (1e-3, 0.3, 1.0, 3.0)
_CHANNELS = {"quantum_channel", "kraus"}
_PULSES_PER_ROTATION = 2  # rz sx rz sx rz


def with_gates(evolution: Evolution, model: Model, sampler: Any, device: Device | None) -> Evolution:
    """Return the evolution with its gates, if it is made of gates that may be noisy."""
    if device is not None and device.layout is not None:
        places = zip(device.layout, model.terms_on, strict=False)
        if any(terms and physical in (device.dead or ()) for physical, terms in places):
            return evolution  # Planning refuses this, and names the dead qubits.
    noisy = _has_errors(device) or not is_exact(sampler) or has_constant_rotations(evolution, model)
    if isinstance(evolution, CircuitEvolution) and not model.dissipators:
        noisy |= not _CHANNELS.isdisjoint(evolution.template.count_ops())
    times = [time / float(model.magnitudes.max()) for time in _PROBE_TIMES]
    return evolution.made_of(_gates(evolution, sampler, device, times) if noisy else None)


def with_recorded_gates(record: Record, evolution: Evolution, model: Model) -> Record:
    """Return a table's record with the gates of the evolution that it was taken with."""
    scale = float(model.magnitudes.max())
    evolution = evolution.driven_by(model, to_run=False)
    evolution = evolution.bind(num_qubits=model.num_qubits, scale=scale, backend=None, smooth=False)
    open_steps = isinstance(evolution, TrotterEvolution) and evolution.adjustable and not model.commuting
    if not record.process.imported or open_steps:
        return record
    times = np.unique([_PROBE_TIMES[0] / scale, *record.settings.times[record.settings.times > 0]])
    gates = _gates(evolution, None, None, times.tolist())
    return replace(record, process=replace(record.process, gates=gates))


def recounted(evolution: Evolution, settings: Settings, sampler: Any, device: Device | None) -> Evolution:
    """Count a function's gates at the times that were planned."""
    known = evolution.gates
    if known is None or not isinstance(evolution, CallableEvolution):
        return evolution
    slices = {
        run.sequence.duration(segment, run.time)
        for run in settings.bodies()[0]
        for segment in run.sequence.segments
    }
    times = sorted(slices.union(time for time, _ in known.counts) - {0.0})
    return evolution.made_of(
        _gates(evolution, sampler, device and replace(device, layout=known.layout), times)
    )


def is_exact(sampler: Any) -> bool:
    """Tell whether a sampler is known to run gates without error. Any other is taken to be noisy."""
    inner = samplers.core(sampler)
    if (noise := samplers.noise_model_of(sampler)) is not None:
        return set(noise.noise_instructions) <= {"measure", "reset"}
    if (backend := samplers.backend_of(sampler)) is not None:
        return samplers.is_aer(backend) or isinstance(backend, BasicSimulator)
    ours = any(kind.__module__.startswith("qiskit_hamlearn.") for kind in type(inner).__mro__)
    return (ours and not hasattr(inner, "noise")) or isinstance(inner, StatevectorSampler)


def _has_errors(device: Device | None) -> bool:
    if device is None:
        return False
    target = device.backend.target
    entries = (
        entry for name in target.operation_names if name != "measure" for entry in target[name].values()
    )
    return any(getattr(entry, "error", None) for entry in entries)


def _gates(evolution: Evolution, sampler: Any, device: Device | None, times: list[float]) -> Gates | None:
    probes = _probes(evolution, times)
    if not probes or any(_waits(circuit, evolution) for circuit in probes.values()):
        return None
    try:
        layout = None if device is None else _layout(evolution, probes, device)
        translate = _translator(sampler, device, layout)
        native = {key: translate(circuit) for key, circuit in probes.items()}
    except QiskitError:  # Compiling the plan fails in the same way, and tells why.
        return None
    if not all(map(_only_gates, native.values())):
        return None
    gates = _described(evolution, {key: placed_gates(circuit, layout) for key, circuit in native.items()})
    if gates is None or not any(part.gates for part in gates.parts):
        return None
    return gates if device is None or layout is None else _calibrated(gates, device.backend, layout)


def _probes(evolution: Evolution, times: list[float]) -> dict[float, QuantumCircuit]:
    """Return the circuits to read: by their place in a step for a formula's parts, and else by time."""
    if isinstance(evolution, TrotterEvolution):
        return dict(enumerate(evolution.parts()))
    if isinstance(evolution, LayerEvolution):
        return {1.0: evolution.circuit(1.0)}
    probes = {}
    if isinstance(evolution, (CircuitEvolution, CallableEvolution)):
        for time in times if isinstance(evolution, CallableEvolution) else times[:1]:
            with suppress(Exception):  # A user's function need not be defined at times that no plan has.
                probes[time] = evolution.circuit(time)
    return probes


def _waits(circuit: QuantumCircuit, evolution: Evolution) -> bool:
    """Tell whether time passes in delays, so that the device's own Hamiltonian is the black box."""
    return "delay" in circuit.count_ops() and not isinstance(evolution, LayerEvolution)


def _only_gates(circuit: QuantumCircuit) -> bool:
    return all(
        (item.is_standard_gate() and len(item.qubits) <= 2) or item.name in {"barrier", "delay", *_CHANNELS}
        for item in circuit.data
    )


def _layout(evolution: Evolution, probes: dict[float, QuantumCircuit], device: Device) -> tuple[int, ...]:
    whole = QuantumCircuit(evolution.num_qubits, metadata=probes[max(probes)].metadata)
    for circuit in probes.values():
        whole.compose(with_matrices(circuit), whole.qubits, inplace=True)
    qubits = np.arange(whole.num_qubits)
    layout = choose_layout({0: whole}, Frame(len(qubits), qubits, qubits, native=False), device)
    open_choice = device.layout is None and device.pass_manager is None
    if isinstance(evolution, TrotterEvolution) and open_choice and layout == tuple(range(len(layout))):
        # Our own gates may happen to fit the first qubits, but were not written for them.
        pairs = needed_pairs([whole], device.backend.target)
        with suppress(ValueError):
            return find_layout(len(layout), pairs, device.backend, device.dead or ())
    return layout


def _translator(
    sampler: Any, device: Device | None, layout: Sequence[int] | None
) -> Callable[[QuantumCircuit], QuantumCircuit]:
    """Return what writes a circuit in native gates, and merges none of them."""
    if device is None or layout is None:
        return lambda circuit: lower({None: circuit}, sampler)[None]  # type: ignore[dict-item, index]
    manager = generate_preset_pass_manager(
        0, target=device.backend.target, initial_layout=list(layout), routing_method="none"
    )

    def translate(circuit: QuantumCircuit) -> QuantumCircuit:
        gates = with_matrices(circuit).copy()
        gates.data = [item for item in gates.data if item.name != "delay"]
        return manager.run(gates)

    return translate


def _described(evolution: Evolution, native: dict[float, list[Placed]]) -> Gates | None:
    width = evolution.num_qubits
    if isinstance(evolution, TrotterEvolution):
        return Gates(_formula(evolution, list(native.values())), adjustable=evolution.adjustable)
    if (step := next((gates for gates in native.values() if gates), None)) is None:
        return None
    process = evolution.described()
    counts = tuple((time, _size(gates) / _size(step)) for time, gates in native.items())
    part = None if process.in_layers else traced(step, width)
    if part and all(count.is_integer() and count * len(part.moves) <= MAX_STAGES for _, count in counts):
        return Gates((part,), counts=counts)
    if process.stepped:
        return Gates((spread(step, process.stages, process.num_steps(1.0)),))
    return Gates((spread(step, (), 1),), counts=counts)


def _formula(evolution: TrotterEvolution, groups: list[list[Placed]]) -> tuple[Part, ...]:
    """Return a part for each commuting group. One whose terms are all 0 has no gate, and moves nothing."""
    parts = [traced(gates, evolution.num_qubits) if gates else Part((), ({},)) for gates in groups]
    if all(parts):
        return tuple(filter(None, parts))
    # The device's gates are no Clifford gates. A step has its outer groups once, and the others twice.
    step = [gate for gates in groups + groups[1:-1] for gate in gates]
    return (spread(step, evolution.described().stages, 1),)


def _size(gates: list[Placed]) -> int:
    return sum(len(gate.qubits) == 2 for gate in gates) or len(gates)


def _calibrated(gates: Gates, backend: Any, layout: tuple[int, ...]) -> Gates:
    target = backend.target
    known = calibration(backend)

    def figures(name: str, qubits: tuple[int, ...]) -> Any:
        return target[name].get(qubits) if name in target else None

    def rated(gate: Gate) -> Gate:
        physical = tuple(layout[qubit] for qubit in gate.qubits)
        pulses = gate.name == PULSES
        entry = figures("sx" if pulses else gate.name, physical)
        stated = getattr(entry, "error", None), getattr(entry, "duration", None)
        factor = _PULSES_PER_ROTATION if pulses else 1
        error, duration = (None if figure is None else factor * float(figure) for figure in stated)
        (zz,) = _known([known.zz.get((min(physical), max(physical)), math.nan)])
        return replace(gate, error=error, duration=duration, zz=zz)

    def is_real(gate: Gate) -> bool:
        """A rotation about Z is only a change of frame."""
        return (
            gate.axes != ("+Z",) or getattr(figures("rz", (layout[gate.qubits[0]],)), "duration", None) != 0
        )

    parts = tuple(replace(part, gates=tuple(map(rated, filter(is_real, part.gates)))) for part in gates.parts)
    chosen = list(layout)
    return replace(
        gates, parts=parts, layout=layout, t1=_known(known.t1[chosen]), t2=_known(known.t2[chosen])
    )


def _known(figures: Iterable[float]) -> tuple[float | None, ...]:
    return tuple(float(figure) if math.isfinite(figure) else None for figure in figures)
