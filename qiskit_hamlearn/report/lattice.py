"""A lattice, coloured by its fields and couplings, or by their errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from ..exports.devices import check_same_device
from ..model.graph import coupling_graph
from ..primitive.result import LearningResult
from .canvas import axes_or_new, check_result
from .device_map import PALE, chip_places, draw_qubits, outline
from .graph import graph_places
from .terms import Floats, coefficient_unit, determined, physical_qubits


def lattice(
    result: LearningResult,
    backend: Any = None,
    *,
    terms: str | Iterable[str] | None = None,
    errors: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw a model's graph, with one field on each qubit and one coupling on each edge.

    If the model has nominal values, as a layer's does, the colour shows the distance from them. Whatever is
    absent or undetermined is grey.

    Args:
        result: The `LearningResult` of any model with terms on one or two qubits.
        backend: The device, so that the qubits are drawn where they lie on the chip.
        terms: The letters of the field, of the coupling, or of both, as in `["Z", "XX"]`. By default, the
            most common of each.
        errors: Whether to show the errors, √(std² + bias²), in place of the coefficients.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, plots
        >>> hidden = SparsePauliOp(["ZZ", "IX", "YI"], [0.8, 0.3, -0.6])
        >>> pub = TrotterEvolution(hidden), Model(hidden, bound=1)
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> plots.lattice(result, terms=["X", "ZZ"]).get_title()
        'X and ZZ'
    """
    check_result(result)
    model, data = result.model, result.data
    words = ["".join("IXYZ"[letter] for _, letter in factors) for factors in model.factors]
    chosen = _chosen(Counter(word for word in words if len(word) <= 2), terms)
    values = np.hypot(data.stds, np.nan_to_num(data.bias)) if errors else determined(result) - model.nominal
    shown = {
        support: value
        for support, word, value in zip(model.supports, words, values, strict=True)
        if word in chosen and np.isfinite(value)
    }
    top = max(map(abs, shown.values()), default=0.0) or 1.0
    scale = ScalarMappable(Normalize(0 if errors else -top, top), colormaps["YlOrRd" if errors else "RdBu_r"])
    colours = {support: scale.to_rgba(value) for support, value in shown.items()}

    places = _places(result, backend)
    width, height = np.ptp(places, axis=0) + 1
    ax = axes_or_new(ax, (7, float(np.clip(6 * height / width + 0.5, 2.2, 6.5))))
    edges = [tuple(sorted(edge)) for edge in coupling_graph(model).edges]
    links = [places[list(edge)] for edge in edges]
    ax.add_collection(
        LineCollection(links, colors=[colours.get(e, PALE) for e in edges], linewidths=6, zorder=1)
    )
    outline(ax, links, 6)
    faces = {qubit: colours.get((qubit,), PALE) for qubit in range(model.num_qubits)}
    draw_qubits(ax, places, faces, radius=0.3, names=list(physical_qubits(result)))
    (left, bottom), (right, high) = places.min(axis=0) - 0.5, places.max(axis=0) + 0.5
    ax.set(xlim=(left, right), ylim=(bottom, high), aspect="equal")
    ax.set_title(" and ".join(chosen), fontsize=10)
    ax.set_axis_off()
    label = "error" if errors else "coefficient − nominal" if model.nominal.any() else "coefficient"
    ax.figure.colorbar(scale, ax=ax, label=f"{label} ({coefficient_unit(result)})", shrink=0.8, pad=0.02)
    return ax


def _chosen(counts: Counter[str], terms: str | Iterable[str] | None) -> list[str]:
    if not counts:
        raise ValueError("A lattice plot shows terms on one or two qubits, and this model has none.")
    if terms is None:
        commonest = {len(word): word for word, _ in reversed(counts.most_common())}
        return sorted(commonest.values(), key=len)
    words = sorted((str(word).upper() for word in ([terms] if isinstance(terms, str) else terms)), key=len)
    if not words or not counts.keys() >= set(words) or len(set(map(len, words))) < len(words):
        raise ValueError(
            f"Give one field, one coupling, or one of each, from {sorted(counts)}. Got {terms!r}."
        )
    return words


def _places(result: LearningResult, backend: Any) -> Floats:
    if backend is None:
        graph = nx.empty_graph(result.model.num_qubits)
        graph.add_edges_from(coupling_graph(result.model).edges)
        return graph_places(graph)
    if not hasattr(backend, "target"):
        raise TypeError(f"backend must be a device, such as FakeBoston(). Got {backend!r}.")
    check_same_device(result, backend.name)
    places, physical = chip_places(backend), list(physical_qubits(result))
    if max(physical) >= len(places):
        raise ValueError(f"The result has a qubit {max(physical)}, which {backend.name} does not have.")
    return places[physical]
