"""Read an observable's strings on product states, 16 at a time, and run the tape back for the derivatives.

The adjoint of a node is its string's expectation at that point of the circuit. A block's derivative is then
Σ c_P dB[P, Q] ⟨Q⟩, over the strings P that went in and Q that came out. So one pass gives the derivatives by
all generators, however many there are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ..cones.generators import Ints
from ..dynamics import Floats
from .forward import GATES, HELD, SLOTS, STRINGS, Strings, occupied
from .matrices import ENTRIES, Matrices, build
from .vectors import SIZE, Singles, fma, full, load, lowest_bit, room, store, times

_NO_COEFFICIENT = 1e-6  # of a string that is there only for its reach


class Adjoints(NamedTuple):
    """Working memory. Each entry of a vector belongs to one reading.

    Attributes:
        bloch: By setting, qubit and code, the ideal prepared state.
        length: Of each qubit's real Bloch vector.
        prepared, ready: By slot and code, the ideal state, and the real one just before the first gate.
        by_ready: The derivatives by the latter.
        by_entry: Those by the entries of one block. `entries` has a bit for each one that is in use.
        gradient: Those by the values. `touched` counts and lists those in use, and `seen` marks them.
    """

    bloch: Singles
    length: Floats
    means: Singles
    prepared: Singles
    ready: Singles
    by_ready: Singles
    partial: Singles
    node: Singles
    by_entry: Singles
    entries: Ints
    gradient: Singles
    touched: Ints
    seen: NDArray[np.bool_]


def allocate(strings: Strings, bloch: Singles, length: Floats, num_values: int) -> Adjoints:
    by_entry, gradient = room(ENTRIES), room(num_values)
    by_entry[:] = gradient[:] = 0.0
    return Adjoints(
        bloch,
        length,
        means=room(1),
        prepared=room(4 * SLOTS),
        ready=room(4 * SLOTS),
        by_ready=room(4 * SLOTS),
        partial=room(SLOTS + 1),
        node=room(len(strings.in_word)),
        by_entry=by_entry,
        entries=np.zeros(SIZE, np.int64),
        gradient=gradient,
        touched=np.zeros(num_values + 2, np.int64),
        seen=np.zeros(num_values, dtype=bool),
    )


@kernel(_nrt=False)
def read(strings: Strings, matrices: Matrices, adjoints: Adjoints, settings: Ints, taped: bool) -> None:
    """Fill `means` for up to 16 settings, and with a tape `gradient` too."""
    _prepare(strings, matrices, adjoints, settings)
    ready, total = adjoints.ready, full(0.0)
    for i in range(strings.counts[STRINGS]):
        word, value = strings.word[i], full(1.0)
        bits = occupied(word)
        while bits:
            shift = lowest_bit(bits)
            bits &= bits - 1
            value = times(value, load(ready, 2 * shift + (word >> shift & 3)))
        total = fma(strings.coefficient[i], value, total)
        if taped:
            store(adjoints.node, strings.node[i], value)
    store(adjoints.means, 0, total)
    if not taped:
        return
    for k in range(1, adjoints.touched[0] + 1):
        store(adjoints.gradient, adjoints.touched[k], 0.0)
        adjoints.seen[adjoints.touched[k]] = False
    adjoints.touched[0] = 0
    _by_states(strings, adjoints)
    _through_first_blocks(strings, matrices, adjoints)
    for gate in range(strings.counts[GATES] - 1, -1, -1):
        _through_gate(strings, matrices, adjoints, gate)


@kernel(_nrt=False)
def _prepare(strings: Strings, matrices: Matrices, adjoints: Adjoints, settings: Ints) -> None:
    held = strings.counts[HELD]
    while held:
        base = 2 * lowest_bit(held)
        held &= held - 1
        qubit = strings.qubit[base // 4]
        block = matrices.circuit.first[qubit]
        if not matrices.built[block]:
            build(matrices, block)
        for code in range(4):
            store(adjoints.by_ready, base + code, 0.0)
            store(adjoints.prepared, base + code, 0.0)
            for lane in range(len(settings)):
                adjoints.prepared[(base + code) * SIZE + lane] = adjoints.bloch[settings[lane], qubit, code]
        for code in range(1, 4):
            row = block * ENTRIES + code * SIZE
            value = full(matrices.matrix[row])
            for other in range(1, 4):
                factor = adjoints.length[qubit] * matrices.matrix[row + other]
                value = fma(factor, load(adjoints.prepared, base + other), value)
            store(adjoints.ready, base + code, value)


@kernel(_nrt=False)
def _by_states(strings: Strings, adjoints: Adjoints) -> None:
    """Differentiate each string's product by each of its factors: those before it, times those after it."""
    ready, by_ready, partial = adjoints.ready, adjoints.by_ready, adjoints.partial
    places = adjoints.touched  # It is empty now, and longer than any string.
    for i in range(strings.counts[STRINGS]):
        if abs(strings.coefficient[i]) < _NO_COEFFICIENT:
            continue
        word, value, count = strings.word[i], full(strings.coefficient[i]), 0
        bits = occupied(word)
        while bits:
            shift = lowest_bit(bits)
            bits &= bits - 1
            count += 1
            places[count] = at = 2 * shift + (word >> shift & 3)
            store(partial, count, value)
            value = times(value, load(ready, at))
        value = full(1.0)
        for k in range(count, 0, -1):
            store(by_ready, places[k], fma(value, load(partial, k), load(by_ready, places[k])))
            value = times(value, load(ready, places[k]))


