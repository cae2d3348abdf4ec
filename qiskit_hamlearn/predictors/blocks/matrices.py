"""The 16 × 16 matrix of each block, and its derivatives, computed when a light cone first needs them.

An observable is a row of Pauli coefficients, so a block is B = F_last ⋯ F_first. A factor's derivative is
taken as F^½ G F^½, which is exact where its generators commute, and else of second order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ..cones.generators import Ints
from ..dynamics import Floats
from .fusion import Circuit, Factors
from .vectors import SIZE, Singles, above, fma, full, load, lowest_bit, peak, room, store, times

ENTRIES = SIZE * SIZE

_LARGEST_NORM = 0.25  # of an exponent whose Taylor series is summed; a larger one is halved, and squared
_ROUNDING = 3e-8
_SUM, _TEMPORARY, _OTHER, _RUNNING, _STACK = range(5)  # the matrices of the scratch space


class Matrices(NamedTuple):
    """The blocks of one circuit at some values.

    Attributes:
        values: Those of the generators, and then 1.
        learned: Whether derivatives are wanted, by generator, and then False.
        cut: The share of a derivative's largest entry under which others are left out.
        reach: For each entry, the most that it holds of any derivative's largest entry.
        start: By block and entry, cuts `generator` and `slope` into runs: the entry's derivatives.
        used: How much of those two is filled.
        slot, present, derivatives, scratch: Working memory.
    """

    factors: Factors
    circuit: Circuit
    values: Floats
    learned: NDArray[np.bool_]
    cut: float
    built: NDArray[np.bool_]
    matrix: Singles
    reach: Singles
    start: NDArray[np.int32]
    generator: NDArray[np.int32]
    slope: Singles
    used: Ints
    slot: Ints
    present: Ints
    derivatives: Singles
    scratch: Singles


def unbuilt(
    factors: Factors, circuit: Circuit, values: Floats, learned: NDArray[np.bool_], cut: float
) -> Matrices:
    """Return the room for a circuit's blocks."""
    count = len(circuit.start) - 1
    before = np.append(0, np.diff(factors.start)[circuit.factor].cumsum())[circuit.start]
    generators = np.minimum(np.diff(before), learned.sum())
    return Matrices(
        factors,
        circuit,
        np.append(values[: len(learned)], 1.0),
        np.append(learned, False),
        float(cut),
        built=np.zeros(count, dtype=bool),
        matrix=room(count * SIZE),
        reach=room(count * SIZE),
        start=np.zeros((count, ENTRIES + 2), np.int32),
        generator=np.empty(ENTRIES * generators.sum(), np.int32),
        slope=np.empty(ENTRIES * generators.sum(), np.float32),
        used=np.zeros(1, np.int64),
        slot=np.full(len(learned), -1),
        present=np.empty(generators.max(), np.int64),
        derivatives=room(SIZE * generators.max()),
        scratch=room(SIZE * (_STACK + 2 * np.diff(circuit.start).max())),
    )


@kernel(_nrt=False)
def _multiply(into: Singles, at: int, left: Singles, i: int, right: Singles, j: int, keep: float) -> None:
    """into[at] = left[i] right[j] + keep · into[at], for matrices. `into[at]` is neither of the others."""
    for row in range(SIZE):
        total = times(keep, load(into, at * SIZE + row)) if keep else full(0.0)
        for k in range(SIZE):
            total = fma(left[np.uint64(i * ENTRIES + row * SIZE + k)], load(right, j * SIZE + k), total)
        store(into, at * SIZE + row, total)


@kernel(_nrt=False)
def _set(into: Singles, at: int, source: Singles, i: int, factor: float, diagonal: float) -> None:
    """into[at] = factor · source[i] + diagonal · 1"""
    for row in range(SIZE):
        store(into, at * SIZE + row, times(factor, load(source, i * SIZE + row)) if factor else full(0.0))
    for row in range(SIZE if diagonal else 0):
        into[at * ENTRIES + row * (SIZE + 1)] += diagonal


