"""The inner loops. A block holds states and their derivatives, as `block[component, state, lane]`.

Lane 0 is the state x, and lane k its derivative along a direction. With dx/dt = A x, that one obeys
d(∂x)/dt = A ∂x + (∂A) x.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ..cones.lanes import popcount
from ..dynamics import Floats
from ..table import Ints

Indices = NDArray[np.uint32]  # unsigned, which spares numba its test for negative ones


class Matrix(NamedTuple):
    """A sparse matrix in the CSR format."""

    start: Ints
    column: Indices
    value: Floats


class Sources(NamedTuple):
    """The entries of ∂A for all lanes, sorted by row."""

    lane: Indices
    row: Indices
    column: Indices
    value: Floats


@kernel(fastmath=True)
def add_sources(sources: Sources, factor: float, block: Floats, result: Floats) -> None:
    """Add `factor` (∂A) x to the derivatives in `result`."""
    if block.shape[2] == 1:
        return
    states = block[:, :, 0].copy()
    for at in range(len(sources.value)):
        value = factor * sources.value[at]
        row = sources.row[at]
        column = sources.column[at]
        lane = sources.lane[at]
        for state in range(block.shape[1]):
            result[row, state, lane] += value * states[column, state]


@kernel(fastmath=True)
def _add_product(matrix: Matrix, factor: float, block: Floats, result: Floats) -> None:
    """Add `factor` A to all lanes. Four entries go at once, so that a row is stored less often."""
    source = block.reshape(len(block), -1)
    target = result.reshape(len(block), -1)
    column = matrix.column
    value = matrix.value
    for row in range(len(source)):
        at = matrix.start[row]
        while at + 4 <= matrix.start[row + 1]:
            i, j, k, m = column[at], column[at + 1], column[at + 2], column[at + 3]
            a, b, c, d = value[at], value[at + 1], value[at + 2], value[at + 3]
            for n in range(source.shape[1]):
                target[row, n] += factor * (
                    a * source[i, n] + b * source[j, n] + c * source[k, n] + d * source[m, n]
                )
            at += 4
        for rest in range(at, matrix.start[row + 1]):
            i = column[rest]
            a = factor * value[rest]
            for n in range(source.shape[1]):
                target[row, n] += a * source[i, n]


@kernel(fastmath=True)
def chebyshev(
    matrix: Matrix, sources: Sources, block: Floats, scale: float, bessel: Floats, least: int, accuracy: float
) -> Floats:
    """Return (J₀ + 2 Σ J_k T_k) x, where T_{k+1} = 2 `scale` A T_k + T_{k−1}.

    The series ends past the order `least`, one term after the first that is under `accuracy`.
    """
    current = block.copy()
    previous = np.zeros_like(block)
    total = bessel[0] * block
    sums = total.reshape(-1)
    converged = False
    for order in range(1, len(bessel)):
        factor = scale if order == 1 else 2 * scale
        _add_product(matrix, factor, current, previous)
        add_sources(sources, factor, current, previous)
        current, previous = previous, current
        term = current.reshape(-1)
        weight = 2 * bessel[order]
        for at in range(len(sums)):
            sums[at] += weight * term[at]
        if converged:
            break
        if order > least and abs(weight) < accuracy:
            # Under dissipation the T_k grow.
            largest = 0.0
            for at in range(0, len(term), block.shape[2]):
                largest = max(largest, abs(term[at]))
            converged = abs(weight) * largest < accuracy
    return total


@kernel(fastmath=True)
def expectations(
    block: Floats, strings: Ints, partners: NDArray[np.int32], masks: Ints, state: Ints, pauli: Ints
) -> Floats:
    """Return ⟨ψ|Q|ψ⟩ and its derivatives 2 Re ⟨Qψ|∂ψ⟩, for each pair of a `state` and a `pauli`.

    The components are the real and imaginary part of each amplitude. A Pauli's row of `masks` holds its row
    of `partners`, its mask z, and its number of Ys: Q|s⟩ = i^Ys (−1)^(z·s) |partner of s⟩.
    """
    result = np.zeros((len(state), block.shape[2]))
    for entry in range(len(state)):
        column = state[entry]
        mask = masks[pauli[entry]]
        for place in range(len(strings)):
            partner = partners[mask[0], place]
            if partner < 0:
                continue
            sign = 1.0 - 2.0 * ((popcount(strings[place] & mask[1]) + (mask[2] >> 1)) & 1)
            real = sign * block[2 * place, column, 0]
            imag = sign * block[2 * place + 1, column, 0]
            if mask[2] & 1:
                real, imag = -imag, real
            row = np.uint32(2 * partner)
            for lane in range(block.shape[2]):
                result[entry, lane] += real * block[row, column, lane] + imag * block[row + 1, column, lane]
    result[:, 1:] *= 2
    return result


@kernel(fastmath=True)
def add_overlaps(
    sources: Sources,
    lanes: Ints,
    weight: float,
    observables: Floats,
    states: Floats,
    observable: Ints,
    state: Ints,
    result: Floats,
) -> None:
    """Add `weight` oᵀ (∂A) x to each entry's derivatives. A vector is a row, and `lanes` have sources."""
    pulled = np.zeros((result.shape[1], states.shape[1]))
    for entry in range(len(state)):
        if entry == 0 or observable[entry] != observable[entry - 1]:
            vector = observables[observable[entry]]
            for lane in lanes:
                pulled[lane] = 0.0
            for at in range(len(sources.value)):
                pulled[sources.lane[at], sources.column[at]] += sources.value[at] * vector[sources.row[at]]
        column = state[entry]
        for lane in lanes:
            overlap = 0.0
            for component in range(states.shape[1]):
                overlap += pulled[lane, component] * states[column, component]
            result[entry, lane] += weight * overlap