@kernel(_nrt=False)
def _through_first_blocks(strings: Strings, matrices: Matrices, adjoints: Adjoints) -> None:
    held = strings.counts[HELD]
    while held:
        base = 2 * lowest_bit(held)
        held &= held - 1
        qubit = strings.qubit[base // 4]
        block, by_error = matrices.circuit.first[qubit], full(0.0)
        for code in range(1, 4):
            adjoints.entries[code] = 0b1111
            for other in range(4):
                entry = code * SIZE + other
                both = times(load(adjoints.by_ready, base + code), load(adjoints.prepared, base + other))
                store(adjoints.by_entry, entry, times(adjoints.length[qubit] if other else 1.0, both))
                if other:
                    by_error = fma(-2 * matrices.matrix[block * ENTRIES + entry], both, by_error)
        _collect(matrices, adjoints, block)
        value = len(matrices.slot) + qubit
        adjoints.touched[0] += 1
        adjoints.touched[adjoints.touched[0]] = value
        store(adjoints.gradient, value, by_error)


@kernel(_nrt=False)
def _through_gate(strings: Strings, matrices: Matrices, adjoints: Adjoints, gate: int) -> None:
    block, node, by_entry = strings.gate_block[gate], adjoints.node, adjoints.by_entry
    for signed in range(strings.gate_input[gate], strings.gate_input[gate + 1]):
        i = np.uint64(signed)
        code, group, value = strings.in_word[i], np.uint64(strings.in_group[i]), strings.in_coefficient[i]
        bits, out, total = np.int64(strings.out_bits[group]), np.int64(strings.out_node[group]), full(0.0)
        counts = abs(value) >= _NO_COEFFICIENT
        adjoints.entries[np.uint64(code)] |= bits * counts
        while bits:
            entry = code * SIZE + lowest_bit(bits)
            bits &= bits - 1
            later = load(node, out)
            out += 1
            total = fma(matrices.matrix[np.uint64(block * ENTRIES + entry)], later, total)
            if counts:
                store(by_entry, entry, fma(value, later, load(by_entry, entry)))
        store(node, strings.in_node[i], total)
    _collect(matrices, adjoints, block)


@kernel(_nrt=False)
def _collect(matrices: Matrices, adjoints: Adjoints, block: int) -> None:
    """Turn the derivatives by a block's entries into those by its generators, and clear them."""
    start, gradient, touched, seen = matrices.start[block], adjoints.gradient, adjoints.touched, adjoints.seen
    count = touched[0]
    for code in range(1, SIZE):
        bits, adjoints.entries[code] = adjoints.entries[code], 0
        while bits:
            entry = code * SIZE + lowest_bit(bits)
            bits &= bits - 1
            value = load(adjoints.by_entry, entry)
            store(adjoints.by_entry, entry, 0.0)
            for signed in range(start[entry], start[entry + 1]):
                at = np.uint64(signed)
                generator = np.uint32(matrices.generator[at])
                store(gradient, generator, fma(matrices.slope[at], value, load(gradient, generator)))
                touched[np.uint64(count + 1)] = generator
                count += not seen[generator]
                seen[generator] = True
    touched[0] = count
