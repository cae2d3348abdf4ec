"""Take an observable back through a circuit's blocks, as a list of Pauli strings with their coefficients.

Strings that differ only on a block's pair form a group, which the block maps to itself. Of the 16 strings
that come out of a group, those over the threshold stay. Where derivatives are wanted, each string also has a
reach: the largest amplitude that one path gives it in any derivative. It stays for that too, and every step
goes on a tape, for backward.py.

A string is a word with two bits for each of 32 slots. A qubit holds a slot while some string acts on it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ..cones.cone import FACTOR_PER_QUBIT, HEAVIEST, letter_bits
from ..cones.generators import Ints
from ..cones.lanes import popcount
from .matrices import Matrices, build
from .vectors import SIZE, Singles, above, fma, load, lowest_bit, peak, room, store, times

SLOTS = 32
LOW_BITS = 0x5555555555555555
STRINGS, NODES, INPUTS, GROUPS, GATES, HELD, WORK = range(7)

_TAPE_PER_STRING = 8
Places = NDArray[np.int32]


class Strings(NamedTuple):
    """Working memory, used again for each observable. A node is a string between two gates that touch it.

    Attributes:
        counts: How much of each kind is in use; the slots that are held; the strings touched so far.
        place, qubit: The shift of each qubit's slot or −1, and the qubit of each slot.
        word, coefficient, reach, node: The strings.
        in_word, in_coefficient, in_reach, in_node, in_group: Those that each gate took. On the tape,
            `in_word` holds the code on the pair.
        rest, sums, reaches: The groups of one gate. `table` is a hash table of them.
        out_bits, out_node: For each group, the codes that stayed, and the first of their nodes.
        gate_block, gate_input: For each gate on the tape, its block and its first input.
    """

    counts: Ints
    place: Ints
    qubit: Ints
    word: Ints
    coefficient: Singles
    reach: Singles
    node: Places
    in_word: Ints
    in_coefficient: Singles
    in_reach: Singles
    in_node: Places
    in_group: Places
    table: Places
    rest: Ints
    sums: Singles
    reaches: Singles
    out_bits: Places
    out_node: Places
    gate_block: Ints
    gate_input: Ints


def allocate(width: int, gates: int, max_strings: int) -> Strings:
    """Return room for the strings of a circuit with so many qubits and gates."""
    # A block may make a copy of a string that it did not touch, so there may be more than 4ⁿ.
    size = min(max_strings, 4 << 2 * min(width, SLOTS)) + SIZE
    tape = min(_TAPE_PER_STRING * max_strings, size * gates) + 2 * size
    return Strings(
        counts=np.zeros(7, np.int64),
        place=np.full(width, -1),
        qubit=np.zeros(SLOTS, np.int64),
        word=np.empty(size, np.int64),
        coefficient=np.empty(size, np.float32),
        reach=np.empty(size, np.float32),
        node=np.empty(size, np.int32),
        in_word=np.empty(tape, np.int64),
        in_coefficient=np.empty(tape, np.float32),
        in_reach=np.empty(tape, np.float32),
        in_node=np.empty(tape, np.int32),
        in_group=np.empty(tape, np.int32),
        table=np.empty(4 * size, np.int32),
        rest=np.empty(size, np.int64),
        sums=room(size),
        reaches=room(size),
        out_bits=np.empty(tape, np.int32),
        out_node=np.empty(tape, np.int32),
        gate_block=np.empty(gates + 1, np.int64),
        gate_input=np.empty(gates + 1, np.int64),
    )


def limits_for(threshold: float) -> Singles:
    """Return the least amplitude of a string, by its weight outside a pair and its code on the pair."""
    codes = np.arange(SIZE)
    weights = np.arange(SLOTS + 1)[:, None] + (codes % 4 > 0) + (codes > 3)
    return np.asarray(threshold * FACTOR_PER_QUBIT ** weights.clip(1, HEAVIEST), dtype=np.float32).ravel()


@kernel(inline="always")
def occupied(word: int) -> int:
    """Return the low bit of each slot in which a string acts."""
    return (word | word >> 1) & LOW_BITS


@kernel(_nrt=False)
def _hold(strings: Strings, qubit: int) -> bool:
    """Give a qubit a slot, unless it has one. Return False if none is free."""
    if strings.place[qubit] < 0:
        free = LOW_BITS & ~strings.counts[HELD]
        if not free:
            return False
        strings.counts[HELD] |= free & -free
        strings.place[qubit] = lowest_bit(free)
        strings.qubit[strings.place[qubit] // 2] = qubit
    return True


@kernel(_nrt=False)
def _release(strings: Strings, needed: int) -> None:
    idle = strings.counts[HELD] & ~needed
    strings.counts[HELD] &= needed
    while idle:
        strings.place[strings.qubit[lowest_bit(idle) // 2]] = -1
        idle &= idle - 1


@kernel(_nrt=False)
def evolve(
    strings: Strings, matrices: Matrices, qubits: Ints, letters: Ints, limits: Singles, taped: bool
) -> bool:
    """Fill `strings` with an observable as it is before the first gate. Return False if they do not fit."""
    circuit, counts, place = matrices.circuit, strings.counts, strings.place
    _release(strings, 0)
    counts[:HELD] = 0
    counts[STRINGS] = counts[NODES] = 1
    strings.word[0], strings.coefficient[0], strings.reach[0], strings.node[0] = 0, 1.0, 0.0, 0
    for k in range(len(qubits)):
        if not _hold(strings, qubits[k]):
            return False
        x, z = letter_bits(letters[k])
        strings.word[0] |= (x | z << 1) << place[qubits[k]]
    for gate in range(len(circuit.block) - 1, -1, -1):
        low, high, block = circuit.low[gate], circuit.high[gate], circuit.block[gate]
        if place[low] < 0 and place[high] < 0:
            continue
        if not matrices.built[block]:
            build(matrices, block)
        fits = counts[STRINGS] + max(counts[INPUTS], counts[NODES]) < len(strings.in_word) - len(strings.word)
        if not (fits and _hold(strings, low) and _hold(strings, high)):
            return False
        if not _apply(strings, matrices, block, place[low], place[high], limits, taped):
            return False
    strings.gate_input[counts[GATES]] = counts[INPUTS]
    return True


@kernel(_nrt=False)
def _apply(
    strings: Strings, matrices: Matrices, block: int, low: int, high: int, limits: Singles, taped: bool
) -> bool:
    """Apply a block on the slots with these shifts. Unsigned indices spare numba a test of their sign."""
    word, coefficient, reach, node = strings.word, strings.coefficient, strings.reach, strings.node
    counts, table, rest, sums, reaches = (
        strings.counts,
        strings.table,
        strings.rest,
        strings.sums,
        strings.reaches,
    )
    pair, first, first_group = 3 << low | 3 << high, counts[INPUTS], counts[GROUPS]

    # Each string is written to both lists, and one of them moves on: a branch would often be mispredicted.
    kept, last, union = 0, first, 0
    for i in range(counts[STRINGS]):
        own, here, there = word[i], np.uint64(kept), np.uint64(last)
        word[here] = strings.in_word[there] = own
        coefficient[here] = strings.in_coefficient[there] = coefficient[i]
        if taped:
            reach[here] = strings.in_reach[there] = reach[i]
            node[here] = strings.in_node[there] = node[i]
        touched = 1 if own & pair else 0
        union |= own & (touched - 1)
        kept, last = kept + 1 - touched, last + touched

    size = 4
    while size < 2 * (last - first):
        size *= 2
    table[:size] = -1
    groups = 0
    for signed in range(first, last):
        j = np.uint64(signed)
        own, value = strings.in_word[j], strings.in_coefficient[j]
        code, others = (own >> low & 3) | (own >> high & 3) << 2, own & ~pair
        at = np.uint64(((others ^ others >> 29) * 0x2545F4914F6CDD1D >> 40) & (size - 1))
        while table[at] >= 0 and rest[np.uint64(table[at])] != others:
            at = np.uint64((np.int64(at) + 1) & (size - 1))
        if table[at] < 0:
            table[at], rest[np.uint64(groups)] = groups, others
            store(sums, groups, 0.0)
            if taped:
                store(reaches, groups, 0.0)
            groups += 1
        group, row = int(table[at]), load(matrices.matrix, block * SIZE + code)
        store(sums, group, fma(value, row, load(sums, group)))
        if taped:
            passed = peak(load(reaches, group), times(strings.in_reach[j], row))
            store(reaches, group, peak(passed, times(value, load(matrices.reach, block * SIZE + code))))
            strings.in_word[j], strings.in_group[j] = code, first_group + group

    nodes = counts[NODES]
    for group in range(groups):
        others = rest[group]
        least = load(limits, popcount(occupied(others)))
        bits = above(load(sums, group), least)
        if taped:
            bits |= above(load(reaches, group), least)
            strings.out_bits[first_group + group], strings.out_node[first_group + group] = bits, nodes
        if kept + SIZE > len(word):
            return False
        while bits:
            code = lowest_bit(bits)
            bits &= bits - 1
            here, there = np.uint64(kept), np.uint64(group * SIZE + code)
            word[here] = own = others | (code & 3) << low | (code >> 2) << high
            coefficient[here] = sums[there]
            if taped:
                reach[here], node[here] = reaches[there], nodes
                nodes += 1
            union |= own
            kept += 1

    counts[STRINGS] = kept
    counts[WORK] += last - first + SIZE
    if taped:
        strings.gate_block[counts[GATES]], strings.gate_input[counts[GATES]] = block, first
        counts[NODES], counts[INPUTS], counts[GROUPS] = nodes, last, first_group + groups
        counts[GATES] += 1
    _release(strings, occupied(union))
    return True
