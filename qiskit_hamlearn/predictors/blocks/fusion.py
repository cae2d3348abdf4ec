"""A schedule of noisy gates as a list of blocks, each a channel on two qubits.

The generators of a stage that act on the same qubits make one factor, exp(Σ w v G). All the factors that a
pair meets between its gates with other qubits make one block. A stage runs as half of its one-qubit factors,
its two-qubit factors, and the other half. That is exact for rotations that commute. For the noise of two
gates that share a qubit it picks an order, which matters only in the product of their errors. Terms that no
gate turns have no true place in a step, and where they do not commute they run forward and back by halves.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from qiskit.quantum_info import Pauli

from ...experiment.settings import Body, Settings
from ...model.paulis import LETTERS, anticommute
from ..cones.generators import Ints, paulis_by_code, ranges, transfer_matrix
from ..dynamics import Dynamics, Flip, Floats, Generator, Schedule, Stage, Step
from .vectors import Singles

_MOST_GATES_AT_ONCE = 4  # in one stage's noise; the errors of more would turn too far to be put in an order

Support = tuple[int, ...]
Item = tuple[int, float]
"""A factor, and its duration."""
Block = tuple[Support, list[Item]]


class Factors(NamedTuple):
    """The factors of all stages. `start` cuts the three arrays after it into runs.

    Attributes:
        generator: An index into the values, where −1 stands for a known π/2 rotation.
        kind: The place of its 16 × 16 matrix in `matrices`. For one qubit, the next is for the high side.
        matrices: T with G(P) = Σ_Q T[P, Q] Q. A code has the bits x, z of the low qubit, then the high one.
        norm: Of each of those.
    """

    start: Ints
    generator: Ints
    kind: Ints
    weight: Floats
    matrices: Singles
    norm: Floats


class Circuit(NamedTuple):
    """One body. Equal blocks are kept once.

    Attributes:
        low, high, block: The qubits and the block of each gate, in the order of time.
        first: For each qubit, the block of all that it meets before its first gate.
        start: Cuts the three arrays after it into each block's run, in the order of time.
        side: 1 for a one-qubit factor on the high qubit, else 0.
    """

    low: Ints
    high: Ints
    block: Ints
    first: Ints
    start: Ints
    factor: Ints
    side: Ints
    duration: Floats


class Fusion:
    """The factors of one dynamics, and the circuits that have been asked for."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._schedule, self._width = dynamics.schedule, dynamics.model.num_qubits
        self._circuits: dict[tuple[Body, ...], list[Circuit]] = {}
        self._supports: list[Support] = []
        runs: list[list[tuple[int, float]]] = []
        self._stages: list[tuple[list[int], list[int], bool]] = []
        for stage in dynamics.stages:
            by_support = defaultdict(list)
            for index, weight in stage.items():
                by_support[tuple(sorted(dynamics.generators[index].qubits))].append((index, weight))
            numbered = list(enumerate(by_support, len(runs)))
            singles, pairs = ([f for f, own in numbered if len(own) == size] for size in (1, 2))
            halved = _clash(each for each in _own(dynamics, stage).values() if len(each.qubits) == 2)
            self._stages.append((singles, pairs, halved))
            self._supports += by_support
            runs += by_support.values()

        places: dict[object, int] = {}
        matrices: list[Any] = []

        def kind_of(generator: Generator) -> int:
            backward = generator.qubits[0] > generator.qubits[-1]
            key = generator.letters, tuple(jump.tobytes() for jump in generator.jumps), backward
            if key not in places:
                places[key] = len(matrices)
                matrices.extend(_on_a_pair(generator, backward))
            return places[key]

        kinds = [kind_of(generator) for generator in dynamics.generators]
        entries = [(index, kinds[index], weight) for run in runs for index, weight in run]
        # A Pauli gate is a factor too: three for each qubit.
        self._flips = len(runs)
        turns = [(-1, kind_of(Generator((0,), (letter,))), math.pi / 2) for letter in (1, 2, 3)]
        self._supports += [(qubit,) for qubit in range(self._width) for _ in turns]
        generator, kind, weights = np.array(entries + turns * self._width).T.copy()
        start = np.cumsum([0, *map(len, runs), *[1] * 3 * self._width])
        flat, norms = np.ravel(matrices).astype(np.float32), np.abs(matrices).sum(axis=2).max(axis=1)
        self.factors = Factors(start, generator.astype(np.int64), kind.astype(np.int64), weights, flat, norms)

    def circuits(self, bodies: tuple[Body, ...]) -> list[Circuit]:
        """Return the circuits of some bodies, with one list of blocks for all."""
        if bodies not in self._circuits:
            self._circuits[bodies] = self._numbered([self._fused(self._schedule(body)) for body in bodies])
        return self._circuits[bodies]

    def _fused(self, schedule: Schedule) -> list[Block]:
        """Return each qubit's first block, and then those of the gates."""
        supports = self._supports
        blocks: list[Block] = [((qubit,), []) for qubit in range(self._width)]
        latest = [items for _, items in blocks]
        for operation in schedule.first + schedule.cycle * schedule.repeats + schedule.last:
            if isinstance(operation, Flip):
                for qubit, letter in operation.paulis:
                    latest[qubit].append((self._flips + 3 * qubit + letter - 1, 1.0))
                continue
            singles, pairs, halved = self._stages[operation.stage]
            duration = operation.duration / (2 if pairs else 1)
            for factor in singles:
                latest[supports[factor][0]].append((factor, duration))
            # Those that go on with an open block come first, as their gates do.
            order = sorted(pairs, key=lambda f: latest[supports[f][0]] is not latest[supports[f][1]])
            for factor in order + order[::-1] if halved else order:
                low, high = supports[factor]
                if latest[low] is not latest[high]:
                    latest[low] = latest[high] = []
                    blocks.append((supports[factor], latest[low]))
                latest[low].append((factor, operation.duration / (1 + halved)))
            for factor in singles if pairs else ():
                latest[supports[factor][0]].append((factor, duration))
        return blocks

    def _numbered(self, circuits: list[list[Block]]) -> list[Circuit]:
        distinct: dict[tuple[Support, tuple[Item, ...]], int] = {}
        numbers = [
            np.array([distinct.setdefault((own, tuple(items)), len(distinct)) for own, items in blocks])
            for blocks in circuits
        ]
        start, factors = ranges([[factor for factor, _ in items] for _, items in distinct])
        sides = [self._supports[factor][0] != own[0] for own, items in distinct for factor, _ in items]
        durations = [duration for _, items in distinct for _, duration in items]
        shared, width = (start, factors, np.array(sides, np.int64), np.array(durations, float)), self._width
        numbered = []
        for blocks, own in zip(circuits, numbers, strict=True):
            low, high = np.array([pair for pair, _ in blocks[width:]], np.int64).reshape(-1, 2).T.copy()
            numbered.append(Circuit(low, high, own[width:], own[:width], *shared))
        return numbered


