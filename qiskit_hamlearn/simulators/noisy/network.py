"""A density operator as a real tensor network in the Pauli basis, with the graph of the gates.

Each qubit has a tensor Γ[P, bonds…], and each bond the weights λ. A block is applied by the simple update
(Jiang, Weng and Xiang, Phys. Rev. Lett. 101, 090603): the two tensors are joined, with the weights of their
other bonds standing for the rest of the network, and parted again at their largest singular values. After its
last block a qubit keeps only the letters that are measured, so the bonds need not hold the others.

Several bindings of a circuit evolve together. The first axis of each array counts them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .channels import Block, Floats, swapped

Edge = tuple[int, int]

# The share of a bond's squared singular values that is dropped. Probabilities are off by about its root.
# A coherent error adds up over an edge's n blocks, so the share is also kept under the second over n².
_DROPPED = 1e-7
_DROPPED_IN_ALL = 1e-4
# X, Y and Z count with this factor while bonds are cut. That favours the strings on few qubits, which give
# the means, over the many long ones.
_LETTER_WEIGHT = 0.5
_WEIGHTS = np.array([1.0, *[_LETTER_WEIGHT] * 3])
_FROM_CHANCES = np.array([[1, 1], [_LETTER_WEIGHT, -_LETTER_WEIGHT], [0, 0], [0, 0]])


@dataclass(frozen=True, eq=False)
class Network:
    """The chance of the outcomes b is Π_q tensors[q][b_q, bonds…], up to a factor.

    Attributes:
        neighbours: The qubit at the other end of each of a tensor's bonds.
        weights: Of each bond, rising, by its two qubits in either order.
        cut: Whether a bond has reached its limit.
    """

    tensors: list[Floats]
    neighbours: list[list[int]]
    weights: Mapping[Edge, Floats]
    cut: bool

    def sizes_above(self, least: float) -> dict[Edge, int]:
        """Return how many of each bond's weights pass a limit, but at least one."""
        return {edge: max(1, int(np.count_nonzero(own > least))) for edge, own in self.weights.items()}

    def pruned(self, least: float) -> Network:
        """Drop the weights up to a limit."""
        sizes = self.sizes_above(least)
        tensors = [
            tensor[(slice(None), *(slice(-sizes[qubit, other], None) for other in own))]
            for qubit, (tensor, own) in enumerate(zip(self.tensors, self.neighbours, strict=True))
        ]
        weights = {edge: own[-sizes[edge] :] for edge, own in self.weights.items()}
        return Network(tensors, self.neighbours, weights, self.cut or least > 0)


def neighbours_of(width: int, blocks: Sequence[Block]) -> list[list[int]]:
    """Return the qubits that blocks join each qubit to, in rising order."""
    pairs = {pair for block in blocks for pair in (block.qubits, block.qubits[::-1])}
    return [sorted(b for a, b in pairs if a == qubit) for qubit in range(width)]


def evolved(starts: Floats, blocks: Sequence[Block], outcomes: Floats, max_bond: int) -> list[Network]:
    """Apply the blocks to product states, and return a network for each.

    Args:
        starts: By binding and qubit, its ⟨I⟩, ⟨X⟩, ⟨Y⟩ and ⟨Z⟩.
        outcomes: By binding and qubit, the two rows that give the chances of 0 and 1 from its letters.
    """
    size, width = starts.shape[:2]
    neighbours = neighbours_of(width, blocks)
    tensors = [
        (_WEIGHTS * starts[:, q]).reshape(size, 4, *[1] * len(own)) for q, own in enumerate(neighbours)
    ]
    weights = {(a, b): np.ones((size, 1)) for a, own in enumerate(neighbours) for b in own}
    scale, measured = np.kron(_WEIGHTS, _WEIGHTS), _FROM_CHANCES @ outcomes / _WEIGHTS
    last = {qubit: number for number, block in enumerate(blocks) for qubit in block.qubits}

    def side(qubit: int, partner: int) -> tuple[Floats, Floats]:
        """Return a tensor by its other bonds, its letter and the partner's bond, and the others' weights."""
        around = np.ones((size, 1))
        for other in (other for other in neighbours[qubit] if other != partner):
            around = (around[:, :, None] * weights[qubit, other][:, None]).reshape(size, -1)
        moved = np.moveaxis(tensors[qubit], (1, 2 + neighbours[qubit].index(partner)), (-2, -1))
        return moved, around[:, :, None]

    cut, dropped = False, min(_DROPPED, _DROPPED_IN_ALL * (len(weights) / 2 / len(blocks)) ** 2)
    for number, block in enumerate(blocks):
        if tensors[block.qubits[0]].size < tensors[block.qubits[1]].size:
            block = swapped(block)
        a, b = block.qubits
        gate = (scale[:, None] * block.matrix / scale)[None]
        if last[a] == number:
            gate = (measured[:, a] @ gate.reshape(-1, 4, 64)).reshape(size, 16, 16)
        if last[b] == number:
            gate = (measured[:, b, None] @ gate.reshape(-1, 4, 4, 16)).reshape(size, 16, 16)
        *parted, weights[a, b] = _updated(*side(a, b), *side(b, a), gate, weights[a, b], max_bond, dropped)
        weights[b, a], cut = weights[a, b], cut or weights[a, b].shape[1] >= max_bond
        for qubit, partner, moved in zip((a, b), (b, a), parted, strict=True):
            tensors[qubit] = np.moveaxis(moved, (-2, -1), (1, 2 + neighbours[qubit].index(partner)))

    networks, to_chances = [], np.linalg.inv(_FROM_CHANCES[:2])
    for qubit, own in enumerate(neighbours):
        tensors[qubit] = np.einsum("cp,np...->nc...", to_chances, tensors[qubit][:, :2])
        for place, other in enumerate(own):
            shape = size, 1, *[1] * place, -1, *[1] * (len(own) - place - 1)
            tensors[qubit] *= np.sqrt(weights[qubit, other]).reshape(shape)
    for row in range(size):
        own_weights = {edge: own[row] for edge, own in weights.items()}
        networks.append(
            Network([tensor[row] for tensor in tensors], neighbours, own_weights, cut).pruned(0.0)
        )
    return networks


