"""Wide circuits, run as their independent parts.

Runtime's Estimator twirls and measures every qubit of a device. Aer can hold so many only in a Clifford
circuit, which learned errors are not. But qubits that no gate joins can be sampled apart.
"""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import JobStatus, JobV1
from qiskit.result import Result
from qiskit.result.models import ExperimentResultData
from scipy.cluster.hierarchy import DisjointSet

# Circuits on no more qubits than this are run whole.
_WHOLE_QUBITS = 12
# Small parts are run together, up to this many qubits. Fewer parts cost less overhead, but larger states.
_PART_QUBITS = 4

Binds = Mapping[Any, Sequence[float]]


def run_in_parts(
    run: Callable[..., Any],
    circuits: list[QuantumCircuit],
    binds: Sequence[Binds] | None,
    options: Mapping[str, Any],
    *,
    memory: bool,
) -> Any:
    """Return the job of Aer's `run`, with the shots of each wide circuit put together from its parts'."""
    parts = [_parts(circuit) for circuit in circuits]
    if all(len(own) == 1 for own in parts) or (binds is not None and len(binds) != len(circuits)):
        return run(circuits, parameter_binds=binds, **options)
    tables = [
        {circuit.get_parameter(getattr(key, "name", key)): values for key, values in table.items()}
        for circuit, table in zip(circuits, binds or [{}] * len(circuits), strict=True)
    ]
    pairs = [(part, table) for own, table in zip(parts, tables, strict=True) for part in own]
    for part, table in pairs:
        if table and not part.parameters:
            part.global_phase = next(iter(table))  # so that Aer runs this part for each binding too
    own_tables = [{key: table[key] for key in part.parameters if key in table} for part, table in pairs]
    job = run(
        [part for part, _ in pairs], parameter_binds=binds and own_tables, **{**options, "memory": True}
    )
    bindings = [len(next(iter(table.values()), [0])) for table in tables]
    return _JoinedJob(job, list(zip(map(len, parts), bindings, strict=True)), memory=memory)


def _parts(circuit: QuantumCircuit) -> list[QuantumCircuit]:
    """Return circuits of the same width that share no qubit or bit, and leave out those that read none."""
    items = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    joined = DisjointSet(wire for item in items for wire in (*item.qubits, *item.clbits))
    active = {qubit for item in items for qubit in item.qubits}
    if len(active) <= _WHOLE_QUBITS or any(item.is_directive() or not item.qubits for item in items):
        return [circuit]  # A directive that is no barrier saves or sets the state.
    for item in items:
        for wire in (*item.qubits[1:], *item.clbits):
            joined.merge(item.qubits[0], wire)
    part_of: dict[Any, QuantumCircuit] = {}
    parts: list[QuantumCircuit] = []
    room = 0
    for wires in joined.subsets():
        if (size := len(wires & active)) == len(wires):
            continue
        if size > room:
            parts.append(circuit.copy_empty_like())
            parts[-1].global_phase, room = 0, _PART_QUBITS
        room -= size
        part_of.update(dict.fromkeys(wires, parts[-1]))
    for item in circuit.data:
        if item.name != "barrier" and item.qubits[0] in part_of:
            part_of[item.qubits[0]].append(item, copy=False)
    return parts or [circuit]


class _JoinedJob(JobV1):
    """Aer's job of all parts. `shapes` has each circuit's numbers of parts and of parameter bindings."""

    def __init__(self, job: Any, shapes: list[tuple[int, int]], *, memory: bool) -> None:
        super().__init__(job.backend(), job.job_id())
        self._job, self._shapes, self._memory = job, shapes, memory

    def submit(self) -> None:
        self._job.submit()

    def cancel(self) -> bool:
        return bool(self._job.cancel())

    def status(self) -> JobStatus:
        return self._job.status()

    def result(self, timeout: float | None = None) -> Result:
        result = copy.copy(self._job.result(timeout))
        if not result.success:
            return result
        experiments, result.results = iter(result.results), []
        for parts, bindings in self._shapes:
            own = list(islice(experiments, parts * bindings))
            result.results += [self._joined(own[binding::bindings]) for binding in range(bindings)]
        return result

    def _joined(self, parts: list[Any]) -> Any:
        whole = copy.copy(parts[0])
        data = whole.data.to_dict()
        if "memory" in data:
            shots, rng = [0] * whole.shots, np.random.default_rng(whole.seed_simulator)
            for part in parts:
                # Aer's seeds for neighbouring circuits give shifted copies of one random sequence.
                own = rng.permutation(part.data.memory).tolist()
                shots = [shot | int(bits, 16) for shot, bits in zip(shots, own, strict=True)]
            data["memory"] = list(map(hex, shots))
            data["counts"] = dict(Counter(data["memory"] if self._memory else data.pop("memory")))
        whole.data = ExperimentResultData(**data)
        return whole