_FUSIONS: WeakKeyDictionary[Dynamics, Fusion] = WeakKeyDictionary()


def fusion_of(dynamics: Dynamics) -> Fusion:
    """Return the blocks of some dynamics, which the estimates of cost and the predictors share."""
    if dynamics not in _FUSIONS:
        _FUSIONS[dynamics] = Fusion(dynamics)
    return _FUSIONS[dynamics]


def bloch_by_code(settings: Settings) -> Floats:
    """Return the means of I, X, Z and Y in the ideal prepared states, by setting and qubit."""
    vectors = settings.prep_vectors()
    return np.concatenate([np.ones_like(vectors[..., :1]), vectors[..., [0, 2, 1]]], axis=2)


def can_fuse(dynamics: Dynamics, bodies: list[Body]) -> bool:
    """Tell whether blocks can stand for these circuits."""
    if dynamics.process.gates is None or any(len(generator.qubits) > 2 for generator in dynamics.generators):
        return False
    longest: dict[int, float] = defaultdict(float)
    for schedule in map(dynamics.schedule, bodies):
        if schedule.shifted:
            return False
        for step in schedule.first + schedule.cycle + schedule.last:
            if isinstance(step, Step):
                longest[step.stage] = max(longest[step.stage], abs(step.duration))
    # Where the steps are unknown, one stage holds the whole Hamiltonian.
    known_steps = dynamics.process.stepped or bool(dynamics.process.gates.parts[0].moves)
    for index, duration in longest.items():
        stage, own = dynamics.stages[index], _own(dynamics, dynamics.stages[index])
        if any(abs(stage[noise] * duration) > _MOST_GATES_AT_ONCE for noise in stage.keys() - own.keys()):
            return False
        if not known_steps and _clash(own.values()):
            return False
    return True


def _own(dynamics: Dynamics, stage: Stage) -> dict[int, Generator]:
    """Return the model's terms and dissipators in a stage."""
    count = dynamics.model.num_terms + len(dynamics.model.dissipators)
    return {index: dynamics.generators[index] for index in stage if index < count}


def _clash(generators: Iterable[Generator]) -> bool:
    """Tell whether any two may fail to commute."""
    on_qubit = defaultdict(list)
    for generator in generators:
        for qubit in generator.qubits:
            on_qubit[qubit].append(tuple(zip(generator.qubits, generator.letters, strict=False)))
    pairs = (pair for near in on_qubit.values() for pair in combinations(near, 2))
    return any(not all(pair) or anticommute(*pair) for pair in pairs)


def _on_a_pair(generator: Generator, backward: bool) -> list[Any]:
    matrix = transfer_matrix(generator.jumps) if generator.jumps else _commutator(generator.letters)
    if len(generator.qubits) == 1:
        return [np.kron(np.eye(4), matrix), np.kron(matrix, np.eye(4))]
    return [matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16) if backward else matrix]


@lru_cache(maxsize=16)
def _commutator(letters: tuple[int, ...]) -> Floats:
    """Return T with i[P, Q] = Σ_R T[Q, R] R."""
    paulis, term = paulis_by_code(len(letters)), Pauli("".join(LETTERS[k] for k in letters[::-1])).to_matrix()
    return np.asarray(np.einsum("pij,qji->pq", 1j * (term @ paulis - paulis @ term), paulis).real / len(term))
