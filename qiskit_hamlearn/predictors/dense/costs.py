"""The time that each way to predict would take, in seconds of one core. The constants are fitted to timings.

It is an estimate from the sizes, not a clock, so that the same input always takes the same way.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..dynamics import Dynamics, Floats, Step
from ..table import Ints
from .flow import KEPT_STAGES
from .paths import Operation, Path, legs

_CALL = 1.5e-5  # of a kernel, from Python
_BUILD = 2e-4  # of a stage's matrix, where they are too many to keep
_BUILD_PASSES = 10  # over its entries
_SPARSE_PRODUCT = 2.5e-10  # one entry times one number
_SPARSE_ENTRY = 2e-9  # to fetch an entry, however few the numbers are
_DENSE_PRODUCT = 9e-11  # one multiplication and addition in BLAS
_ELEMENT = 4e-9  # one complex number in one NumPy operation
_EIGENSYSTEM = 6e-10  # times the cube of the size
_PASSES = 4  # over a block in one term of a series, besides the product
_SPECTRAL_PASSES = 8
_SPECTRAL_CALLS = 30
_MOST_NUMBERS = 1 << 26  # in one array: 512 MiB
_SQUARED_ANGLE = 4.0  # radians in the step that squaring starts from
# Gauss's rule of these orders integrates a wave over so many radians, with an error of 10⁻⁴.
_GAUSS_ANGLES = (0.05, 0.8, 2.4, 4.5, 7.0, 9.7, 12.6, 15.6)


def gauss_rule(angle: float) -> tuple[int, int]:
    """Return the number of panels, and of points in each, to integrate over this many radians."""
    panels = max(1, math.ceil(angle / _GAUSS_ANGLES[-1]))
    return panels, 1 + sum(angle / panels > limit for limit in _GAUSS_ANGLES[:-1])


def cut_up(path: Path, radii: Floats) -> tuple[tuple[Operation, ...], int]:
    """Return a path's cycle and repeats, with one long step cut into 2ᵏ short ones."""
    match path.cycle:
        case [Step(stage, duration)]:
            count = 2 ** math.ceil(math.log2(max(1.0, radii[stage] * abs(duration) / _SQUARED_ANGLE)))
            return (Step(stage, duration / count),), count * path.repeats
    return path.cycle, path.repeats


class Stages:
    """What the costs need to know of a `Dynamics`: for each stage, its generators' weights and places."""

    def __init__(self, dynamics: Dynamics) -> None:
        generators = dynamics.generators
        self.weights = np.abs(dynamics.weights)
        self.on_qubit = np.zeros((len(generators), dynamics.model.num_qubits))
        for row, generator in zip(self.on_qubit, generators, strict=True):
            row[list(generator.qubits)] = 1.0
        self.learned = (self.weights > 0) @ dynamics.learned.astype(float)
        flipped = [
            frozenset(qubit for qubit, letter in zip(g.qubits, g.letters, strict=False) if letter < 3)
            for g in generators
        ]
        hops = {qubits: place for place, qubits in enumerate(set(flipped) - {frozenset()})}
        self._flips = 1.0 * (np.array([hops.get(each, -1) for each in flipped])[:, None] == range(len(hops)))

    def hops(self, acting: NDArray[np.bool_]) -> Ints:
        """Count, for each stage, the sets of qubits that its acting generators flip. XX and YY share one."""
        return np.asarray(np.count_nonzero(acting @ self._flips, axis=1))


