"""Each stage's matrix A = Σ w_g v_g G_g, and its exponential.

exp(At) = J₀(ρt) + 2 Σ J_k(ρt) T_k(A/ρ), with Bessel functions J_k, a bound ρ on the eigenvalues, and the
Chebyshev polynomials T_k of the imaginary axis. It takes about one product with A for each radian of ρt.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.special import jv

from ...model.paulis import Factors
from ..dynamics import Dynamics, Flip, Floats, Step
from ..table import Ints
from .directions import Directions
from .kernels import Matrix, Sources, add_sources, chebyshev
from .paths import Operation, Shift
from .representations import Representation

OFFSET_LANE = 1
FIRST_DIRECTION_LANE = 2
KEPT_STAGES = 128
"""The matrices of so many stages stay in memory. A waveform has thousands, and meets each once."""

# Radians in one series. A longer one saves terms, but under dissipation its terms grow and cancel.
_LONGEST_SERIES = 400.0
_LONGEST_DAMPED_SERIES = 12.0
_LEAST_ANGLE = 1e-3  # ρt is raised to this, since the derivatives need a series even where A = 0
_SPARE_TERMS = 30
_ROUNDING = 1e-12


def sources_of(lane: Ints, row: Ints, column: Ints, value: Floats) -> Sources:
    return Sources(lane.astype(np.uint32), row.astype(np.uint32), column.astype(np.uint32), value)


class Pattern:
    """The places of some generators' entries, which all stages of just those generators share."""

    def __init__(self, system: System, generators: tuple[int, ...]) -> None:
        self.size = system.representation.size
        self.damped = any(system.dynamics.generators[index].jumps for index in generators)
        parts = [system.generator(index) for index in generators] or [coo_array((1, 1))]
        keys = np.concatenate([part.row.astype(np.int64) * self.size + part.col for part in parts])
        keys, slot = np.unique(keys, return_inverse=True)
        owner = np.repeat(generators or [0], [part.nnz for part in parts])
        entries = np.concatenate([part.data for part in parts])
        self.row, self.column = np.divmod(keys, self.size)
        self.to_entries = csr_array((entries, (slot, owner)), shape=(len(keys), len(system.directions.known)))
        self._directions = system.directions

    @cached_property
    def _slopes(self) -> tuple[Sources, csr_array]:
        """The places of ∂A along all directions, and the matrix that gives their values from the weights."""
        along = self._directions.matrix
        places = (abs(self.to_entries) @ abs(along)).tocoo()
        slot, lane = places.row, places.col
        matrix = csr_array(self.to_entries[slot].multiply(csr_array(along.T)[lane]))
        return sources_of(FIRST_DIRECTION_LANE + lane, self.row[slot], self.column[slot], places.data), matrix

    def sources(self, weights: Floats) -> Sources:
        """Return ∂A along each direction."""
        places, matrix = self._slopes
        values = matrix @ weights
        kept = np.abs(values) > _ROUNDING * np.abs(values).max(initial=0.0)
        sources = places._replace(value=values)
        return sources if kept.all() else Sources(*(array[kept] for array in sources))

    @cached_property
    def commuting(self) -> bool:
        """Whether the generators commute. Then two random sums of them do, and else they do not."""
        rng = np.random.default_rng(0)
        first, second = (self.at(rng.normal(size=self.to_entries.shape[1])) for _ in range(2))
        vector = rng.normal(size=self.size)
        return bool(np.allclose(first @ (second @ vector), second @ (first @ vector), atol=_ROUNDING))

    def at(self, values: Floats) -> csr_array:
        entries = self.to_entries @ values
        kept = np.flatnonzero(entries)
        start = np.searchsorted(self.row[kept], np.arange(self.size + 1))
        return csr_array((entries[kept], self.column[kept], start), shape=(self.size,) * 2)


