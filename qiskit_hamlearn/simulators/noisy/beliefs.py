"""Shots and means from a network, by belief propagation.

A message along a bond is what the network behind it contracts to. Qubits are drawn one after the other, each
from the messages of those already drawn, which differ from shot to shot, and of the others, which are traced
out. That is exact on a tree. On a lattice it leaves out what goes round a loop.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product

import networkx as nx
import numpy as np

from .channels import Floats
from .network import Network
from .whole import Bits

Messages = dict[tuple[int, int], Floats]
"""By sender and receiver, a vector, or one for each shot."""

_MOST_SWEEPS = 30
_SETTLED = 1e-7
_SHOTS_AT_ONCE = 4096
_SIGNS = np.array([1.0, -1.0])


class Beliefs:
    """A connected network, with the messages of its trace."""

    def __init__(self, network: Network) -> None:
        self._neighbours, self._tensors, self.cut = network.neighbours, network.tensors, network.cut
        self._graph = nx.Graph(dict(enumerate(network.neighbours)))
        self._traces = [tensor.sum(axis=0, keepdims=True) for tensor in self._tensors]
        self._messages = self._settled()

    def _settled(self) -> Messages:
        # The identity has the largest weight of a bond, which comes last.
        messages = {
            (a, b): np.eye(size)[-1]
            for a, own in enumerate(self._neighbours)
            for b, size in zip(own, self._traces[a].shape[1:], strict=True)
        }
        rank = {qubit: place for place, qubit in enumerate(nx.dfs_preorder_nodes(self._graph, 0))}
        outward = sorted(((a, b) for a, b in messages if rank[a] < rank[b]), key=lambda pair: rank[pair[0]])
        for _ in range(_MOST_SWEEPS):
            change = 0.0
            for a, b in [*(pair[::-1] for pair in outward[::-1]), *outward]:
                new = _normalised(self._contracted(self._traces[a], a, messages, but=[b])[0, 0])
                change, messages[a, b] = max(change, 1 - abs(new @ messages[a, b])), new
            if change < _SETTLED:
                break
        return messages

    def _contracted(
        self, tensor: Floats, qubit: int, messages: Mapping[tuple[int, int], Floats], but: Sequence[int] = ()
    ) -> Floats:
        """Close a tensor's bonds with their messages. Return it by shot, outcome and the bonds `but`."""
        own = self._neighbours[qubit]
        # Messages that all shots share come first, while the tensor is small.
        closed = sorted((other for other in own if other not in but), key=lambda n: messages[n, qubit].ndim)
        tensor = tensor.transpose(
            *(1 + own.index(other) for other in closed), 0, *(1 + own.index(n) for n in but)
        )
        shape = tensor.shape[len(closed) :]
        rows: Floats = tensor.reshape(1, -1)
        for other in closed:
            message = np.atleast_2d(messages[other, qubit])
            rows = rows.reshape(len(rows), message.shape[1], -1)
            rows = message @ rows[0] if len(rows) == 1 else (message[:, None] @ rows)[:, 0]
        return rows.reshape(-1, *shape)

    def means(self) -> Floats:
        """Return the mean outcome of each qubit, and then the mean product on each edge."""
        means = []
        for qubit, tensor in enumerate(self._tensors):
            chances = self._contracted(tensor, qubit, self._messages)[0]
            means.append(chances @ _SIGNS / chances.sum())
        for edge in self._graph.edges:
            a, b = (
                self._contracted(self._tensors[q], q, self._messages, [n])[0] for q, n in (edge, edge[::-1])
            )
            means.append(_SIGNS @ a @ b.T @ _SIGNS / (a @ b.T).sum())
        return np.array(means)

    def loop_error(self) -> float:
        """Return the most that the mean of one or two qubits on a shortest loop moves if that is summed."""
        loops = () if nx.is_tree(self._graph) else nx.simple_cycles(self._graph, nx.girth(self._graph))
        return max((error for loop in loops for error in self._changes(loop)), default=0.0)

    def _changes(self, loop: list[int]) -> Iterator[float]:
        """Compare the pair at the ends of each arc under the loop's other arc, and under two messages."""
        size = len(loop)
        links = [
            self._contracted(self._tensors[q], q, self._messages, but=(loop[k - 1], loop[(k + 1) % size]))[0]
            for k, q in enumerate(loop)
        ]
        for first, length in product(range(size), range(1, size // 2 + 1)):
            qubits, arc = [*loop[first:], *loop[:first]], [*links[first:], *links[:first]]
            traced = [link.sum(axis=0) for link in arc]
            pair = reduce(np.matmul, traced[1:length], arc[0])[:, None] @ arc[length]
            around = reduce(np.matmul, traced[length + 1 :])
            apart = np.outer(
                self._messages[qubits[length + 1], qubits[length]], self._messages[qubits[-1], qubits[0]]
            )
            summed, plain = ((pair * closure.T).sum(axis=(2, 3)) for closure in (around, apart))
            change = summed / summed.sum() - plain / plain.sum()
            yield float(max(abs(_SIGNS @ change.sum(axis=1)), abs(_SIGNS @ change @ _SIGNS)))

    def sample(self, shots: int, rng: np.random.Generator) -> Bits:
        """Return bits by shot and qubit."""
        sizes = np.diff([*range(0, shots, _SHOTS_AT_ONCE), shots])
        return np.concatenate([self._sample(size, rng) for size in sizes])

    def _sample(self, shots: int, rng: np.random.Generator) -> Bits:
        """Before a qubit is drawn, pass the news of earlier ones to it along the shortest paths."""
        bits = np.zeros((shots, len(self._tensors)), dtype=np.uint8)
        messages, drawn = dict(self._messages), set[int]()
        stale: set[tuple[int, int]] = set()
        for qubit, paths in _walk(tuple(map(tuple, self._neighbours))):
            for receiver, sender in paths:
                if (sender, receiver) not in stale:
                    continue
                tensor = (self._tensors if sender in drawn else self._traces)[sender]
                both = self._contracted(tensor, sender, messages, but=[receiver])
                own = np.where(bits[:, [sender]], both[:, -1], both[:, 0])
                messages[sender, receiver] = _normalised(own)
                stale.remove((sender, receiver))
                stale.update((receiver, other) for other in self._neighbours[receiver] if other != sender)
            chances = self._contracted(self._tensors[qubit], qubit, messages)
            bits[:, qubit] = rng.random(shots) >= chances[:, 0] / chances.sum(axis=1)
            drawn.add(qubit)
            stale.update((qubit, other) for other in self._neighbours[qubit])
        return bits


@lru_cache(maxsize=8)
def _walk(neighbours: tuple[tuple[int, ...], ...]) -> list[tuple[int, list[tuple[int, int]]]]:
    """Return the qubits in the order of drawing, each with the edges that lead to it, the furthest first.

    Those reach half way round the shortest loop.
    """
    graph = nx.Graph(dict(enumerate(neighbours)))
    reach = None if nx.is_tree(graph) else nx.girth(graph) // 2
    order = nx.dfs_preorder_nodes(graph, min(graph, key=graph.degree))
    return [(qubit, list(nx.bfs_edges(graph, qubit, depth_limit=reach))[::-1]) for qubit in order]


def _normalised(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
