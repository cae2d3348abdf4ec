"""A few qubits cut out of the system, and one cycle's matrix on them."""

from __future__ import annotations

from collections import Counter
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..dynamics import Dynamics, Flip, Floats, Generator, Operations, Step
from .jets import Jet
from .spaces import Hilbert, Liouville, Local, Space

Qubits = tuple[int, ...]


class _Factor(NamedTuple):
    """One operation's matrix, whose slopes are by these `columns` of the cluster's learned generators."""

    jet: Jet
    columns: list[int]


class Geometry:
    """Which generators act on each qubit, and so which qubits surround a support."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.learned = dynamics.learned
        self.on: list[list[int]] = [[] for _ in range(dynamics.model.num_qubits)]
        for index, generator in enumerate(dynamics.generators):
            for qubit in generator.qubits:
                self.on[qubit].append(index)

    def star(self, support: Qubits, acting: np.ndarray, *, room: int = 0) -> Qubits:
        """Return the qubits of the `acting` generators on a support, and of others while there is `room`."""
        if len(self.on) <= room:
            return tuple(range(len(self.on)))
        generators = self.dynamics.generators
        near = sorted({index for qubit in support for index in self.on[qubit]})
        qubits = set(support).union(*(generators[index].qubits for index in near if acting[index]))
        for index in near:
            if len(larger := qubits.union(generators[index].qubits)) <= room:
                qubits = larger
        return tuple(sorted(qubits))

    def grown(self, cluster: Qubits, acting: np.ndarray, size: int) -> Qubits:
        """Add shells of coupled qubits up to `size`. Of a last shell, the most tightly bound come first."""
        generators = self.dynamics.generators
        qubits = set(cluster)
        while len(qubits) < size:
            supports = {generators[i].qubits for qubit in qubits for i in self.on[qubit] if acting[i]}
            links = Counter(qubit for support in supports for qubit in support if qubit not in qubits)
            if not links:
                break
            qubits.update(sorted(links, key=lambda qubit: (-links[qubit], qubit))[: size - len(qubits)])
        return tuple(sorted(qubits))


class Cluster:
    """The dynamics on some qubits, without the terms that reach outside.

    Attributes:
        learned: The generators that its slopes are taken by.
    """

    def __init__(
        self, geometry: Geometry, qubits: Qubits, values: Floats, *, decay: bool, slopes: bool
    ) -> None:
        self._stages = geometry.dynamics.stages
        self._values = values
        self._place = {qubit: place for place, qubit in enumerate(qubits)}
        self._generators: dict[int, Local] = {}
        for index in sorted({index for qubit in qubits for index in geometry.on[qubit]}):
            generator = geometry.dynamics.generators[index]
            within = decay if generator.jumps else self._place.keys() >= set(generator.qubits)
            if within and (slopes or values[index]):
                self._generators[index] = self._local(generator)
        self.learned = [index for index in self._generators if slopes and geometry.learned[index]]
        self.space: Space = Liouville(len(qubits)) if decay else Hilbert(len(qubits))
        self._known: dict[Step | Flip, _Factor | None] = {}

    def cycle(self, operations: Operations) -> Jet:
        """Return the product of the operations, the first on the right."""
        factors = [factor for operation in operations if (factor := self._factor(operation)) is not None]
        if not factors:
            return self.space.flip(Local(()))
        values = [factor.jet.value for factor in factors]
        earlier = list(accumulate(values, lambda product, value: value @ product))
        if not any(factor.columns for factor in factors):
            return Jet(earlier[-1])
        # Few generators act in each factor, so its slopes are best carried to the ends on their own.
        later = identity = np.eye(len(values[0]))
        slopes = np.zeros((len(self.learned), *identity.shape), dtype=np.result_type(*values))
        for (jet, columns), before in zip(factors[::-1], [*earlier[-2::-1], identity], strict=True):
            if jet.slopes is not None:
                slopes[columns] += later @ jet.slopes @ before
            later = later @ jet.value
        return Jet(earlier[-1], slopes)

    def _local(self, generator: Generator) -> Local:
        places = tuple(self._place.get(qubit, -1) for qubit in generator.qubits)
        return Local(places, generator.letters, np.array(generator.jumps, dtype=complex).tobytes())

    def _factor(self, operation: Step | Flip) -> _Factor | None:
        if operation not in self._known:
            self._known[operation] = (
                self._flip(operation) if isinstance(operation, Flip) else self._step(operation)
            )
        return self._known[operation]

    def _flip(self, flip: Flip) -> _Factor | None:
        inside = {self._place[qubit]: letter for qubit, letter in flip.paulis if qubit in self._place}
        return _Factor(self.space.flip(Local(tuple(inside), tuple(inside.values()))), []) if inside else None

    def _step(self, step: Step) -> _Factor | None:
        weights = self._stages[step.stage]
        acting = [index for index in self._generators if index in weights]
        if not acting:
            return None
        exposure = step.duration * np.array([weights[index] for index in acting])
        wanted = np.array([index in self.learned for index in acting])
        generators = [self._generators[index] for index in acting]
        jet = self.space.evolve(generators, exposure * self._values[acting], wanted)
        if jet.slopes is not None:
            jet = Jet(jet.value, jet.slopes * exposure[wanted, None, None])
        return _Factor(jet, [self.learned.index(index) for index in acting if index in self.learned])
