"""What the intended layer U does to Pauli strings, where each of its gates has a pair of qubits to itself.

Repeating U turns P into U P U† and back, so a circuit only ever sees the sum of their decay rates. The
errors P and U P U† then form one class, and the data fix the sum of a class's rates (Chen et al.,
"The learnability of Pauli noise", 2023).
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, reduce
from itertools import product

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ..experiment.process import Process
from ..experiment.sequence import Rotation
from ..model.dissipators import Dissipator
from ..model.model import Model
from ..model.paulis import Factors

Matrix = NDArray[np.complex128]
Qubits = tuple[int, ...]

_SIGMAS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# A gate that turns this much of P into one other Pauli counts as a Clifford gate. What is left of P tells
# the two errors apart so faintly that their rates would scatter by more than their size.
_CLIFFORD_SHARE = 0.9
_EXACT = 1 - 1e-9


@cache
def _paulis(width: int) -> tuple[list[tuple[int, ...]], Matrix]:
    """Return the letters and the matrix of each Pauli. The first qubit is the least significant."""
    letters = list(product(range(4), repeat=width))
    return letters, np.array([reduce(np.kron, _SIGMAS[list(word[::-1])]) for word in letters])


def _matrix(factors: Factors, qubits: Qubits) -> Matrix:
    letters, matrices = _paulis(len(qubits))
    return matrices[letters.index(tuple(dict(factors).get(qubit, 0) for qubit in qubits))]


def _nearest(matrix: Matrix, qubits: Qubits) -> tuple[Factors, float]:
    """Return the P of the largest |c_P|² in matrix = Σ c_P P, and that |c_P|²."""
    letters, matrices = _paulis(len(qubits))
    weights = np.abs(np.einsum("pij,ji->p", matrices, matrix) / len(matrix)) ** 2
    best = int(weights.argmax())
    factors = sorted((qubit, letter) for qubit, letter in zip(qubits, letters[best], strict=True) if letter)
    return tuple(factors), float(weights[best])


def pauli_of(dissipator: Dissipator) -> Factors | None:
    """Return the jump operator, if it is a Pauli string."""
    factors, weight = _nearest(dissipator.jump, dissipator.qubits)
    norm = np.linalg.norm(dissipator.jump) ** 2 / len(dissipator.jump)
    return factors if math.isclose(weight, 1) and math.isclose(norm, 1) else None


class IdealLayer:
    """The intended unitary of each group of qubits that gates join.

    Attributes:
        paired: Whether no group has more than two qubits. Larger groups have no unitary here.
    """

    def __init__(self, model: Model, process: Process) -> None:
        index = {label: term for term, label in enumerate(model.terms)}
        rotations = [
            (model.factors[index[label]], weight * float(model.nominal[index[label]]))
            for stage in process.stages
            for label, weight in stage.items()
            if label in index and model.nominal[index[label]]
        ]
        graph = nx.empty_graph(model.num_qubits)
        for factors, _ in rotations:
            nx.add_path(graph, dict(factors))
        groups = [tuple(sorted(group)) for group in nx.connected_components(graph)]
        self.paired = max(map(len, groups)) <= 2
        self._group = {qubit: group for group in groups for qubit in group}
        self._unitaries = {g: np.eye(2 ** len(g), dtype=complex) for g in groups if len(g) <= 2}
        for factors, angle in rotations:
            if (group := self._group[factors[0][0]]) in self._unitaries:
                self._unitaries[group] = _turned(self._unitaries[group], _matrix(factors, group), angle)

    def image(self, pauli: Factors) -> Factors | None:
        """Return U P U† up to its sign, or None if that is a sum of strings."""
        image: list[tuple[int, int]] = []
        for group in {self._group[qubit] for qubit, _ in pauli}:
            if (unitary := self._unitaries.get(group)) is None:
                return None
            factors, weight = _nearest(unitary @ _matrix(pauli, group) @ unitary.conj().T, group)
            if weight < _CLIFFORD_SHARE:
                return None
            image += factors
        return tuple(sorted(image))

    def orbit(self, pauli: Factors) -> tuple[Factors, ...]:
        """Return P, U P U†, … until P comes back. Where the layer is no Clifford gate for P, just P."""
        orbit = [pauli]
        while (image := self.image(orbit[-1])) not in (None, *orbit):
            assert image is not None
            orbit.append(image)
        return tuple(orbit) if image == pauli else (pauli,)

    def is_clifford(self) -> bool:
        singles = (((qubit, letter),) for qubit in self._group for letter in (1, 3))
        return all(self.image(pauli) is not None for pauli in singles)

    def undone_by(self, pulses: Iterable[Iterable[Rotation]], copies: int) -> bool:
        """Tell whether a cycle is a Pauli gate, if it has so many copies before each set of π pulses."""
        blocks = {
            group: np.linalg.matrix_power(unitary, copies) for group, unitary in self._unitaries.items()
        }
        cycles = {group: np.eye(len(block), dtype=complex) for group, block in blocks.items()}
        for gates in pulses:
            cycles = {group: blocks[group] @ cycle for group, cycle in cycles.items()}
            for gate in gates:
                group = self._group[gate.qubit]
                cycles[group] = _matrix(((gate.qubit, gate.axis),), group) @ cycles[group]
        return all(_nearest(cycle, group)[1] > _EXACT for group, cycle in cycles.items())


def _turned(unitary: Matrix, pauli: Matrix, angle: float) -> Matrix:
    return np.asarray(math.cos(angle) * unitary - 1j * math.sin(angle) * pauli @ unitary)


def error_classes(model: Model, layer: IdealLayer) -> list[list[int]]:
    """Group the dissipators that repeating the layer cannot tell apart.

    If the layer turns an error into one that the model lacks, as it can for an error on an edge between two
    gates, that error is alone in its group. It then gets the whole rate of both.
    """
    classes: dict[object, list[int]] = defaultdict(list)
    for index, dissipator in enumerate(model.dissipators):
        pauli = pauli_of(dissipator)
        classes[frozenset(layer.orbit(pauli)) if pauli else index].append(index)
    return list(classes.values())


def has_pauli_noise(model: Model, process: Process) -> bool:
    """Tell whether the black box is a layer, and its model has dissipators that are all Pauli errors."""
    return process.in_layers and bool(model.dissipators) and all(map(pauli_of, model.dissipators))