@kernel(_nrt=False)
def _root(matrices: Matrices, item: int, at: int) -> None:
    """Put F^½ of one of the circuit's factors into the scratch space."""
    factors, circuit, scratch = matrices.factors, matrices.circuit, matrices.scratch
    _set(scratch, _SUM, scratch, 0, 0.0, 0.0)
    norm = 0.0
    for entry in range(factors.start[circuit.factor[item]], factors.start[circuit.factor[item] + 1]):
        angle = factors.weight[entry] * circuit.duration[item] * matrices.values[factors.generator[entry]] / 2
        norm += factors.norm[factors.kind[entry]] * abs(angle)
        for row in range(SIZE):
            own = load(factors.matrices, (factors.kind[entry] + circuit.side[item]) * SIZE + row)
            store(scratch, _SUM * SIZE + row, fma(angle, own, load(scratch, _SUM * SIZE + row)))
    halvings, scale = 0, 1.0
    while norm * scale > _LARGEST_NORM and halvings < 64:
        halvings, scale = halvings + 1, scale / 2
    order, rest = 1, (norm * scale) ** 2 / 2
    while rest > _ROUNDING and order < 8:
        order += 1
        rest *= norm * scale / (order + 1)
    _set(scratch, at, scratch, _SUM, scale / order, 1.0)
    for k in range(order - 1, 0, -1):
        _multiply(scratch, _TEMPORARY, scratch, _SUM, scratch, at, 0.0)
        _set(scratch, at, scratch, _TEMPORARY, scale / k, 1.0)
    for _ in range(halvings):
        _multiply(scratch, _TEMPORARY, scratch, at, scratch, at, 0.0)
        _set(scratch, at, scratch, _TEMPORARY, 1.0, 0.0)


@kernel(_nrt=False)
def build(matrices: Matrices, block: int) -> None:
    """Compute a block. The stack holds each factor's root, and that times all the earlier factors."""
    scratch, first = matrices.scratch, matrices.circuit.start[block]
    _set(scratch, _RUNNING, scratch, 0, 0.0, 1.0)
    for item in range(first, matrices.circuit.start[block + 1]):
        root = _STACK + 2 * (item - first)
        _root(matrices, item, root)
        _multiply(scratch, root + 1, scratch, root, scratch, _RUNNING, 0.0)
        _multiply(scratch, _RUNNING, scratch, root, scratch, root + 1, 0.0)
    _set(matrices.matrix, block, scratch, _RUNNING, 1.0, 0.0)
    if len(matrices.present):
        _list_derivatives(matrices, block, _differentiate(matrices, block))
    matrices.built[block] = True


@kernel(_nrt=False)
def _differentiate(matrices: Matrices, block: int) -> int:
    """Fill `derivatives` and `present`, and return the number of generators in them."""
    factors, circuit, scratch = matrices.factors, matrices.circuit, matrices.scratch
    first, count = circuit.start[block], 0
    _set(scratch, _RUNNING, scratch, 0, 0.0, 1.0)
    for item in range(circuit.start[block + 1] - 1, first - 1, -1):
        root = _STACK + 2 * (item - first)
        _multiply(scratch, _OTHER, scratch, _RUNNING, scratch, root, 0.0)
        _multiply(scratch, _RUNNING, scratch, _OTHER, scratch, root, 0.0)
        for entry in range(factors.start[circuit.factor[item]], factors.start[circuit.factor[item] + 1]):
            generator = factors.generator[entry]
            if not matrices.learned[generator]:
                continue
            known = matrices.slot[generator] >= 0
            if not known:
                matrices.slot[generator], matrices.present[count] = count, generator
                count += 1
            kind, weight = factors.kind[entry] + circuit.side[item], factors.weight[entry]
            _set(scratch, _SUM, factors.matrices, kind, weight * circuit.duration[item], 0.0)
            _multiply(scratch, _TEMPORARY, scratch, _SUM, scratch, root + 1, 0.0)
            _multiply(
                matrices.derivatives,
                matrices.slot[generator],
                scratch,
                _OTHER,
                scratch,
                _TEMPORARY,
                1.0 * known,
            )
    return count


@kernel(_nrt=False)
def _list_derivatives(matrices: Matrices, block: int, count: int) -> None:
    """Sort the derivatives' entries that matter by their place in the matrix: count them, and then copy."""
    derivatives, scratch, start = matrices.derivatives, matrices.scratch, matrices.start[block]
    _set(matrices.reach, block, scratch, 0, 0.0, 0.0)
    start[:] = 0
    start[0] = start[1] = matrices.used[0]
    for copying in range(2):
        for slot in range(count):
            sizes = full(0.0)
            for row in range(SIZE):
                sizes = peak(sizes, load(derivatives, slot * SIZE + row))
            store(scratch, 0, sizes)
            largest = 1e-30
            for lane in range(SIZE):
                largest = max(largest, scratch[lane])
            for row in range(SIZE):
                own, at = load(derivatives, slot * SIZE + row), block * SIZE + row
                store(matrices.reach, at, peak(load(matrices.reach, at), times(1 / largest, own)))
                bits = above(own, matrices.cut * largest)
                while bits:
                    entry = row * SIZE + lowest_bit(bits)
                    bits &= bits - 1
                    if copying:
                        matrices.generator[start[entry + 1]] = matrices.present[slot]
                        matrices.slope[start[entry + 1]] = derivatives[slot * ENTRIES + entry]
                    start[entry + 2 - copying] += 1
            matrices.slot[matrices.present[slot]] = -1
        for entry in range(0 if copying else ENTRIES):
            start[entry + 2] += start[entry + 1]
    matrices.used[0] = start[ENTRIES]
