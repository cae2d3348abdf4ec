"""Sources of gate noise: generators that act at the gates' places, and the parameters that set them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import Pauli
from scipy.sparse import csr_array, dok_array

from ...experiment.gates import Gate, Gates
from ...model.paulis import Factors
from ...predictors.dynamics import Generator
from ..layout import Block

Place = tuple[int, int]
"""A part of a step, and a slot in it."""

_LAB = ("+XI", "+ZI", "+IX", "+IZ")


class Prior(NamedTuple):
    centre: float
    width: float
    lower: float = -np.inf


@dataclass(frozen=True, eq=False)
class Source:
    """A generator, whose value is Σ tie[p] · p over parameters p, and its weight at each place."""

    generator: Generator
    tie: Mapping[Hashable, float]
    weights: dict[Place, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def pauli(self) -> Factors:
        """The axis of a rotation."""
        return tuple(zip(self.generator.qubits, self.generator.letters, strict=True))


class Sources:
    """Collects one block of parameters, each under a key, and the sources that they set."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.priors: dict[Hashable, Prior] = {}
        self._sources: dict[Hashable, Source] = {}

    def add(self, generator: Generator, tie: Mapping[Hashable, float], place: Place, weight: float) -> None:
        """Let a generator act at one more place. Equal ones are joined, since each costs a derivative."""
        jumps = tuple(jump.tobytes() for jump in generator.jumps)
        key = generator.qubits, generator.letters, jumps, tuple(tie.items())
        self._sources.setdefault(key, Source(generator, tie)).weights[place] += weight

    def only(self, wanted: Callable[[Factors], bool]) -> Sources:
        """Return the rotations about the wanted Paulis. The others' parameters stay, and do nothing."""
        kept = Sources(self.name)
        kept.priors = self.priors
        for key, source in self._sources.items():
            if wanted(source.pauli):
                kept._sources[key] = source
        return kept

    def __iter__(self) -> Iterator[Source]:
        return iter(self._sources.values())

    def __len__(self) -> int:
        return len(self._sources)

    def block(self, leverage: float) -> Block:
        centre, width, lower = np.reshape(list(self.priors.values()), (-1, 3)).T
        return Block(self.name, len(self.priors), width, centre=centre, lower=lower, leverage=leverage)

    def matrix(self) -> csr_array:
        """Return the map from the parameters to the sources' values."""
        column = {key: index for index, key in enumerate(self.priors)}
        matrix = dok_array((len(self._sources), len(column)))
        for row, source in enumerate(self):
            for key, factor in source.tie.items():
                matrix[row, column[key]] = factor
        return csr_array(matrix)


def placed(gates: Gates) -> Iterator[tuple[Place, Gate]]:
    """Yield each gate of each part, with its place."""
    for index, part in enumerate(gates.parts):
        for gate in part.gates:
            yield (index, gate.slot), gate


def carriers(gates: Gates) -> Iterator[tuple[Place, Gate, int]]:
    """Yield the gates that carry each qubit's own noise: its two-qubit gates, or else its pulses."""
    paired = {qubit for pair in gates.pairs for qubit in pair}
    for place, gate in placed(gates):
        for qubit in gate.qubits:
            if len(gate.qubits) == 2 or qubit not in paired:
                yield place, gate, qubit


@lru_cache(maxsize=1024)
def seen(letters: str, axes: tuple[str, ...]) -> tuple[str, int]:
    """Return C†PC and its sign, for a Pauli P just after a two-qubit gate with these axes."""
    image = Pauli("II")
    for place, letter in enumerate(letters):
        along_x, along_z = map(Pauli, (axes or _LAB)[2 * place : 2 * place + 2])
        image = image.dot(
            {"I": Pauli("II"), "X": along_x, "Y": 1j * along_x.dot(along_z), "Z": along_z}[letter]
        )
    label = image.to_label()
    return label[-2:], -1 if label.startswith("-") else 1
