"""The interaction graph, whose nodes are terms, and its colourings."""

from collections.abc import Iterable
from itertools import combinations, pairwise

import networkx as nx

from .model import Model

Partitions = tuple[tuple[int, ...], ...]

FEW_QUBITS = 5
"""Up to this many qubits, all pairs count as near each other."""
_REACH = 2  # couplings or places between two qubits that are near each other


def interaction_graph(model: Model) -> nx.Graph:
    """Return the graph on term indices that joins terms with a qubit in common."""
    graph = nx.empty_graph(model.num_terms)
    graph.add_edges_from(pair for terms in model.terms_on for pair in combinations(terms, 2))
    return graph


def degree(model: Model) -> int:
    """Return the paper's D, the largest degree of the interaction graph."""
    return max(count for _, count in interaction_graph(model).degree)


def half_mean_degree(model: Model) -> float:
    """Return Optimisation 1's stand-in for D."""
    return interaction_graph(model).number_of_edges() / model.num_terms


def colour(graph: nx.Graph, order: list[int] | None = None) -> Partitions:
    """Return the classes of the best of several greedy colourings, one of them in `order`."""
    sweep = sorted(graph) if order is None else order
    strategies = (lambda *_: sweep, "largest_first", "connected_sequential_bfs")
    colours = min((nx.greedy_color(graph, s) for s in strategies), key=lambda c: max(c.values()))
    classes: list[list[int]] = [[] for _ in range(max(colours.values()) + 1)]
    for node in sorted(colours):
        classes[colours[node]].append(node)
    return tuple(map(tuple, classes))


def partitions(model: Model, *, distance: int = 2) -> Partitions:
    """Group the terms so that those of one group are over `distance` apart in the interaction graph.

    At distance 2 a moat parts them, and a greedy colouring needs at most D² + 1 groups.
    """
    graph = interaction_graph(model)
    order = sorted(graph, key=model.supports.__getitem__)
    return colour(nx.power(graph, distance), order)


def coupling_graph(model: Model) -> nx.Graph:
    """Return the graph on qubits that joins those in one term or dissipator.

    Terms on more than three qubits count as chains, which keeps the graph sparse.
    """
    graph = nx.empty_graph(model.num_qubits)
    for support in (*model.supports, *(d.qubits for d in model.dissipators)):
        graph.add_edges_from(combinations(support, 2) if len(support) <= 3 else pairwise(support))
    return graph


def nearby_supports(model: Model, qubits: Iterable[int]) -> list[tuple[int, ...]]:
    """List each of the qubits alone and with each qubit near it: where a missing term is looked for."""
    graph, width = coupling_graph(model), model.num_qubits
    reach = width if width <= FEW_QUBITS else _REACH
    supports = []
    for qubit in qubits:
        near = set(nx.single_source_shortest_path_length(graph, qubit, cutoff=reach))
        near.update(range(max(0, qubit - reach), min(width, qubit + reach + 1)))
        supports += [tuple(sorted({qubit, other})) for other in sorted(near)]
    return list(dict.fromkeys(supports))
