"""Propagate observables and their sensitivities through a program, and read off predictions.

An observable's coefficients obey dc/dt = G c, with G = Σ w_g v_g G_g. Their sensitivities s_g = ∂c/∂v_g
obey ds_g/dt = G s_g + w_g G_g c. Both are summed as one Taylor series. A frontier string is expanded
as soon as its coefficient or its sensitivities pass the threshold, so the cone follows the values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ..dynamics import Floats
from .cone import (
    ACTIVE,
    COLUMNS,
    EDGES,
    FULL_OUTPUT,
    NODES,
    QUBITS,
    STATUS,
    Cone,
    expand,
    letter_bits,
    restart,
)
from .generators import Generators, Ints
from .lanes import LANES, add_lanes, popcount, square_lanes
from .program import EVOLVE, FLIP, READ, RESET, SAVE, SHIFT, Program

_MAX_ORDER = 60  # of a Taylor series; steps are short enough to need far fewer
# A Taylor term whose squared norm is under this share of the squared threshold is not searched for strings
# to expand. That saves a pass over the cone, and delays an expansion by one step at most.
_WORTH_A_SEARCH = 0.1


class Targets(NamedTuple):
    """Observables, and for each its rows in the order of the bodies."""

    factor_start: Ints
    qubit: Ints
    letter: Ints
    row_start: Ints
    row_setting: Ints
    row_body: Ints
    axes: NDArray[np.uint8]
    signs: NDArray[np.int8]
    tilted: Floats  # the prepared Bloch vectors, in place of those two; empty if none is tilted


class Output(NamedTuple):
    """Each row's mean and, in the CSR format, its derivatives.

    Sensitivities under `negligible` are left out.
    """

    means: Floats
    start: Ints
    column: NDArray[np.int32]
    derivative: Floats
    row: Floats
    by_qubit: Floats
    negligible: float


@kernel(_nrt=False)
def propagate(
    cone: Cone,
    generators: Generators,
    program: Program,
    targets: Targets,
    output: Output,
    observables: Ints,
    threshold: float,
    accuracy: float,
) -> int:
    """Run the observables in turn. Return how many were done before the cone's status was set."""
    width = len(cone.amplitude) // len(cone.x)
    for done, observable in enumerate(observables):
        first = targets.factor_start[observable]
        last = targets.factor_start[observable + 1]
        restart(cone, targets.qubit[first:last], targets.letter[first:last])
        row = targets.row_start[observable]
        end = targets.row_start[observable + 1]
        wanted = True
        for at, kind in enumerate(program.kind):
            argument = program.argument[at]
            size = cone.counts[NODES] * width
            if kind == RESET:
                wanted = targets.row_body[row] <= argument
                cone.amplitude[:size] = 0.0
                cone.amplitude[0] = 1.0
            elif not wanted:
                continue
            elif kind == EVOLVE:
                _evolve(cone, generators, program, argument, program.duration[at], threshold, accuracy)
            elif kind == FLIP:
                _flip(cone, program.flips[argument])
            elif kind == SHIFT:
                _shift(cone, generators, program, argument, threshold)
            elif kind == READ:
                while row < end and targets.row_body[row] == argument and not cone.counts[STATUS]:
                    _read(cone, program, targets, output, row)
                    row += 1
            elif kind == SAVE:
                _copy(cone.saved, cone.amplitude, size)
            else:
                _copy(cone.amplitude, cone.saved, size)
            if cone.counts[STATUS]:
                return done
            if row == end:
                break
    return len(observables)


@kernel(_nrt=False)
def _flip(cone: Cone, letters: Ints) -> None:
    """Conjugate by a Pauli layer, which negates the strings that anticommute with it."""
    width = len(cone.amplitude) // len(cone.x)
    x = z = 0
    for bit in range(cone.counts[QUBITS]):
        has_x, has_z = letter_bits(letters[cone.qubit[bit]])
        x |= has_x << bit
        z |= has_z << bit
    for node in range(cone.counts[NODES]):
        if popcount((x & cone.z[node]) ^ (z & cone.x[node])) & 1:
            for at in range(node * width, (node + 1) * width):
                cone.amplitude[at] = -cone.amplitude[at]


