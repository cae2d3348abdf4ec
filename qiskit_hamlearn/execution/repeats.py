"""Noticing a sampler that replays its random numbers, which makes error bars false."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from .tasks import Task

REPEATED_NOISE = (
    "The sampler repeats its shot noise from one circuit to the next, as one does that restarts a fixed "
    "seed. The error bars assume independent shots, and cannot be trusted. Remove the sampler's seed, or "
    "give each circuit its own."
)
# The warning discredits every error bar, so it must almost never fire on independent shots.
_FALSE_ALARM = 1e-7
# The test looks at no more than so many qubits, pairs of shots, circuits in a job, and jobs.
_QUBITS, _PAIRS, _CIRCUITS, _TASKS = 6, 512, 256, 64


def repeats_noise(bits: NDArray[np.uint8], tasks: Sequence[Task], read: NDArray[np.intp]) -> bool:
    """Tell whether shots with the same number go the same way in different circuits.

    The difference of two successive outcomes is as often +1 as −1, whatever the state, and slow drift
    cancels in it. Summed over independent circuits, n such signs have a square of n on average.
    """
    qubits = read[np.unique(np.linspace(0, len(read) - 1, _QUBITS).astype(int))]
    # Aer lists its shots from the last drawn to the first.
    return any(_agree(bits, tasks, qubits, backward=backward) for backward in (False, True))


def _agree(
    bits: NDArray[np.uint8], tasks: Sequence[Task], qubits: NDArray[np.intp], *, backward: bool
) -> bool:
    sums = np.zeros((_CIRCUITS, _PAIRS, len(qubits)), dtype=np.int32)
    counts = np.zeros_like(sums)
    for task in tasks[:_TASKS]:
        pairs = min(task.shots // 2, _PAIRS)
        order = np.arange(2 * pairs)
        shots = task.starts[:_CIRCUITS, None] + (task.shots - 1 - order if backward else order)
        outcomes = (bits[shots[..., None], qubits // 8] >> (qubits % 8).astype(np.uint8) & 1).astype(np.int8)
        signs = outcomes[:, ::2] - outcomes[:, 1::2]
        sums[: len(signs), :pairs] += signs
        counts[: len(signs), :pairs] += np.abs(signs)
    # A seed restarts either for each job, so that circuits in the same place agree, or for each circuit.
    return _too_alike(sums, counts) or _too_alike(sums.sum(axis=0)[None], counts.sum(axis=0)[None])


def _too_alike(sums: NDArray[np.int32], counts: NDArray[np.int32]) -> bool:
    shared = counts > 1
    chi2 = (shared * sums.astype(np.float32) ** 2 / np.maximum(counts, 1)).sum(axis=(0, 1), dtype=float)
    return bool((chdtrc(np.maximum(shared.sum(axis=(0, 1)), 1), chi2) < _FALSE_ALARM).any())
