"""Whether a cycle decouples: what it leaves, to first order, must commute outside small groups of qubits."""

from collections import defaultdict
from itertools import combinations

import networkx as nx
import numpy as np

from ...model.paulis import Factors, anticommute
from ..dynamics import Dynamics, Flip, Floats, Operations

_NOTABLE_ANGLE = 0.2  # radians over all repeats
_LARGEST_GROUP = 4  # qubits, which a cluster holds along with their neighbours


class Survivors:
    """The time for which each generator acts in one cycle, less that for which pulses reverse it."""

    def __init__(self, dynamics: Dynamics, cycle: Operations) -> None:
        generators = dynamics.generators
        self._paulis = [tuple(zip(each.qubits, each.letters, strict=False)) for each in generators]
        self._times = np.zeros(len(generators))
        signs = np.ones(len(generators))
        for operation in cycle:
            if isinstance(operation, Flip):
                signs[[anticommute(operation.paulis, pauli) for pauli in self._paulis]] *= -1
            elif weights := dynamics.stages[operation.stage]:
                acting = list(weights)
                self._times[acting] += operation.duration * signs[acting] * list(weights.values())

    def spread(self, values: Floats, repeats: int) -> bool:
        """Tell whether, at these values, they carry a signal past a cluster."""
        angles: dict[Factors, float] = defaultdict(float)
        for pauli, angle in zip(self._paulis, self._times * values[: len(self._times)], strict=True):
            angles[pauli] += angle
        on_qubit = defaultdict(list)
        for pauli, angle in angles.items():
            for qubit, _ in pauli if repeats * abs(np.sin(angle)) > _NOTABLE_ANGLE else ():
                on_qubit[qubit].append(pauli)
        meeting = (pair for paulis in on_qubit.values() for pair in combinations(paulis, 2))
        groups = nx.connected_components(nx.Graph([pair for pair in meeting if anticommute(*pair)]))
        return any(len({qubit for pauli in group for qubit, _ in pauli}) > _LARGEST_GROUP for group in groups)