@kernel(_nrt=False)
def _copy(target: Floats, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@kernel(inline="always")
def _square(rows: Floats, node: int, width: int) -> float:
    size = rows[node] ** 2 if width == 1 else 0.0
    for lane in range(width // LANES):
        size += square_lanes(rows, node * width + lane * LANES)
    return size


@kernel(_nrt=False)
def _grow(cone: Cone, generators: Generators, threshold: float) -> None:
    """Expand the frontier strings that have passed the threshold."""
    amplitude = cone.amplitude
    limit = cone.limit
    width = len(amplitude) // len(cone.x)
    for node in range(cone.counts[NODES]):
        if limit[node] < np.inf:
            size = max(_square(amplitude, node, width), cone.path[node] ** 2)
            if size > threshold**2 * limit[node] and not cone.counts[STATUS]:
                expand(cone, generators, node, width > 1)


@kernel(_nrt=False)
def _apply(cone: Cone, program: Program, stage: int, factor: float, term: Floats, result: Floats) -> None:
    """Add `factor` times the time derivative of `term` to `result`."""
    strength = program.strength[stage]
    source = program.source[stage]
    edge = cone.edge
    edge_value = cone.edge_value
    width = len(cone.amplitude) // len(cone.x)
    # Unsigned indices spare numba its test for negative ones.
    if width == 1:
        for at in range(cone.counts[EDGES]):
            parent = np.uint32(edge[at, 0])
            child = np.uint32(edge[at, 1])
            rate = factor * strength[np.uint32(edge[at, 2])]
            result[child] += rate * edge_value[at, 0] * term[parent]
            result[parent] += rate * edge_value[at, 1] * term[child]
        return
    # G acts on the coefficient and on every sensitivity alike.
    columns = cone.counts[COLUMNS]
    for at in range(cone.counts[EDGES]):
        generator = np.uint32(edge[at, 2])
        if strength[generator] != 0.0:
            first = edge[at, 0] * width
            second = edge[at, 1] * width
            there = factor * edge_value[at, 0] * strength[generator]
            back = factor * edge_value[at, 1] * strength[generator]
            for lane in range(0, columns, LANES):
                add_lanes(result, second + lane, there, term, first + lane)
                add_lanes(result, first + lane, back, term, second + lane)
    # G_g c feeds s_g. It has a loop of its own: a lane load just after a single store to it would stall.
    for at in range(cone.counts[EDGES]):
        generator = np.uint32(edge[at, 2])
        if source[generator] != 0.0:
            first = edge[at, 0] * width
            second = edge[at, 1] * width
            column = cone.column[generator]
            rate = factor * source[generator]
            result[np.uint64(second + column)] += rate * edge_value[at, 0] * term[np.uint64(first)]
            result[np.uint64(first + column)] += rate * edge_value[at, 1] * term[np.uint64(second)]


@kernel(_nrt=False, fastmath=True)
def _accumulate(total: Floats, term: Floats, spent: Floats, size: int) -> float:
    """Add `term` to `total`, clear `spent`, and return the squared norm of `term`."""
    norm = 0.0
    for i in range(size):
        total[i] += term[i]
        norm += term[i] ** 2
        spent[i] = 0.0
    return norm


@kernel(_nrt=False)
def _evolve(
    cone: Cone,
    generators: Generators,
    program: Program,
    stage: int,
    duration: float,
    threshold: float,
    accuracy: float,
) -> None:
    """Apply exp(G t) = Σ (G t)ᵏ/k!, in steps. Each series ends with a term whose norm is under `accuracy`."""
    width = len(cone.amplitude) // len(cone.x)
    while duration != 0.0 and not cone.counts[STATUS]:
        _grow(cone, generators, threshold)
        rate = 0.0
        for qubit in cone.qubit[: cone.counts[QUBITS]]:
            rate = max(rate, program.max_rate[stage, qubit])
        step = duration / max(1.0, np.ceil(abs(duration) * rate / program.step_angle))
        duration -= step
        term = cone.term
        next_term = cone.next_term
        _copy(term, cone.amplitude, cone.counts[NODES] * width)
        for order in range(1, _MAX_ORDER):
            _apply(cone, program, stage, step / order, term, next_term)
            norm = _accumulate(cone.amplitude, next_term, term, cone.counts[NODES] * width)
            term, next_term = next_term, term
            if order == 1:
                for node in range(cone.counts[NODES]):
                    if cone.limit[node] < np.inf:
                        cone.path[node] += _square(term, node, width) ** 0.5
            if norm < accuracy**2:
                break
            if norm > _WORTH_A_SEARCH * threshold**2:
                _grow(cone, generators, threshold)
        term[: cone.counts[NODES] * width] = 0.0


@kernel(_nrt=False)
def _shift(cone: Cone, generators: Generators, program: Program, stage: int, threshold: float) -> None:
    """Set the derivative by the time offset to G c, which then evolves like any other."""
    width = len(cone.amplitude) // len(cone.x)
    if width > 1:
        _grow(cone, generators, threshold)
        unit = program.units[-1]
        _apply(cone, program, stage, unit, cone.amplitude, cone.term)
        for node in range(cone.counts[NODES]):
            cone.amplitude[node * width + 1] = cone.term[node * width]
        cone.term[: cone.counts[NODES] * width] = 0.0


@kernel(_nrt=False)
def _read(cone: Cone, program: Program, targets: Targets, output: Output, row: int) -> None:
    """Sum c_Q ⟨Q⟩ over the strings that agree with the row's preparation on all of their qubits."""
    setting = targets.row_setting[row]
    width = len(cone.amplitude) // len(cone.x)
    tilted = len(targets.tilted) > 0
    x = z = minus = 0
    for bit in range(cone.counts[QUBITS]):
        has_x, has_z = letter_bits(np.int64(targets.axes[setting, cone.qubit[bit]]))
        x |= has_x << bit
        z |= has_z << bit
        minus |= (1 if targets.signs[setting, cone.qubit[bit]] < 0 else 0) << bit
    output.row[:width] = 0.0
    output.by_qubit[: cone.counts[QUBITS]] = 0.0
    for node in range(cone.counts[NODES]):
        support = cone.x[node] | cone.z[node]
        if tilted:
            expectation = _on_tilted_state(cone, node, targets.tilted[setting])
        elif ((cone.x[node] ^ x) | (cone.z[node] ^ z)) & support:
            continue
        else:
            expectation = 1.0 - 2.0 * (popcount(support & minus) & 1)
        rest = support
        while rest:
            expectation *= program.bloch_length[cone.qubit[popcount((rest & -rest) - 1)]]
            rest &= rest - 1
        if width == 1:
            output.row[0] += expectation * cone.amplitude[node]
            continue
        for lane in range(0, cone.counts[COLUMNS], LANES):
            add_lanes(output.row, lane, expectation, cone.amplitude, node * width + lane)
        while support:
            output.by_qubit[popcount((support & -support) - 1)] += expectation * cone.amplitude[node * width]
            support &= support - 1
    output.means[row] = output.row[0]
    if width > 1:
        _write_derivatives(cone, program, output, row)


@kernel(_nrt=False)
def _on_tilted_state(cone: Cone, node: int, vectors: Floats) -> float:
    """Return a string's expectation: the product of its letters' components of the Bloch vectors."""
    expectation = 1.0
    for bit in range(cone.counts[QUBITS]):
        has_x = cone.x[node] >> bit & 1
        has_z = cone.z[node] >> bit & 1
        if has_x or has_z:
            expectation *= vectors[cone.qubit[bit], has_z + 1 - has_x]
    return expectation


@kernel(_nrt=False)
def _write_derivatives(cone: Cone, program: Program, output: Output, row: int) -> None:
    """Write a row's derivatives by the time offset, the generators and the preparation errors."""
    at = output.start[row]
    if at + cone.counts[COLUMNS] + cone.counts[QUBITS] > len(output.column):
        cone.counts[STATUS] |= FULL_OUTPUT
        return
    at = _write(program, output, at, len(program.units) - 1, output.row[1])
    for i in range(cone.counts[ACTIVE]):
        generator = cone.active[i, 0]
        column = cone.column[generator]
        if column:
            at = _write(program, output, at, generator, output.row[column])
    for bit in range(cone.counts[QUBITS]):
        slope = -2 * output.by_qubit[bit] / program.bloch_length[cone.qubit[bit]]
        at = _write(program, output, at, len(cone.column) + cone.qubit[bit], slope)
    output.start[row + 1] = at


@kernel(inline="always")
def _write(program: Program, output: Output, at: int, value: int, sensitivity: float) -> int:
    if abs(sensitivity) < output.negligible:
        return at
    output.column[at] = value
    output.derivative[at] = sensitivity / program.units[value]
    return at + 1