def _updated(
    large: Floats,
    around_large: Floats,
    small: Floats,
    around_small: Floats,
    gate: Floats,
    bond: Floats,
    max_bond: int,
    dropped: float,
) -> tuple[Floats, Floats, Floats]:
    """Return both tensors and their bond's weights after a gate.

    The joined tensor is Θ = A B, for the large side's weighted matrix A and a small matrix B. So its singular
    vectors come from Bᵀ AᵀA B, and each new tensor is the old one times a small matrix. No weight of another
    bond is ever divided by. A binding that needs fewer values than the others has zeros.
    """
    rows, size = bond.shape
    left, right = large.reshape(rows, -1, 4 * size), small.reshape(rows, -1, 4 * size)
    gram = (weighted := around_large * left).swapaxes(1, 2) @ weighted
    root = _root(around_small * right).reshape(rows, -1, 4, size) * bond[:, None, None]
    # By the large side's new letter, its old letter and bond, and the small side's rest and new letter.
    joined = gate.reshape(-1, 64, 4) @ root.transpose(0, 2, 3, 1).reshape(rows, 4, -1)
    joined = (
        joined.reshape(rows, 4, 4, 4, size, -1).transpose(0, 1, 3, 4, 5, 2).reshape(rows, 4, 4 * size, -1)
    )
    seen = gram[:, None] @ joined
    joined, seen = joined.reshape(rows, 16 * size, -1), seen.reshape(rows, 16 * size, -1)
    squares, vectors = np.linalg.eigh(joined.swapaxes(1, 2) @ seen)
    needed = squares.cumsum(axis=1) > dropped * squares.sum(axis=1, keepdims=True)
    count = min(max_bond, int(needed.sum(axis=1).max()))
    values = np.sqrt(np.where(needed, squares, 0.0)[:, -count:])
    inverse = np.divide(1.0, values, out=np.zeros_like(values), where=values > 0)[:, None]
    kept = vectors[:, :, -count:] * inverse
    to_left = (joined @ kept).reshape(rows, 4, 4 * size, count).swapaxes(1, 2).reshape(rows, 4 * size, -1)
    overlaps = (seen @ (kept * inverse)).reshape(rows, 16, size, count) * bond[:, None, :, None]
    turned = gate.reshape(-1, 4, 4, 4, 4).transpose(0, 4, 2, 1, 3).reshape(-1, 16, 16)
    to_right = (turned @ overlaps.reshape(rows, 16, -1)).reshape(rows, 4, 4, size, count).swapaxes(2, 3)
    return (
        (left @ to_left).reshape(*large.shape[:-1], count),
        (right @ to_right.reshape(rows, 4 * size, -1)).reshape(*small.shape[:-1], count),
        values / np.linalg.norm(values, axis=1, keepdims=True),
    )


def _root(matrices: Floats) -> Floats:
    """Return matrices with the same Gram matrices, and no more rows than columns."""
    if matrices.shape[1] <= matrices.shape[2]:
        return matrices
    squares, vectors = np.linalg.eigh(matrices.swapaxes(1, 2) @ matrices)
    return np.asarray(np.sqrt(squares.clip(0))[:, :, None] * vectors.swapaxes(1, 2))
