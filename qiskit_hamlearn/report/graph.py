"""The interaction graph, coloured as a plan partitions it."""

from __future__ import annotations

import math
from itertools import combinations

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..experiment.plan import Plan
from ..model.flat import flattened
from ..model.model import Model
from .canvas import GREY, axes_or_new
from .terms import Floats, term_names

_NAMED_TERMS = 40
_QUBITS_IN_A_ROW = 16
_STRESS_NODES = 300


def interaction_graph(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw a model's terms, joined where they share a qubit, and coloured by the plan's partitions.

    Terms of the same colour are measured in the same circuits.

    Args:
        plan: A `Plan`, from `HamiltonianLearner.plan`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import HamiltonianLearner, TrotterEvolution, models, plots
        >>> model = models.tfim(6)
        >>> pub = TrotterEvolution(SparsePauliOp(model.terms)), model
        >>> plan = HamiltonianLearner(method="chebyshev", seed=1).plan(pub)
        >>> plots.interaction_graph(plan).get_title()
        '11 terms in ... partitions'
    """
    if not isinstance(plan, Plan):
        raise TypeError(f"Give a plan, from learner.plan((evolution, model)). Got a {type(plan).__name__}.")
    model = flattened(plan.model)
    places = _term_places(model)
    width, height = np.ptp(places, axis=0) + np.array([1, 0])
    ax = axes_or_new(ax, (7, float(np.clip(7 * height / width + 1, 2.2, 6))))
    edges = sorted({pair for terms in model.terms_on for pair in combinations(terms, 2)})
    ax.add_collection(LineCollection([places[list(e)] for e in edges], colors=GREY, linewidths=0.6, zorder=1))
    few = model.num_terms <= _NAMED_TERMS
    size = min(650, 9000 / model.num_terms) if few else max(4, 9000 / model.num_terms)
    ax.scatter(
        places[:, 0], places[:, 1], s=size, c=_colours(plan), edgecolors="#333333", linewidths=0.5, zorder=2
    )
    if few:
        for name, (x, y) in zip(term_names(model, range(model.num_qubits)), places, strict=True):
            ax.text(x, y, name.replace(" ", "\n"), ha="center", va="center", fontsize=7, linespacing=0.9)
    ax.set_title(f"{model.num_terms:,} terms in {len(plan.partitions)} partitions", fontsize=10)
    ax.margins(0.06, 0.2 if height < width / 3 else 0.08)
    ax.set_axis_off()
    return ax


def graph_places(graph: nx.Graph) -> Floats:
    """Place the nodes 0, 1, … of a graph about one unit from their neighbours, its parts side by side."""
    places, left = np.zeros((len(graph), 2)), 0.0
    for nodes in sorted(map(sorted, nx.connected_components(graph))):
        part = _part_places(graph.subgraph(nodes), nodes)
        places[nodes] = part - (part[:, 0].min() - left, 0)
        left = places[nodes, 0].max() + 1
    return places


def _part_places(graph: nx.Graph, nodes: list[int]) -> Floats:
    if len(nodes) == 1 or (nx.is_tree(graph) and max(count for _, count in graph.degree) <= 2):
        # A chain winds like a snake, so that a long one fills the page.
        order = nx.dfs_preorder_nodes(graph, min(nodes, key=graph.degree))
        length = max(_QUBITS_IN_A_ROW, math.isqrt(3 * len(nodes)))
        steps = {node: divmod(step, length) for step, node in enumerate(order)}
        found = {n: (length - 1 - x if y % 2 else x, -1.8 * y) for n, (y, x) in steps.items()}
        return np.array([found[node] for node in nodes], dtype=float)
    found = nx.kamada_kawai_layout(graph) if len(nodes) <= _STRESS_NODES else nx.spectral_layout(graph)
    spacing = np.median([math.dist(found[a], found[b]) for a, b in graph.edges])
    return np.array([found[node] for node in nodes]) / (spacing or 1.0)


def _term_places(model: Model) -> Floats:
    """Put each term at the centre of its qubits, and spread those that fall on one spot."""
    coupling = nx.empty_graph(model.num_qubits)
    coupling.add_edges_from(pair for support in model.supports for pair in combinations(support, 2))
    qubits = graph_places(coupling)
    places = np.array([qubits[list(support)].mean(axis=0) for support in model.supports])
    if nx.is_forest(coupling):
        # On a straight chain, the links between couplings would pass behind the fields.
        for place, support in zip(places, model.supports, strict=True):
            if len(support) > 1:
                turns = np.ptp(qubits[list(support), 0]) == 0
                place += (np.sign(place[0] - qubits[:, 0].mean()) * 0.7, 0) if turns else (0, 0.7)
    _, spot = np.unique(places.round(1), axis=0, return_inverse=True)
    for shared in np.flatnonzero(np.bincount(spot.ravel()) > 1):
        terms = np.flatnonzero(spot.ravel() == shared)
        angles = np.pi / 2 + 2 * np.pi * np.arange(len(terms)) / len(terms)
        places[terms] += min(0.3, 0.12 + 0.025 * len(terms)) * np.column_stack(
            [np.cos(angles), np.sin(angles)]
        )
    return places


def _colours(plan: Plan) -> Floats:
    count = len(plan.partitions)
    palette = colormaps["Set3"](range(count)) if count <= 12 else colormaps["hsv"](np.arange(count) / count)
    colours = np.ones((flattened(plan.model).num_terms, 4))
    for partition, colour in zip(plan.partitions, palette, strict=True):
        colours[list(partition)] = colour if count <= 12 else (1 + colour) / 2
    return colours
