"""Predict noisy gates on a few qubits from the whole state: the means of all 4ⁿ Pauli strings.

That is cheapest where few states are prepared and the circuits are deep, as in many recorded tables. A block
maps the means e to B e. The first lane of a vector holds e, and each other one a derivative, which also gains
dB e. A circuit goes on from what it has in common with the one before it.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...compiled import kernel
from ...experiment.settings import Settings
from ..base import FULL_EFFORT, Effort, Prediction, Rows, mapped
from ..cones.generators import Ints
from ..dynamics import Dynamics, Floats
from .fusion import Circuit, bloch_by_code, can_fuse, fusion_of
from .matrices import ENTRIES, Matrices, build, unbuilt
from .vectors import SIZE, Singles, fma, full, load, room, store

_QUBITS = range(5, 11)  # Fewer have so few strings that light cones are exact and cheap. 10 take 64 MB.
_CODE_OF_LETTER = np.array([0, 1, 3, 2])
_GROUP_SECONDS = 1e-7  # for one block on 16 means
_CALL_SECONDS = 2e-5
_MOST_STATES = 64
_NO_SLOPE = 1e-5  # of a derivative's largest entry


class Leg(NamedTuple):
    """The way to one circuit's end: go back to the saved state or the start, run, save, and run the rest."""

    resumes: bool
    shared: Ints
    rest: Ints


class WholePredictor:
    """The exact `Predictor` of noisy gates on 5 to 10 qubits."""

    derivative_threshold = 0.0

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self._dynamics, self._fusion = dynamics, fusion_of(dynamics)

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        width, (bodies, body_of) = dynamics.model.num_qubits, settings.bodies()
        if width not in _QUBITS or settings.basis_angles is not None or dynamics.process.gates is None:
            return math.inf
        states, state_of = _states(settings)
        if len(states) > _MOST_STATES or not can_fuse(dynamics, bodies):
            return math.inf
        circuits = fusion_of(dynamics).circuits(tuple(bodies))
        ways = (_legs([circuits[k] for k in np.unique(body_of[state_of == s])]) for s in range(len(states)))
        blocks = sum(len(leg.shared) + len(leg.rest) + 1 for legs in ways for leg in legs)
        passes = math.ceil((dynamics.learned.sum() + width) / (SIZE - 1))
        return float(passes * blocks * (_CALL_SECONDS + _GROUP_SECONDS * 4 ** (width - 2)))

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        dynamics, (bodies, body_of) = self._dynamics, rows.settings.bodies()
        circuits, learned = self._fusion.circuits(tuple(bodies)), dynamics.learned & jacobian
        matrices = unbuilt(self._fusion.factors, circuits[0], values, learned, _NO_SLOPE)
        _build_all(matrices)
        blocks = _Blocks.of(matrices)
        # A pass is slower in the blocks that hold its generators, so those on the same qubits go together.
        wanted = sorted(np.flatnonzero(learned).tolist(), key=lambda g: sorted(dynamics.generators[g].qubits))
        wanted += list(range(dynamics.preparation.start, dynamics.preparation.stop)) * jacobian
        passes = np.split(np.array(wanted, dtype=int), range(SIZE - 1, len(wanted), SIZE - 1))

        qubits, letters = rows.paulis()
        places = (_CODE_OF_LETTER[letters] << 2 * qubits).sum(axis=1)
        states, state_of = _states(rows.settings)
        tasks, cells = [], []
        for number, state in enumerate(states):
            own = np.flatnonzero(state_of[rows.setting] == number)
            own = own[np.argsort(body_of[rows.setting[own]], kind="stable")]
            used, counts = np.unique(body_of[rows.setting[own]], return_counts=True)
            reads, legs = np.split(places[own], counts.cumsum()[:-1]), _legs([circuits[k] for k in used])
            for lanes in passes if len(own) else ():
                errors = values[dynamics.preparation]
                tasks.append(_Pass(blocks, state, errors, lanes, len(learned), legs, reads))
                cells.append((own, lanes))
        means, slopes = np.zeros(len(rows)), np.zeros((len(rows), len(values) * jacobian))
        for (own, lanes), part in zip(cells, mapped(_Pass.run, tasks, executor), strict=True):
            means[own], slopes[np.ix_(own, lanes)] = part[:, 0], part[:, 1 : 1 + len(lanes)]
        return Prediction(means, csr_array(slopes) if jacobian else None)


