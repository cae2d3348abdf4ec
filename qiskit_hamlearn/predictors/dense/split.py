"""A state vector under H = D + Σ_q (a_q X_q + b_q Y_q) with a diagonal D, by turns of its two parts.

Each part is exact at any angle, so a step is limited by the energy of one flip, and not by that of the whole
state as a series is. That pays for atoms under a waveform, whose many slices each need a series of their own.
The turns are those of the fourth-order formula S₆ of Blanes and Moan.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ..dynamics import Dynamics, Floats, Step
from .costs import Costs
from .flow import FIRST_DIRECTION_LANE, Flow, System
from .paths import Operation, Path
from .representations import StateVector

_OUTER = np.array([0.0792036964311957, 0.353172906049774, -0.0420650803577195])
_INNER = np.array([0.209515106613362, -0.143851773179818])
_DIAGONAL_SHARES = np.concatenate([_OUTER, [1 - 2 * _OUTER.sum()], _OUTER[::-1]])
_FIELD_SHARES = np.concatenate([_INNER, [0.5 - _INNER.sum()] * 2, _INNER[::-1]])

# A mean is off by up to this, times the radians of the fields in all, times the fourth power of one step's
# radians of the fastest flip. Past the widest step, flips come into resonance with the steps.
_ERROR = 3e-7
_WIDEST_STEP = 4.0
_FEWEST_QUBITS = 6  # on fewer, calls cost more than arithmetic
_STAGE_SECONDS = 1e-4
_PHASE_SECONDS = 8e-8  # for each amplitude, in each stage
_TURN_SECONDS = 1.4e-9  # for each amplitude and qubit, in each turn
_LANE_SECONDS = 4.5e-10  # more for each state and lane


def can_split(system: System) -> bool:
    dynamics, representation = system.dynamics, system.representation
    width = dynamics.model.num_qubits
    whole = isinstance(representation, StateVector) and len(representation.strings) == 2**width
    simple = all(len(g.letters) == 1 or set(g.letters) == {3} for g in dynamics.generators)
    return whole and simple and dynamics.scaled_from is not None and width >= _FEWEST_QUBITS


class Parts:
    """The generators' two parts: the `signs` of the diagonal ones, and the `fields` a + ib of the others."""

    def __init__(self, dynamics: Dynamics) -> None:
        generators, strings = dynamics.generators, np.arange(2**dynamics.model.num_qubits)
        self.diagonal = np.array([set(each.letters) == {3} for each in generators])
        masks = np.array([sum(1 << qubit for qubit in each.qubits) for each in generators])
        self.signs = 1.0 - 2.0 * (np.bitwise_count(strings[:, None] & masks[self.diagonal]) & 1)
        self.on_qubit = 1.0 * (masks >> np.arange(dynamics.model.num_qubits)[:, None] & 1)
        self.fields = self.on_qubit * [{1: 1.0, 2: 1j, 3: 0.0}[each.letters[0]] for each in generators]
        self._weights = dynamics.weights

    def longest_steps(self, values: Floats, paths: Iterable[Path], tolerance: float) -> Floats:
        """Return for each stage the longest step that keeps the tolerance in all of the paths."""
        strengths = 2 * np.abs(self._weights * values[: len(self.diagonal)])
        fastest, fields = ((strengths @ each.T).max(axis=1) for each in (self.on_qubit, np.abs(self.fields)))
        radians = max(
            sum(fields[op.stage] * abs(op.duration) for op in path.operations() if isinstance(op, Step))
            for path in paths
        )
        angle = min(_WIDEST_STEP, (tolerance / _ERROR / max(radians, 1.0)) ** 0.25)
        return np.asarray(angle / fastest.clip(1e-300))


@dataclass(frozen=True, eq=False)
class SplitCosts(Costs):
    """The costs of that way, with the `longest` step of each stage."""

    longest: Floats

    def series(self, operations: Iterable[Operation], states: int, lanes: int) -> float:
        steps = [
            math.ceil(abs(op.duration) / self.longest[op.stage]) for op in operations if isinstance(op, Step)
        ]
        amplitudes = self.size // 2
        turn = (
            amplitudes
            * math.log2(amplitudes)
            * (_TURN_SECONDS * (1 + (lanes > 1)) + _LANE_SECONDS * states * lanes)
        )
        return (
            len(steps) * (_STAGE_SECONDS + _PHASE_SECONDS * amplitudes)
            + sum(steps) * len(_FIELD_SHARES) * turn
        )

    def squaring(self, path: Path, states: int) -> float:
        return math.inf


