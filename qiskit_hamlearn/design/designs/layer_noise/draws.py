"""Preparations and bases for a layer. Their number does not grow with the qubits."""

from __future__ import annotations

from itertools import combinations, product
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from ....model.graph import colour, coupling_graph
from ...probing import Probing

Letters = NDArray[Any]
Drawn = tuple[Letters, Letters, Letters]


def pair_bases(colours: NDArray[np.int64]) -> Letters:
    """Return rows of letters in which any two colours meet in all nine ways: 9 rows for up to 4 colours.

    Row r gives colour c the letter r · v_c mod 3, for vectors v_c of which no two are parallel.
    """
    digits = 2
    while (3**digits - 1) // 2 <= colours.max():
        digits += 1
    rows = np.array(list(product(range(3), repeat=digits)))
    directions = np.array([row for row in rows[1:] if row[row > 0][0] == 1])
    return np.asarray(1 + rows @ directions[colours].T % 3)


def there_and_back(bases: Letters, count: int, rng: np.random.Generator) -> Drawn:
    """Prepare and read each row of bases, with random signs and then with the opposite ones."""
    rows = np.arange(count)
    letters = bases[rows // 2 % len(bases)]
    signs = rng.choice([-1, 1], size=((count + 1) // 2, bases.shape[1]))[rows // 2]
    return letters, signs * (1 - 2 * (rows % 2))[:, None], letters


class Phases:
    """Ramsey settings, where each qubit has its own axis: one colour lies across it, and the others along.

    The neighbours of a probe take orthogonal patterns of signs, so its field and each coupling separate.
    """

    def __init__(self, probing: Probing) -> None:
        assert probing.own_axis is not None
        self._own = probing.own_axis
        graph = coupling_graph(probing.model)
        self._rows = [
            (list(probes), signs) for probes in probing.probes for signs in _patterns(graph, probes)
        ]

    def __len__(self) -> int:
        return 2 * len(self._rows)

    def __call__(self, count: int, rng: np.random.Generator) -> Drawn:
        axes, signs, bases = np.tile(self._own, (3, count, 1))
        # A coupling that the model lacks must not pass for one with the same pattern at every depth.
        turned = rng.choice([-1, 1], size=len(self._own))
        for first in range(0, count, 2):
            probes, pattern = self._rows[first // 2 % len(self._rows)]
            both = slice(first, first + 2)
            signs[both] = pattern * turned
            signs[both, probes] = rng.choice([-1, 1], size=len(probes))
            axes[both, probes] = (self._own[probes] + rng.integers(2, size=len(probes))) % 3 + 1
            for quadrature, row in enumerate(bases[both]):
                row[probes] = (self._own[probes] + quadrature) % 3 + 1
        return axes, signs, bases


def _patterns(graph: nx.Graph, probes: tuple[int, ...]) -> Letters:
    """Return rows of signs whose columns are balanced, and orthogonal for the neighbours of one probe."""
    conflicts = nx.empty_graph(len(graph))
    conflicts.add_edges_from(pair for probe in probes for pair in combinations(graph[probe], 2))
    classes = colour(conflicts)
    columns = np.zeros(len(graph), dtype=int)
    for number, qubits in enumerate(classes):
        columns[list(qubits)] = number + 1
    return np.asarray(hadamard(2 ** len(classes).bit_length())[:, columns])
