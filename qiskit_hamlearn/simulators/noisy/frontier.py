"""Shots and means from a narrow network, by contracting it whole.

Qubits are drawn in an order that keeps the frontier short: the bonds from those already drawn to the others.
Each distinct run of outcomes so far has a vector on the frontier, and the others are traced out. That sums
all loops, at a cost that is exponential in the width of the lattice.
"""

from __future__ import annotations

import math
from functools import lru_cache

import networkx as nx
import numpy as np

from .channels import Floats
from .network import Edge, Network
from .whole import Bits

_LONGEST_SHORT_LOOP = 6  # belief propagation is good on longer ones
_MOST_BONDS = 7  # on a frontier, which allows a square lattice that is six qubits wide
_NUMBERS = 400_000  # in the frontiers of one shot, after the weakest parts of the bonds have been dropped
_FIRST_LIMIT, _GROWTH = 1e-3, 1.3  # of the weights that are dropped
_SHOTS_AT_ONCE = 256

Graph = tuple[tuple[int, ...], ...]


def suits(neighbours: list[list[int]]) -> bool:
    """Tell whether a lattice has short loops, and is narrow enough."""
    return bool(_order(tuple(map(tuple, neighbours))))


class Frontier:
    """A network, with the trace of all that follows each qubit.

    Args:
        effort: The share of the usual cost that a shot may take.
    """

    def __init__(self, network: Network, effort: float = 1.0) -> None:
        self._order = order = _order(tuple(map(tuple, network.neighbours)))
        least = 0.0
        while least < 1 and _numbers(network.sizes_above(least), order) > effort * _NUMBERS:
            least = max(_FIRST_LIMIT, _GROWTH * least)
        network = network.pruned(least)
        self.cut = network.cut

        # A tensor goes by outcome, new bonds and old ones. A frontier has the new bonds first.
        self._tensors: list[Floats] = []
        self._closed: list[list[int]] = []
        for (qubit, after), before in zip(order, [(), *(edges for _, edges in order)], strict=False):
            own = network.neighbours[qubit]
            new, old = [b for a, b in after if a == qubit], [a for a, b in before if b == qubit]
            tensor = network.tensors[qubit].transpose(0, *(1 + own.index(other) for other in new + old))
            self._tensors.append(np.ascontiguousarray(tensor / np.abs(tensor).max(), dtype=np.float32))
            self._closed.append([before.index((other, qubit)) for other in old])

        # By qubit and outcome, the trace of the later qubits on the frontier before it.
        self._futures: list[Floats] = []
        future: Floats = np.ones((), dtype=np.float32)
        for tensor, closed in zip(self._tensors[::-1], self._closed[::-1], strict=True):
            opened = range(tensor.ndim - 1 - len(closed))
            both = np.tensordot(tensor, future, ([1 + axis for axis in opened], opened))
            both = np.moveaxis(both, range(1, 1 + len(closed)), [1 + axis for axis in closed])
            self._futures.insert(0, (both / np.abs(both).max()).reshape(2, -1))
            future = self._futures[0].sum(axis=0).reshape(both.shape[1:])

    def _advanced(self, place: int, tensor: Floats, pasts: Floats) -> Floats:
        """Join one outcome's tensor to vectors on the frontier, which the last axis counts."""
        closed = self._closed[place]
        return np.tensordot(tensor, pasts, (range(tensor.ndim - len(closed), tensor.ndim), closed))

    def means(self) -> Floats:
        """Return the mean outcome of each qubit, and its mean product with each that is on the frontier then.

        The first past is the plain trace. Each other one has the sign of one qubit's outcome.
        """
        means, pasts, signed = [], np.ones(1), list[int]()
        for place, (qubit, edges) in enumerate(self._order):
            zero, one = self._futures[place] @ pasts.reshape(-1, 1 + len(signed))
            means.append((zero - one) / (zero + one)[0])
            waiting = {a for a, _ in edges}
            pasts = pasts[..., [True, *(other in waiting for other in signed)]] / (zero + one)[0]
            signed = [*(other for other in signed if other in waiting), qubit]
            first, second = self._tensors[place]
            parts = (
                self._advanced(place, first + second, pasts),
                self._advanced(place, first - second, pasts[..., :1]),
            )
            pasts = np.concatenate(parts, axis=-1)
        return np.concatenate(means)

    def loop_error(self) -> float:
        return 0.0

    def sample(self, shots: int, rng: np.random.Generator) -> Bits:
        """Return bits by shot and qubit."""
        sizes = np.diff([*range(0, shots, _SHOTS_AT_ONCE), shots])
        return np.concatenate([self._sample(size, rng) for size in sizes])

    def _sample(self, shots: int, rng: np.random.Generator) -> Bits:
        bits = np.zeros((shots, len(self._order)), dtype=np.uint8)
        pasts: Floats = np.ones(1, dtype=np.float32)
        past_of = np.zeros(shots, dtype=int)
        for place, (qubit, _) in enumerate(self._order):
            count = pasts.shape[-1]
            chances = self._futures[place] @ pasts.reshape(-1, count)
            bits[:, qubit] = drawn = rng.random(shots) >= (chances[0] / chances.sum(axis=0))[past_of]
            branches, past_of = np.unique(drawn * count + past_of, return_inverse=True)
            chosen = (branches[branches // count == bit] % count for bit in (0, 1))
            parts = [
                self._advanced(place, tensor, pasts.take(own, axis=-1))
                for tensor, own in zip(self._tensors[place], chosen, strict=True)
            ]
            pasts = np.concatenate(parts, axis=-1)
            pasts /= chances.ravel()[branches]
        return bits


def _numbers(sizes: dict[Edge, int], order: list[tuple[int, tuple[Edge, ...]]]) -> int:
    return sum(math.prod(sizes[edge] for edge in edges) for _, edges in order)


@lru_cache(maxsize=8)
def _order(neighbours: Graph) -> list[tuple[int, tuple[Edge, ...]]]:
    """Return each qubit with the frontier after it, or nothing if the lattice does not suit."""
    graph = nx.Graph(dict(enumerate(neighbours)))
    if nx.girth(graph) > _LONGEST_SHORT_LOOP:
        return []
    fewest = min(map(len, neighbours))
    starts = [(a, b) for a, own in enumerate(neighbours) if len(own) == fewest for b in own]
    orders = [_sweep(neighbours, start, rows) for start in starts for rows in (False, True)]
    best = min(orders, key=lambda order: sum(4 ** len(edges) for _, edges in order))
    return best if max(len(edges) for _, edges in best) <= _MOST_BONDS else []


def _sweep(neighbours: Graph, start: Edge, in_rows: bool) -> list[tuple[int, tuple[Edge, ...]]]:
    """Take next the qubit that leaves the shortest frontier, or `in_rows` the nearest to a line of them."""
    graph = nx.Graph(dict(enumerate(neighbours)))
    line = list(start)
    while in_rows and len(neighbours[line[-1]]) > len(neighbours[line[0]]):
        further = [other for other in neighbours[line[-1]] if other not in line]
        if not further:
            break
        line.append(min(further, key=lambda other: len(neighbours[other])))
    row_of = nx.multi_source_dijkstra_path_length(graph, line) if in_rows else dict.fromkeys(graph, 0)
    order: dict[int, tuple[Edge, ...]] = {}
    edges: tuple[Edge, ...] = ()
    while len(order) < len(neighbours):
        ends = [b for _, b in edges[::-1]]
        qubit = (
            line[len(order)]
            if len(order) < len(line)
            else min(ends, key=lambda q: (row_of[q], len(neighbours[q]) - 2 * ends.count(q)))
        )
        new = tuple((qubit, other) for other in neighbours[qubit] if other not in order)
        order[qubit] = edges = new + tuple(edge for edge in edges if edge[1] != qubit)
    return list(order.items())
