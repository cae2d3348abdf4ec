"""The part of a chip that is good enough for gates."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from itertools import islice
from typing import Any

import networkx as nx
import numpy as np
from qiskit.transpiler import CouplingMap

from .devices import dead_qubits, instruction_error
from .targets import working_edges

# An error is poor if it passes both its limit here and this many times the chip's median. One such gate
# would set the largest error of a whole experiment.
_LIMITS = {"gate": 0.02, "measure": 0.15, "sx": 0.005}
_TIMES_THE_MEDIAN = 5.0
_READOUT_WEIGHT = 0.3  # against a gate's error, since a circuit has several gates for each reading
_LEAST_ERROR = 1e-6  # so that a chip without figures is parted by distance alone


def best_patch(backend: Any, num_qubits: int | None = None) -> tuple[CouplingMap, list[int]]:
    """Choose a connected patch of good qubits on a device.

    Dead qubits and couplers are left out, and so are poor ones, unless `num_qubits` cannot be reached without
    them. A qubit or a coupler is poor if its error exceeds both five times the chip's median and a limit: 2%
    for a two-qubit gate, 15% for readout, and 0.5% for `sx`. A poor coupler between two qubits of the patch
    is not in the graph, but its static ZZ still acts.

    Args:
        backend: A backend with a coupling map.
        num_qubits: The size of the patch, which is then a compact one with small errors. By default the patch
            is the largest that has only good parts.

    Returns:
        A pair `(graph, layout)`. The graph is a `CouplingMap` in the model's numbering, for `models.tfim` and
        the like. The layout lists the physical qubit behind each of its qubits in ascending order, for the
        learner's `layout=`.

    Example:
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_hamlearn import best_patch, models
        >>> graph, layout = best_patch(FakeManilaV2())
        >>> list(graph), layout
        ([(0, 1), (1, 2), (2, 3), (3, 4)], [0, 1, 2, 3, 4])
        >>> models.tfim(graph)
        <Model: 9 terms on 5 qubits, bound 1>
    """
    chip = _working(backend)
    size = None if num_qubits is None else _checked_size(num_qubits, chip, backend.name)
    usable = next(graph for graph in _ever_poorer(chip) if len(_largest(graph)) >= (size or 1))
    layout = sorted(_largest(usable) if size is None else _best_of_size(usable, size))
    number = {physical: qubit for qubit, physical in enumerate(layout)}
    graph = CouplingMap()
    for qubit in number.values():
        graph.add_physical_qubit(qubit)
    for edge in sorted(sorted((number[a], number[b])) for a, b in usable.subgraph(layout).edges):
        graph.add_edge(*edge)
    return graph, layout


def _working(backend: Any) -> nx.Graph:
    """Return the live qubits and couplers. Each has its `error`, and its `excess` over the limit."""
    if not getattr(getattr(backend, "target", None), "num_qubits", None):
        raise TypeError(f"best_patch needs a backend, such as FakeFez(). Got {backend!r}.")
    if (edges := working_edges(backend.target)) is None:
        raise ValueError(f"{backend.name} couples all its qubits, so any graph fits. Give the one you want.")
    live = sorted(set(range(backend.target.num_qubits)) - set(dead_qubits(backend)))
    if not live:
        raise ValueError(f"All qubits of {backend.name} are dead. Use another device.")
    edges = {pair: error for pair, error in edges.items() if set(pair) <= set(live)}
    errors = {
        name: np.nan_to_num([instruction_error(backend, name, qubit) for qubit in live])
        for name in ("measure", "sx")
    } | {"gate": np.array(list(edges.values()))}
    excess = {
        name: own / max(_LIMITS[name], _TIMES_THE_MEDIAN * np.median(own) if own.size else 0.0)
        for name, own in errors.items()
    }
    chip = nx.Graph()
    for place, qubit in enumerate(live):
        error = _READOUT_WEIGHT * errors["measure"][place] + errors["sx"][place]
        chip.add_node(qubit, error=error, excess=max(excess["measure"][place], excess["sx"][place]))
    for (pair, error), over in zip(edges.items(), excess["gate"], strict=True):
        chip.add_edge(*pair, error=max(error, _LEAST_ERROR), excess=over)
    return chip


def _checked_size(num_qubits: Any, chip: nx.Graph, name: str) -> int:
    if isinstance(num_qubits, bool) or not hasattr(num_qubits, "__index__"):
        raise TypeError(f"num_qubits must be a whole number. Got {num_qubits!r}.")
    size, most = operator.index(num_qubits), len(_largest(chip))
    if not 1 <= size <= most:
        raise ValueError(
            f"The largest connected patch of working qubits on {name} has {most}. Ask for 1 to {most} "
            f"qubits, not {size}."
        )
    return size


def _ever_poorer(chip: nx.Graph) -> Iterator[nx.Graph]:
    """Yield the chip without its poor parts, and then take these back one by one, the best first."""
    of_qubit, of_edge = nx.get_node_attributes(chip, "excess"), nx.get_edge_attributes(chip, "excess")
    for limit in sorted({max(1.0, excess) for excess in (1.0, *of_qubit.values(), *of_edge.values())}):
        graph = chip.copy()
        graph.remove_edges_from(edge for edge, excess in of_edge.items() if excess > limit)
        graph.remove_nodes_from(qubit for qubit, excess in of_qubit.items() if excess > limit)
        yield graph


def _largest(graph: nx.Graph) -> set[int]:
    return max(nx.connected_components(graph), key=len, default=set())


def _best_of_size(graph: nx.Graph, size: int) -> list[int]:
    """Take the qubits nearest to each in turn, with errors as distances, and keep the best of these balls."""

    def length(_: int, qubit: int, edge: dict[str, float]) -> float:
        return float(edge["error"] + graph.nodes[qubit]["error"])

    def cost(qubits: list[int]) -> float:
        """The worst parts set the largest error, so they count by their squares."""
        patch = graph.subgraph(qubits)
        kinds = ([error for *_, error in part.data("error")] for part in (patch.nodes, patch.edges))
        return sum(float(np.mean(np.square(errors))) for errors in kinds if errors)

    distances = (nx.single_source_dijkstra_path_length(graph, seed, weight=length) for seed in graph)
    return min((list(islice(own, size)) for own in distances if len(own) >= size), key=cost)