@dataclass(frozen=True, eq=False)
class Costs:
    """The costs of one representation, at given values.

    Attributes:
        size: The numbers in one state.
        lanes: 1 for the state, and one more for each derivative.
        fill: The entries in a row of each stage's matrix.
        radii: How fast each stage can turn a state, and `rates` how fast it can turn one qubit's Paulis.
        learned: The generators of each stage that need a derivative.
    """

    size: int
    lanes: int
    fill: Floats
    radii: Floats
    rates: Floats
    learned: Floats

    @staticmethod
    def of(stages: Stages, values: Floats, *, size: int, lanes: int, fill: float, speed: float) -> Costs:
        """Take `fill` entries a row for each generator, and `speed` radians for each unit of its value.

        A state vector, whose speed is at most 1, has them for each hop.
        """
        strengths = stages.weights * np.abs(values[: stages.weights.shape[1]])
        entries = 1 + fill * ((strengths > 0).sum(axis=1) if speed > 1 else stages.hops(strengths > 0))
        rates = 4 * (strengths @ stages.on_qubit).max(axis=1)
        learned = np.minimum(stages.learned, entries + lanes)  # Tied generators share their entries.
        return Costs(size, lanes, entries, speed * strengths.sum(axis=1), rates, learned)

    def series(self, operations: Iterable[Operation], states: int, lanes: int) -> float:
        """Return the cost of carrying states through operations."""
        seconds = 0.0
        for operation in operations:
            seconds += _CALL
            if isinstance(operation, Step):
                angle = self.radii[operation.stage] * abs(operation.duration)
                terms = angle + 5 * angle ** (1 / 3) + 3
                fill = self.fill[operation.stage]
                row = (fill + _PASSES) * states * lanes * _SPARSE_PRODUCT + fill * _SPARSE_ENTRY
                if lanes > 1:
                    row += self.learned[operation.stage] * states * _SPARSE_ENTRY / 2
                seconds += terms * self.size * row
                if len(self.fill) > KEPT_STAGES:
                    seconds += _BUILD + _BUILD_PASSES * _SPARSE_ENTRY * fill * self.size
        return seconds

    def stepping(self, path: Path, states: int) -> float:
        return path.repeats * self.series(path.cycle, states, self.lanes)

    def squaring(self, path: Path, states: int) -> float:
        cycle, repeats = cut_up(path, self.radii)
        if repeats < 2 or self.size**2 * self.lanes > _MOST_NUMBERS // _PASSES:
            return math.inf
        columns = (repeats.bit_length() - 1) * self.size + repeats.bit_count() * states
        products = (2 * self.lanes - 1) * self.size**2 * columns * _DENSE_PRODUCT
        return self.series(cycle, self.size, self.lanes) + products + 10 * _CALL

    def least_forward(self, bodies: int) -> float:
        """Return a bound under `forward` that is quicker to find."""
        return 4 * _CALL * bodies

    def forward(self, paths: Sequence[Path], preps_by_body: Sequence[Ints]) -> float:
        seconds = 0.0
        for path, preps, _ in legs(paths, preps_by_body):
            if self.size * len(preps) * self.lanes > _MOST_NUMBERS:
                return math.inf
            seconds += self.series(path.first + path.last, len(preps), self.lanes) + 3 * _CALL
            seconds += min(self.stepping(path, len(preps)), self.squaring(path, len(preps)))
        return seconds

    def adjoint(
        self, paths: Sequence[Path], preps_by_body: Sequence[Ints], paulis: int, each: float
    ) -> float:
        """Take `each` entries for one circuit, among so many `paulis`."""
        seconds = 0.0
        for path, preps in zip(paths, preps_by_body, strict=True):
            observables = min(paulis, math.ceil(each * len(preps)))
            nodes = 0
            for operations, count in ((path.first + path.last, 1), (path.cycle, path.repeats)):
                for step in (op for op in operations if isinstance(op, Step)):
                    if self.lanes == 1:
                        seconds += count * self.series([step], observables, 1)
                        continue
                    points = math.prod(gauss_rule(self.rates[step.stage] * abs(step.duration)))
                    piece = [Step(step.stage, step.duration / points)]
                    overlaps = each * len(preps) * _SPARSE_PRODUCT + observables * _SPARSE_ENTRY / 2
                    node = self.series(piece, observables, 1) + self.series(piece, len(preps), 1)
                    seconds += (
                        count * points * (node + self.learned[step.stage] * self.size * overlaps + _CALL)
                    )
                    nodes += count * points
            if max(nodes * observables, len(preps)) * self.size > _MOST_NUMBERS:
                return math.inf
            seconds += 20 * _CALL
        return seconds

    def spectral(self, parts: Sequence[int], circuits: int, *, real: bool) -> float:
        """Take the sizes of the sectors."""
        sizes = np.array(parts, dtype=float)
        if sizes.max() ** 2 > _MOST_NUMBERS / _PASSES:
            return math.inf
        directions = self.lanes - 1
        cubes = _EIGENSYSTEM + directions * _DENSE_PRODUCT
        squares = (3 * directions + 1) * 2 * circuits * _DENSE_PRODUCT + (directions + 20) * _ELEMENT
        passes = self.lanes * circuits * _SPECTRAL_PASSES * _ELEMENT
        arithmetic = (1 if real else 3) * (cubes * sizes**3 + squares * sizes**2)
        return float((arithmetic + passes * sizes + _SPECTRAL_CALLS * _CALL).sum())

    def reading(self, entries: float) -> float:
        """Return the cost of a state vector's expectations."""
        return entries * self.size * (self.lanes * _SPARSE_PRODUCT + _SPARSE_ENTRY) / 2