class SplitFlow(Flow):
    def __init__(self, system: System, values: Floats, parts: Parts, longest: Floats) -> None:
        super().__init__(system, values, accuracy=0.0)
        self._parts, self._longest = parts, longest
        self._directions = system.directions.matrix.toarray()

    def step(self, step: Step, block: Floats) -> Floats:
        parts, weights = self._parts, self.system.dynamics.weights[step.stage]
        along = self._directions[:, : max(0, block.shape[2] - FIRST_DIRECTION_LANE)]
        columns = weights[:, None] * np.column_stack([self.values[: len(weights)], along])
        count, block = math.ceil(abs(step.duration) / self._longest[step.stage]), block.copy()
        if count:
            _run(
                block,
                parts.signs @ columns[parts.diagonal],
                parts.fields @ columns,
                step.duration / count,
                count,
            )
        return block


@kernel(fastmath=True)
def _run(block: Floats, energies: Floats, fields: NDArray[np.complex128], time: float, count: int) -> None:
    """Take `count` steps of this `time`. Each part's first column is its value, and the rest are slopes."""
    phases = np.exp(-1j * time * np.outer(_DIAGONAL_SHARES[:4], energies[:, 0]))
    for _ in range(count):
        for turn, share in enumerate(_DIAGONAL_SHARES):
            _turn_diagonal(block, phases[min(turn, 6 - turn)], energies, share * time)
            for qubit in range(len(fields) if turn < len(_FIELD_SHARES) else 0):
                _turn_qubit(block, 1 << qubit, fields[qubit], _FIELD_SHARES[turn] * time)


@kernel(fastmath=True)
def _turn_diagonal(block: Floats, phases: NDArray[np.complex128], energies: Floats, time: float) -> None:
    rows = block.reshape(len(block), -1)
    for string, phase in enumerate(phases):
        real, imag = 2 * string, 2 * string + 1
        for at in range(rows.shape[1]):
            x, y = rows[real, at], rows[imag, at]
            rows[real, at], rows[imag, at] = phase.real * x - phase.imag * y, phase.real * y + phase.imag * x
        for column in range(1, energies.shape[1]):
            angle, lane = time * energies[string, column], FIRST_DIRECTION_LANE + column - 1
            for state in range(block.shape[1]):
                block[real, state, lane] += angle * block[imag, state, 0]
                block[imag, state, lane] -= angle * block[real, state, 0]


@kernel(fastmath=True)
def _turn_qubit(block: Floats, bit: int, field: NDArray[np.complex128], time: float) -> None:
    """Apply cos(|f|t) − i sin(|f|t) F/|f|, where F has f under its diagonal.

    A slope g adds −itG to the turn's generator. To first order its part along f commutes with the turn, and
    the part across anticommutes, and so acts with sin(|f|t)/|f| in place of t, and with no turn.
    """
    size = abs(field[0])
    unit = field[0] / size if size else 1.0 + 0j
    cos, sin = math.cos(size * time), math.sin(size * time)
    _mix(block.reshape(len(block), -1), bit, cos, sin * unit)
    for column in range(1, len(field)):
        if field[column] != 0:
            slope, reach = field[column] * np.conj(unit), sin / size if size else time
            # The part across is undone by the turn's inverse, since it is added to the turned state.
            hop = unit * (time * slope.real + 1j * reach * cos * slope.imag)
            _feed(block, bit, FIRST_DIRECTION_LANE + column - 1, hop, reach * sin * slope.imag)


@kernel(fastmath=True)
def _mix(rows: Floats, bit: int, cos: float, hop: complex) -> None:
    u, v = hop.real, hop.imag
    for start in range(0, len(rows), 4 * bit):
        for low in range(start, start + 2 * bit, 2):
            high = low + 2 * bit
            for at in range(rows.shape[1]):
                a, b, c, d = rows[low, at], rows[low + 1, at], rows[high, at], rows[high + 1, at]
                rows[low, at], rows[low + 1, at] = cos * a + u * d - v * c, cos * b - u * c - v * d
                rows[high, at], rows[high + 1, at] = cos * c + u * b + v * a, cos * d - u * a + v * b


@kernel(fastmath=True)
def _feed(block: Floats, bit: int, lane: int, hop: complex, z: float) -> None:
    """Add −i (F + zZ) times the state to a lane, where F has `hop` under its diagonal."""
    u, v = hop.real, hop.imag
    for state in range(block.shape[1]):
        own, fed = block[:, state, 0], block[:, state, lane]
        for start in range(0, len(block), 4 * bit):
            for low in range(start, start + 2 * bit, 2):
                high = low + 2 * bit
                a, b, c, d = own[low], own[low + 1], own[high], own[high + 1]
                fed[low] += u * d - v * c + z * b
                fed[low + 1] -= u * c + v * d + z * a
                fed[high] += u * b + v * a - z * d
                fed[high + 1] += v * b - u * a + z * c
