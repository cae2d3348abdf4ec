"""The whole density matrix of a few qubits, by its Pauli expectations.

A qubit's `outcomes` are two rows, which map its ⟨I⟩, ⟨X⟩, ⟨Y⟩, ⟨Z⟩ to the chances of reading 0 and 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .channels import Block, Floats

Bits = NDArray[np.uint8]


def sample_whole(
    starts: Floats, blocks: Sequence[Block], outcomes: Floats, shots: int, rng: np.random.Generator
) -> Bits:
    """Return bits by binding, shot and qubit. `starts` and `outcomes` go by binding and qubit."""
    drawn = np.array([rng.choice(len(row), shots, p=row) for row in whole_chances(starts, blocks, outcomes)])
    return (drawn[..., None] >> np.arange(starts.shape[1])[::-1] & 1).astype(np.uint8)


def whole_chances(starts: Floats, blocks: Sequence[Block], outcomes: Floats) -> Floats:
    """Return the chance of each outcome by binding. The first qubit is the most significant."""
    size, width = starts.shape[:2]
    state = np.ones((size, 1))
    for qubit in range(width):
        state = (state[:, :, None] * starts[:, qubit, None, :]).reshape(size, -1)
    state = state.reshape(size, *[4] * width)
    for (first, second), matrix in blocks:
        state = np.tensordot(state, matrix.reshape(4, 4, 4, 4), ([first + 1, second + 1], [2, 3]))
        state = np.moveaxis(state, [-2, -1], [first + 1, second + 1])
    for qubit in range(width):
        state = outcomes[:, qubit, None] @ state.reshape(size, 2**qubit, 4, -1)
    chances = state.reshape(size, -1).clip(0)
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
