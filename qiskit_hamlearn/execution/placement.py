"""Choosing physical qubits on which an evolution needs no swaps."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from itertools import pairwise
from typing import Any

import networkx as nx
from qiskit import QuantumCircuit
from qiskit.circuit import Measure
from qiskit.circuit.library import CZGate
from qiskit.transpiler import InstructionProperties, Target
from qiskit.transpiler.passes import Unroll3qOrMore, VF2Layout

from ..experiment.estimate import listing
from ..model.devices import couplers
from ..model.targets import working_edges

Pair = tuple[int, int]
_SEARCH_STEPS = 3_000_000
_SEARCH_TRIALS = 20_000
_PATCH = "best_patch(backend, num_qubits)"


def interactions(circuit: QuantumCircuit) -> set[Pair]:
    """Return the pairs (low, high) that two-qubit gates join."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    pairs = {item.qubits for item in circuit.data if len(item.qubits) == 2 and item.name != "barrier"}
    return {(min(index[a], index[b]), max(index[a], index[b])) for a, b in pairs}


def needed_pairs(bodies: Iterable[QuantumCircuit], target: Target) -> set[Pair]:
    """Return the pairs that must be coupled, once wider gates are taken apart."""
    unroll = Unroll3qOrMore(target=target)
    return set().union(*(interactions(unroll(body)) for body in bodies))


def check_layout(layout: tuple[int, ...], pairs: set[Pair], backend: Any) -> None:
    """Refuse a layout that leaves an interacting pair without a working edge."""
    edges = working_edges(backend.target)
    placed = {pair: tuple(sorted(layout[qubit] for qubit in pair)) for pair in pairs}
    if edges is not None and (bad := sorted(pair for pair in pairs if placed[pair] not in edges)):
        raise ValueError(
            f"The evolution couples its qubits {_named(bad)}, which lie on the qubits "
            f"{_named(placed[pair] for pair in bad)} of {backend.name}. No working edge joins those, and "
            f"swaps would change what is learned. Choose another layout, or take both from {_PATCH}."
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
    chip = nx.Graph(list(edges or ())).subgraph(live)
    cause = _impossible(width, nx.Graph(sorted(pairs)), len(live), chip)
    if cause is None and edges is not None:
        target = _live_target(backend.target, live, edges)
        search = VF2Layout(target=target, seed=-1, call_limit=_SEARCH_STEPS, max_trials=_SEARCH_TRIALS)
        search(skeleton)
        if (found := search.property_set["layout"]) is not None:
            return tuple(live[found[qubit]] for qubit in skeleton.qubits)
    if pairs <= set(couplers(backend)):  # The model is written in the device's own numbers.
        cause = _dead_parts(pairs.difference(edges or ()), [q for q in dead if q < width]) or cause
    cause = cause or _strangers(nx.Graph(sorted(pairs)), chip)
    raise ValueError(
        f"Found no layout without swaps for the evolution's {width} qubits and {len(pairs)} coupled pairs on "
        f"the working qubits and edges of {backend.name}. {cause} Swaps would change what is learned. Use "
        f"the graph and the layout of {_PATCH}, or pass layout= if you know one."
    )


def _named(pairs: Iterable[Iterable[int]]) -> str:
    return listing("-".join(map(str, pair)) for pair in pairs)


def _dead_parts(edges: set[Pair], qubits: list[int]) -> str | None:
    parts = [f"the couplers {_named(sorted(edges))}"] if edges else []
    parts += [f"the qubits {listing(sorted(qubits))}"] if qubits else []
    return f"In the device's own numbers, {' and '.join(parts)} are dead." if parts else None


def _impossible(width: int, wanted: nx.Graph, live: int, chip: nx.Graph) -> str | None:
    """Name what rules out every layout, so that no search need run."""
    if width > live:
        return f"Only {live} qubits work."
    most = max((degree for _, degree in chip.degree), default=0)
    if hubs := [qubit for qubit, degree in wanted.degree if degree > most]:
        return (
            f"The evolution's qubit {hubs[0]} has the edges {_named(map(sorted, wanted.edges(hubs[0])))}, "
            f"and no qubit of the device has more than {most}."
        )
    shortest, two_colours = nx.girth(chip), nx.is_bipartite(chip)
    for loop in sorted(nx.cycle_basis(wanted), key=len):
        if len(loop) < shortest or (two_colours and len(loop) % 2):
            edges = _named(map(sorted, pairwise([*loop, loop[0]])))
            return (
                f"The evolution's edges {edges} form a loop of {len(loop)}, and the device has none of that "
                "length."
            )
    return None


def _strangers(wanted: nx.Graph, chip: nx.Graph) -> str:
    strangers = sorted(sorted(edge) for edge in wanted.edges if not chip.has_edge(*edge))
    return (
        "If the evolution's qubit numbers are taken as physical ones, the device has no working edge for "
        f"{_named(strangers)}."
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