class System:
    """A `Dynamics` in one representation. Its matrices are built when they are first needed."""

    def __init__(self, dynamics: Dynamics, directions: Directions, representation: Representation) -> None:
        self.dynamics = dynamics
        self.directions = directions
        self.representation = representation
        self._patterns: dict[tuple[int, ...], Pattern] = {}
        self._sources: dict[int, Sources] = {}
        self._gates: dict[Factors, csr_array] = {}

    def generator(self, index: int) -> coo_array:
        return self.representation.generator(self.dynamics.generators[index])

    def pattern(self, stage: int) -> Pattern:
        if (generators := tuple(self.dynamics.stages[stage])) not in self._patterns:
            self._patterns[generators] = Pattern(self, generators)
        return self._patterns[generators]

    def sources(self, stage: int) -> Sources:
        if stage not in self._sources:
            _keep(self._sources, stage, self.pattern(stage).sources(self.dynamics.weights[stage]))
        return self._sources[stage]

    def gate(self, paulis: Factors) -> csr_array:
        if paulis not in self._gates:
            self._gates[paulis] = csr_array(self.representation.gate(paulis))
        return self._gates[paulis]


class Exponential:
    """exp(At) for one matrix, and any time."""

    def __init__(self, matrix: csr_array, *, damped: bool) -> None:
        self.matrix = Matrix(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data)
        self.rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        self.radius = float(np.bincount(self.rows, np.abs(matrix.data), 1).max())  # Gershgorin's bound
        self._longest = _LONGEST_DAMPED_SERIES if damped else _LONGEST_SERIES

    def __call__(self, block: Floats, time: float, sources: Sources, accuracy: float) -> Floats:
        if time == 0:
            return block
        whole = max(self.radius * abs(time), _LEAST_ANGLE)
        steps = math.ceil(whole / self._longest)
        angle = whole / steps
        for _ in range(steps):
            block = chebyshev(self.matrix, sources, block, time / whole, _bessel(angle), int(angle), accuracy)
        return block


def _keep(kept: dict[int, Any], stage: int, value: Any) -> None:
    if len(kept) == KEPT_STAGES:
        kept.popitem()
    kept[stage] = value


@lru_cache(maxsize=256)
def _bessel(angle: float) -> Floats:
    return np.asarray(jv(np.arange(int(2 * angle) + _SPARE_TERMS), angle))


_NONE = np.zeros(0, dtype=np.int64)
_NO_SOURCES = sources_of(_NONE, _NONE, _NONE, np.zeros(0))


class Flow:
    """A system at given values. A `backward` one applies the transposes, and so carries observables."""

    def __init__(self, system: System, values: Floats, *, accuracy: float, backward: bool = False) -> None:
        self.system = system
        self.values = values
        self.accuracy = accuracy
        self._backward = backward
        self._exponentials: dict[int, Exponential] = {}

    def exponential(self, stage: int) -> Exponential:
        if stage not in self._exponentials:
            pattern = self.system.pattern(stage)
            weights = self.system.dynamics.weights[stage]
            matrix = pattern.at(weights * self.values[: len(weights)])
            matrix = csr_array(matrix.T) if self._backward else matrix
            _keep(self._exponentials, stage, Exponential(matrix, damped=pattern.damped))
        return self._exponentials[stage]

    def shift_sources(self, shift: Shift) -> Sources:
        """Return the derivative by the time offset."""
        stage = self.exponential(shift.stage)
        lane = np.full(len(stage.rows), OFFSET_LANE)
        return sources_of(lane, stage.rows, stage.matrix.column.astype(np.int64), stage.matrix.value)

    def step(self, step: Step, block: Floats) -> Floats:
        sources = self.system.sources(step.stage) if block.shape[2] > 1 else _NO_SOURCES
        return self.exponential(step.stage)(block, step.duration, sources, self.accuracy)

    def apply(self, operations: Iterable[Operation], block: Floats) -> Floats:
        """Return the block after the operations. The one that came in is left as it was."""
        derivatives = block.shape[2] > 1
        for operation in operations:
            if isinstance(operation, Step):
                block = self.step(operation, block)
            elif isinstance(operation, Flip):
                gate = self.system.gate(operation.paulis)
                gate = gate.T if self._backward else gate
                block = (gate @ block.reshape(len(block), -1)).reshape(block.shape)
            elif derivatives:
                block = block.copy()
                add_sources(self.shift_sources(operation), 1.0, block, block)
        return block
