"""Choosing physical qubits on which an evolution needs no swaps."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import Unroll3qOrMore, VF2Layout

Pair = tuple[int, int]
_SEARCH_STEPS = 3_000_000
_SEARCH_TRIALS = 20_000


def interactions(circuit: QuantumCircuit) -> set[Pair]:
    """Return the pairs (low, high) that two-qubit gates join."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    pairs = {item.qubits for item in circuit.data if len(item.qubits) == 2 and item.name != "barrier"}
    return {(min(index[a], index[b]), max(index[a], index[b])) for a, b in pairs}


def needed_pairs(bodies: Iterable[QuantumCircuit], target: Target) -> set[Pair]:
    """Return the pairs that must be coupled, once wider gates are taken apart."""
    unroll = Unroll3qOrMore(target=target)
    return set().union(*(interactions(unroll(body)) for body in bodies))


def working_edges(target: Target) -> dict[Pair, float] | None:
    """Return the error of the best gate on each edge that works, or None if all pairs are coupled."""
    if target.build_coupling_map() is None:
        return None
    errors: dict[Pair, float] = {}
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            if qubits is not None and len(qubits) == 2:
                pair, error = (min(qubits), max(qubits)), getattr(properties, "error", None) or 0.0
                errors[pair] = min(error, errors.get(pair, 1.0))
    return {pair: error for pair, error in errors.items() if error < 1}


def check_layout(layout: tuple[int, ...], pairs: set[Pair], backend: Any) -> None:
    """Refuse a layout that leaves an interacting pair without a working edge."""
    edges = working_edges(backend.target)
    for a, b in sorted(pairs):
        if edges is not None and (min(layout[a], layout[b]), max(layout[a], layout[b])) not in edges:
            raise ValueError(
                f"The evolution couples its qubits {a} and {b}, which lie on the qubits {layout[a]} and "
                f"{layout[b]} of {backend.name}. No working edge joins those, and swaps would change what "
                "is learned. Choose another layout."
            )


def find_layout(width: int, pairs: set[Pair], backend: Any, dead: Collection[int]) -> tuple[int, ...]:
    """Return live qubits with small errors on which each interacting pair has a working edge."""
    edges = working_edges(backend.target)
    live = [qubit for qubit in range(backend.target.num_qubits) if qubit not in dead]
    if edges is None and width <= len(live):
        return tuple(live[:width])
    skeleton = QuantumCircuit(width, width)
    for pair in sorted(pairs):
        skeleton.cz(*pair)
    skeleton.measure(range(width), range(width))
    if width <= len(live) and edges is not None:
        target = _live_target(backend.target, live, edges)
        search = VF2Layout(target=target, seed=-1, call_limit=_SEARCH_STEPS, max_trials=_SEARCH_TRIALS)
        search(skeleton)
        if (found := search.property_set["layout"]) is not None:
            return tuple(live[found[qubit]] for qubit in skeleton.qubits)
    raise ValueError(
        f"Found no layout without swaps for the evolution's {width} qubits and {len(pairs)} coupled pairs on "
        f"the working qubits and edges of {backend.name}. Swaps would change what is learned. Use a "
        "geometry that the device has, or pass layout= if you know one."
    )


def _live_target(device: Target, live: list[int], edges: dict[Pair, float]) -> Target:
    """The search would settle for a dead qubit or edge, so it gets a device without them."""
    index = {physical: place for place, physical in enumerate(live)}
    gates = {
        (index[a], index[b]): InstructionProperties(error=error)
        for pair, error in edges.items()
        for a, b in (pair, pair[::-1])
        if a in index and b in index
    }
    target = Target(num_qubits=len(live))
    target.add_instruction(CZGate(), gates)
    target.add_instruction(Measure(), {(index[q],): device["measure"].get((q,)) for q in live})
    return target
