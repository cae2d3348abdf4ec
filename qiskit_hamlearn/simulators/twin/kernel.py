"""Quantum-jump trajectories for Z, ZZ, relaxation, thermal excitation and dephasing.

With n the excitation of a qubit, H = Σ a n + Σ b n n′. Populations then evolve on their own, so the
jump times of a wait can be drawn from a basis state drawn from |ψ|². Given those times, the wait
multiplies each amplitude by a number, and leaves each qubit that jumped in a known state.

A qubit that is put in superposition at most once never interferes, and is carried as one bit. The
others form clusters of neighbours, each with a state vector of its own. A weak coupling joins no
clusters: each feels the other's drawn basis state, which is right to first order in b t.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...compiled import kernel

_compiled = kernel(error_model="numpy")

# A pulse that mixes less, as a slightly wrong X does, flips a bit by chance. Many of them add up to a gate.
_FLAWED_PULSE = 0.02


class Physics(NamedTuple):
    """A device, per second. The couplings b are a symmetric matrix in compressed rows."""

    energies: NDArray[np.float64]
    starts: NDArray[np.int64]
    neighbours: NDArray[np.int64]
    couplings: NDArray[np.float64]
    weak: NDArray[np.bool_]
    relaxation: NDArray[np.float64]
    excitation: NDArray[np.float64]
    dephasing: NDArray[np.float64]


def find_clusters(gates: NDArray[np.complex128], physics: Physics, *, flawed: bool) -> NDArray[np.int64]:
    """Return for each binding and qubit the number of its cluster, or -1 for a plain bit."""
    mixing = np.abs(gates[..., 0, 0] * gates[..., 0, 1])
    counts = np.where(mixing > _FLAWED_PULSE, 1, mixing / (2 * _FLAWED_PULSE)) if flawed else mixing > 1e-9
    coherent = counts.sum(axis=1) >= 2
    rows = np.repeat(np.arange(len(physics.energies)), np.diff(physics.starts))[~physics.weak]
    columns = physics.neighbours[~physics.weak]
    binding, pair = np.nonzero(coherent[:, rows] & coherent[:, columns])
    ends = [binding * coherent.shape[1] + side[pair] for side in (rows, columns)]
    graph = csr_array((np.ones(len(pair)), tuple(ends)), shape=(coherent.size, coherent.size))
    labels = connected_components(graph, directed=False)[1].reshape(coherent.shape)
    return np.where(coherent, labels, -1).astype(np.int64)


@_compiled
def run_shots(physics: Any, gates: Any, waits: Any, labels: Any, starts: Any, shifts: Any, rng: Any) -> Any:
    """Return the (shot, qubit) bits of one binding, before readout errors.

    Each shot begins in its row of the bits `starts`, and has its row of `shifts` added to the energies.
    """
    members, first, offsets, place = _layout(labels)
    width, count = len(labels), len(first) - 1
    states, factors = np.empty(offsets[-1], np.complex128), np.empty(offsets[-1], np.complex128)
    bits, before = starts.copy(), np.empty(width, np.uint8)
    dwell, jumped = np.empty(width), np.empty(width, np.bool_)
    for shot in range(len(bits)):
        excited = bits[shot]
        states[:] = 0
        for cluster in range(count):
            states[offsets[cluster] + _index(members[first[cluster] : first[cluster + 1]], excited)] = 1
        for moment in range(len(gates)):
            for qubit in range(width):
                if place[qubit] < 0:
                    entry = gates[moment, qubit, 1, excited[qubit]]
                    excited[qubit] = rng.random() < entry.real**2 + entry.imag**2
            for cluster in range(count):
                state = states[offsets[cluster] : offsets[cluster + 1]]
                _rotate_and_draw(
                    state, members[first[cluster] : first[cluster + 1]], gates[moment], excited, rng
                )
            if moment == len(waits):
                break
            wait = waits[moment]
            before[:] = excited
            _draw_jumps(physics, wait, excited, dwell, jumped, rng)
            for cluster in range(count):
                state = states[offsets[cluster] : offsets[cluster + 1]]
                qubits = members[first[cluster] : first[cluster + 1]]
                _fill_factors(factors, qubits, physics, shifts[shot], labels, place, dwell, jumped, wait, rng)
                _wait(state, factors, _index(qubits, jumped), _index(qubits, before), _index(qubits, excited))
    return bits


@_compiled
def _index(qubits: Any, bits: Any) -> int:
    """Return the basis state of a cluster in which its qubits have these bits."""
    index = 0
    for bit, qubit in enumerate(qubits):
        if bits[qubit]:
            index |= 1 << bit
    return index


@_compiled
def _draw_jumps(physics: Any, wait: float, excited: Any, dwell: Any, jumped: Any, rng: Any) -> None:
    """Let the bits `excited` jump during a wait. Note which did, and how long each dwelt in |1⟩."""
    for qubit in range(len(excited)):
        left = wait
        dwell[qubit] = 0.0
        jumped[qubit] = False
        while True:
            rate = physics.relaxation[qubit] if excited[qubit] else physics.excitation[qubit]
            stay = min(left, rng.standard_exponential() / rate) if rate else left
            dwell[qubit] += stay * excited[qubit]
            if stay == left:
                break
            left -= stay
            excited[qubit] ^= 1
            jumped[qubit] = True


@_compiled
def _layout(labels: Any) -> Any:
    """Return the clusters' qubits, each cluster's start in them and in the states, and each qubit's bit."""
    members, place = np.empty(len(labels), np.int64), np.full(len(labels), -1)
    first, offsets = np.zeros(len(labels) + 1, np.int64), np.zeros(len(labels) + 1, np.int64)
    count = 0
    for leader in range(len(labels)):
        if labels[leader] < 0 or place[leader] >= 0:
            continue
        size = 0
        for qubit in range(leader, len(labels)):
            if labels[qubit] == labels[leader]:
                members[first[count] + size], place[qubit] = qubit, size
                size += 1
        first[count + 1], offsets[count + 1] = first[count] + size, offsets[count] + (1 << size)
        count += 1
    return members, first[: count + 1], offsets[: count + 1], place


