"""An observable O = Σ v_s P_s under a repeated cycle, by exact rotations, and its derivatives in reverse.

A rotation exp(−iθP) mixes each string that anticommutes with P with one partner, by the angle 2θ. A mean is
c · v, where c_s is the string's expectation in the prepared state. Carrying c back through the cycles gives
∂(c · v)/∂θ = Σ c · G v over the places of the generator G, for all generators in one pass.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MOVE = 0  # run the rotations and drains of the stage `argument` for `duration`
DAMP = 1  # damp each string for `duration`
FLIP = 2  # conjugate by the Pauli layer `argument`


class Tables(NamedTuple):
    """Each string's `letters`, and each generator's moves, from `start`. A `target` of −1 is not held."""

    letters: Ints
    start: Ints
    source: Ints
    target: Ints
    factor: Floats


class Cycle(NamedTuple):
    """Operations in the order in which an observable meets them, and the letters of each Pauli layer."""

    kind: Ints
    argument: Ints
    duration: Floats
    flips: Ints


class Physics(NamedTuple):
    """The generators' `weights` by stage, their `values`, which of them rotate, and the Bloch `lengths`."""

    weights: Floats
    values: Floats
    rotates: NDArray[np.bool_]
    lengths: Floats


@kernel()
def _scales(tables: Tables, qubits: Ints, decays: Floats, cycle: Cycle) -> Floats:
    """Return the factor on each string for each operation that only scales."""
    scales = np.ones((len(cycle.kind), len(decays)))
    for step in range(len(cycle.kind)):
        for string in range(len(decays)):
            if cycle.kind[step] == DAMP:
                scales[step, string] = np.exp(-cycle.duration[step] * decays[string])
            elif cycle.kind[step] == FLIP:
                for column in range(len(qubits)):
                    own, flip = (
                        tables.letters[string, column],
                        cycle.flips[cycle.argument[step], qubits[column]],
                    )
                    if own and flip and own != flip:
                        scales[step, string] *= -1
    return scales


@kernel()
def _move(vector: Floats, tables: Tables, mover: int, amount: float, rotates: bool) -> None:
    cos, sin = np.cos(2 * amount), np.sin(2 * amount)
    for move in range(tables.start[mover], tables.start[mover + 1]):
        source, target, factor = tables.source[move], tables.target[move], tables.factor[move]
        if not rotates:
            if target >= 0:
                vector[target] += amount * factor * vector[source]
        elif target > source:
            before = vector[source]
            vector[source] = cos * before - factor * sin * vector[target]
            vector[target] = cos * vector[target] + factor * sin * before
        elif target < 0 and cos < 0:  # a turn by about π
            vector[source] *= -1


@kernel()
def forward(
    tables: Tables, qubits: Ints, movers: Ints, decays: Floats, physics: Physics, cycle: Cycle, repeats: int
) -> tuple[Floats, Floats]:
    """Return the amplitudes after 0 … `repeats` cycles, and the largest that each string has on the way."""
    scales = _scales(tables, qubits, decays, cycle)
    history = np.zeros((repeats + 1, len(decays)))
    history[0, 0] = 1.0
    peaks = history[0].copy()
    vector = history[0].copy()
    for repeat in range(repeats):
        for step in range(len(cycle.kind)):
            if cycle.kind[step] != MOVE:
                for string in range(len(vector)):
                    vector[string] *= scales[step, string]
                continue
            for mover, generator in enumerate(movers):
                exposure = physics.weights[cycle.argument[step], generator] * cycle.duration[step]
                if exposure != 0:
                    _move(
                        vector,
                        tables,
                        mover,
                        exposure * physics.values[generator],
                        physics.rotates[generator],
                    )
            for string in range(len(vector)):
                peaks[string] = max(peaks[string], abs(vector[string]))
        for string in range(len(vector)):
            history[repeat + 1, string] = vector[string]
    return history, peaks


@kernel()
def expectations(letters: Ints, qubits: Ints, axes: Ints, signs: Ints, rows: Ints, lengths: Floats) -> Floats:
    """Return each string's expectation in the product state of each of these settings."""
    values = np.ones((len(letters), len(rows)))
    for string in range(len(letters)):
        for column, qubit in enumerate(qubits):
            letter = letters[string, column]
            if letter != 0:
                for lane, row in enumerate(rows):
                    values[string, lane] *= (axes[row, qubit] == letter) * signs[row, qubit] * lengths[qubit]
    return values


@kernel(fastmath=True)
def _move_back(
    duals: Floats, vector: Floats, tables: Tables, mover: int, amount: float, rotates: bool, slopes: Floats
) -> None:
    """Set `slopes` to c · G v, and carry each lane's c to before the move."""
    cos, sin = np.cos(2 * amount), np.sin(2 * amount)
    lanes = len(slopes)
    for lane in range(lanes):
        slopes[lane] = 0.0
    for move in range(tables.start[mover], tables.start[mover + 1]):
        source, target, factor = tables.source[move], tables.target[move], tables.factor[move]
        if not rotates:
            for lane in range(lanes * (target >= 0)):
                slopes[lane] += factor * vector[source] * duals[target, lane]
                duals[source, lane] += amount * factor * duals[target, lane]
        elif target > source:
            outward, inward = 2 * factor * vector[source], 2 * factor * vector[target]
            for lane in range(lanes):
                first, second = duals[source, lane], duals[target, lane]
                slopes[lane] += outward * second - inward * first
                duals[source, lane] = cos * first + factor * sin * second
                duals[target, lane] = cos * second - factor * sin * first
        elif target < 0 and cos < 0:
            for lane in range(lanes):
                duals[source, lane] *= -1


@kernel(fastmath=True)
def backward(
    tables: Tables,
    qubits: Ints,
    movers: Ints,
    decays: Floats,
    physics: Physics,
    cycle: Cycle,
    history: Floats,
    duals: Floats,
    repeats: Ints,
) -> tuple[Floats, Floats]:
    """Return each lane's derivatives by the movers' values, and by the strings' decay rates.

    Lanes come by falling `repeats`. `duals` holds their expectations, and is used up.
    """
    scales = _scales(tables, qubits, decays, cycle)
    by_mover = np.zeros((len(movers), len(repeats)))
    by_decay = np.zeros(duals.shape)
    for repeat in range(repeats[0], 0, -1):
        vector = history[repeat].copy()
        lanes = 0
        while lanes < len(repeats) and repeats[lanes] >= repeat:
            lanes += 1
        slopes = np.zeros(lanes)
        for step in range(len(cycle.kind) - 1, -1, -1):
            if cycle.kind[step] != MOVE:
                for string in range(len(vector)):
                    scale = scales[step, string]
                    loss = cycle.duration[step] * vector[string]
                    for lane in range(lanes):
                        by_decay[string, lane] -= loss * duals[string, lane]
                        duals[string, lane] *= scale
                    vector[string] /= scale
                continue
            for mover in range(len(movers) - 1, -1, -1):
                generator = movers[mover]
                exposure = physics.weights[cycle.argument[step], generator] * cycle.duration[step]
                if exposure != 0:
                    amount = exposure * physics.values[generator]
                    _move_back(duals, vector, tables, mover, amount, physics.rotates[generator], slopes)
                    _move(vector, tables, mover, -amount, physics.rotates[generator])
                    for lane in range(lanes):
                        by_mover[mover, lane] += exposure * slopes[lane]
    return by_mover, by_decay