class _Blocks(NamedTuple):
    """The blocks' matrices. Each entry of a derivative has its generator, and its place among all entries."""

    matrix: Singles
    place: Ints
    generator: NDArray[np.int32]
    slope: Singles

    @staticmethod
    def of(matrices: Matrices) -> _Blocks:
        counts, used = np.diff(matrices.start[:, : ENTRIES + 1]).ravel(), matrices.used[0]
        place = np.repeat(np.arange(len(counts)), counts)
        return _Blocks(matrices.matrix, place, matrices.generator[:used], matrices.slope[:used])


@dataclass(frozen=True, eq=False)
class _Pass:
    """One prepared state, with the derivatives by the values `lanes`, of which the first are generators."""

    blocks: _Blocks
    bloch: Floats
    errors: Floats
    lanes: Ints
    num_generators: int
    legs: list[Leg]
    reads: list[Ints]

    def run(self) -> Singles:
        """Return the vector of each string that is read."""
        count, blocks = 4 ** len(self.bloch), self.blocks
        state, saved, scratch = room(count), room(count), room(SIZE)
        sources = np.zeros((len(blocks.matrix), SIZE), dtype=np.float32)
        for lane, value in enumerate(self.lanes, 1):
            own = blocks.generator == value
            sources[blocks.place[own], lane] = blocks.slope[own]
        driven = sources.reshape(-1, ENTRIES * SIZE).any(axis=1)

        def run(gates: Ints) -> None:
            _apply(state, scratch, gates, blocks.matrix, sources.ravel(), driven)

        parts = []
        for leg, places in zip(self.legs, self.reads, strict=True):
            state[:] = saved if leg.resumes else self._start().ravel()
            run(leg.shared)
            saved[:] = state
            run(leg.rest)
            parts.append(state.reshape(count, SIZE)[places])
        return np.concatenate(parts)

    def _start(self) -> Singles:
        factors = np.repeat((self.bloch * (1 - 2 * np.outer(self.errors, [0, 1, 1, 1])))[..., None], SIZE, 2)
        for lane, value in enumerate(self.lanes, 1):
            if (qubit := value - self.num_generators) >= 0:
                factors[qubit, :, lane] = self.bloch[qubit] * [0, -2, -2, -2]
            else:
                factors[0, :, lane] = 0.0
        return reduce(lambda low, high: (high[:, None] * low).reshape(-1, SIZE), np.float32(factors))  # type: ignore[call-overload, no-any-return]


def _states(settings: Settings) -> tuple[Floats, Ints]:
    """Return the distinct prepared states, and the one of each setting."""
    states, state_of = np.unique(bloch_by_code(settings), axis=0, return_inverse=True)
    return states, state_of.ravel()


def _legs(circuits: list[Circuit]) -> list[Leg]:
    """A gate is a row of its two qubits and its block. A first block takes any qubit as its partner."""
    ways = []
    for circuit in circuits:
        qubits = np.flatnonzero(np.diff(circuit.start)[circuit.first])
        firsts = np.column_stack([qubits, (qubits + 1) % len(circuit.first), circuit.first[qubits]])
        ways.append(np.concatenate([firsts, np.column_stack([circuit.low, circuit.high, circuit.block])]))
    legs, saved = [], 0
    for way, after in zip(ways, [*ways[1:], ways[0][:0]], strict=True) if ways else ():
        size = min(len(way), len(after))
        common = int((way[:size] == after[:size]).all(axis=1).cumprod().sum())
        legs.append(Leg(saved > 0, way[saved : max(saved, common)], way[max(saved, common) :]))
        saved = common if common >= saved else 0
    return legs


@kernel(_nrt=False)
def _build_all(matrices: Matrices) -> None:
    for block in range(len(matrices.built)):
        build(matrices, block)


@kernel(_nrt=False)
def _apply(
    state: Singles, old: Singles, gates: Ints, matrix: Singles, sources: Singles, driven: NDArray[np.bool_]
) -> None:
    for gate in range(len(gates)):
        low, high, block = 2 * gates[gate, 0], 2 * gates[gate, 1], gates[gate, 2]
        pair, base = 3 << low | 3 << high, 0
        while base < len(state) // SIZE:
            for code in range(SIZE):
                store(old, code, load(state, base | (code & 3) << low | (code >> 2) << high))
            for code in range(1, SIZE):
                row, total, gain = block * ENTRIES + code * SIZE, full(0.0), full(0.0)
                for other in range(SIZE):
                    total = fma(matrix[np.uint64(row + other)], load(old, other), total)
                if driven[block]:
                    for other in range(SIZE):
                        gain = fma(old[other * SIZE], load(sources, row + other), gain)
                store(state, base | (code & 3) << low | (code >> 2) << high, fma(1.0, gain, total))
            base = ((base | pair) + 1) & ~pair