@_compiled
def _rotate_and_draw(state: Any, qubits: Any, gates: Any, excited: Any, rng: Any) -> None:
    """Apply a moment's gates, and draw a basis state into `excited` without disturbing the state."""
    for bit, qubit in enumerate(qubits):
        for low in range(len(state)):
            if not (low >> bit) & 1:
                zero, one = state[low], state[low | 1 << bit]
                state[low] = gates[qubit, 0, 0] * zero + gates[qubit, 0, 1] * one
                state[low | 1 << bit] = gates[qubit, 1, 0] * zero + gates[qubit, 1, 1] * one
    left, drawn = rng.random(), 0
    for index in range(len(state)):
        weight = state[index].real ** 2 + state[index].imag ** 2
        if weight > 0 and left >= 0:
            left, drawn = left - weight, index
    for bit, qubit in enumerate(qubits):
        excited[qubit] = (drawn >> bit) & 1


@_compiled
def _fill_factors(
    factors: Any,
    qubits: Any,
    physics: Any,
    shifts: Any,
    labels: Any,
    place: Any,
    dwell: Any,
    jumped: Any,
    wait: float,
    rng: Any,
) -> None:
    """Find what the wait multiplies each amplitude by, given the jumps."""
    factors[0] = 1
    for bit, qubit in enumerate(qubits):
        half = 1 << bit
        phase = (physics.energies[qubit] + shifts[qubit]) * wait
        if 2 * rng.random() < -np.expm1(-physics.dephasing[qubit] * wait):
            phase += np.pi
        for index in range(half):
            factors[half + index] = factors[index]
        if jumped[qubit]:  # Its state is known, so its own phase is a global one.
            continue
        for edge in range(physics.starts[qubit], physics.starts[qubit + 1]):
            other = physics.neighbours[edge]
            if labels[other] != labels[qubit] or jumped[other]:
                phase += physics.couplings[edge] * dwell[other]
            elif place[other] < bit:
                turn = np.exp(-1j * physics.couplings[edge] * wait)
                for index in range(half):
                    if (index >> place[other]) & 1:
                        factors[half + index] *= turn
        own = np.exp(-1j * phase - (physics.relaxation[qubit] - physics.excitation[qubit]) * wait / 2)
        for index in range(half):
            factors[half + index] *= own


@_compiled
def _wait(state: Any, factors: Any, jumped: int, before: int, after: int) -> None:
    """Apply the factors, and take the bits in the mask `jumped` from their values `before` to `after`."""
    norm = 0.0
    for index in range(len(state)):
        factors[index] *= state[index]
    for index in range(len(state)):
        source = (index & ~jumped) | (before & jumped)
        state[index] = 0 if (index ^ after) & jumped else factors[source]
        norm += state[index].real ** 2 + state[index].imag ** 2
    scale = 1 / np.sqrt(norm)
    for index in range(len(state)):
        state[index] *= scale
