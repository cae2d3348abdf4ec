"""The settings of one delay: a colour of probes in superposition, and the other qubits in |0⟩ or |1⟩."""

import networkx as nx
import numpy as np

from ....experiment.balance import balanced_columns
from ....model.graph import Partitions
from ...probing import Letters

_CANDIDATES = 12  # columns of signs from which each spectator takes its best


def draw_patterns(
    graph: nx.Graph, colours: Partitions, count: int, rng: np.random.Generator
) -> tuple[Letters, Letters, Letters]:
    """Return axes, signs and bases. Each preparation is read in both quadratures, and colours take turns."""
    width, patterns = len(graph), count // (2 * len(colours))
    axes = np.full((patterns, len(colours), 2, width), 3)
    signs, bases = np.ones_like(axes), axes.copy()
    for index, probes in enumerate(map(list, colours)):
        choice = balanced_columns(4, (patterns, width), rng)
        columns = 1 - 2 * (choice % 2)
        _orthogonalise(columns, graph, set(probes), rng)
        signs[:, index] = columns[:, None]
        axes[:, index][..., probes] = 1 + choice[:, None, probes] // 2
        bases[:, index][..., probes] = [[1], [2]]
    return axes.reshape(count, width), signs.reshape(count, width), bases.reshape(count, width)


def _orthogonalise(columns: Letters, graph: nx.Graph, probes: set[int], rng: np.random.Generator) -> None:
    """Give a probe's neighbours signs that overlap little, so that few patterns tell its ZZ terms apart."""
    patterns, width = columns.shape
    candidates = 1 - 2 * balanced_columns(2, (patterns, width * _CANDIDATES), rng).T
    for qubit, own in enumerate(candidates.reshape(width, _CANDIDATES, patterns)):
        siblings = [
            other for probe in graph[qubit] if probe in probes for other in graph[probe] if other < qubit
        ]
        if siblings:
            columns[:, qubit] = own[((own @ columns[:, siblings]) ** 2).sum(axis=1).argmin()]
