"""A noisy circuit as Pauli transfer matrices, R[P, Q] = tr(P Λ(Q))/d, fused into two-qubit blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM

from ..gates import Columns, Matrices, Step, bound_matrix, require_matrix, swept_product

Floats = NDArray[np.float64]
Noise = Callable[[Step], Floats | None]
"""Returns the transfer matrix of the error that follows a gate, if it has one."""

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRS = np.einsum("pab,qcd->pqacbd", _PAULIS, _PAULIS).reshape(16, 4, 4)
_STANDARD = {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}
_ALL_NOISE = ("delay", "wait", "coupling")  # These do nothing but what their noise says.


class Block(NamedTuple):
    """A channel on two qubits. The first is the more significant in `matrix`."""

    qubits: tuple[int, int]
    matrix: Floats


@dataclass(frozen=True, eq=False)
class Program:
    """A circuit on the qubits that it uses, for each of some bindings.

    Attributes:
        starts: Each qubit's ⟨I⟩, ⟨X⟩, ⟨Y⟩, ⟨Z⟩ before its first block, by binding.
        ends: Each qubit's channel after its last block, by binding.
    """

    starts: dict[int, Floats]
    blocks: list[Block]
    ends: dict[int, Floats]


def fuse(
    steps: Sequence[Step],
    noise: Noise,
    columns: Columns,
    size: int,
    heights: Callable[[int], float] = lambda _: 1.0,
) -> Program:
    """Join all that a pair does between its gates with other qubits. `heights` gives each first ⟨Z⟩."""
    pending = {qubit: np.eye(4) for step in steps for qubit in step.qubits}
    starts: dict[int, Floats] = {}
    blocks: list[Block] = []
    latest: dict[int, int] = {}
    known: dict[tuple[Any, ...], Floats] = {}

    def taken(qubit: int) -> Floats:
        matrix, pending[qubit] = pending[qubit], np.eye(4)
        if qubit not in starts:
            starts[qubit] = np.broadcast_to(matrix @ np.array([1, 0, 0, heights(qubit)]), (size, 4))
            return np.eye(4)
        return matrix

    for step in (step for step in steps if step.name != "measure"):
        key = step.name, *(value for value in step.operation.params if isinstance(value, float))
        if isinstance(step.operation, _STANDARD.get(step.name, ())) and len(key) > len(step.operation.params):
            matrix = known[key] if key in known else known.setdefault(key, _transfer(step, columns, size))
        else:
            matrix = _transfer(step, columns, size)
        if (error := noise(step)) is not None:
            matrix = error @ matrix
        if len(step.qubits) == 1:
            pending[step.qubits[0]] = matrix @ pending[step.qubits[0]]
            continue
        low, high = step.qubits
        before = taken(high), taken(low)
        if before[0].ndim > 2 or before[1].ndim > 2:
            raise ValueError("Under gate noise, only a qubit's first and last gates may be swept.")
        block = Block((high, low), matrix @ np.kron(*before))
        if (place := latest.get(low)) is not None and place == latest.get(high):
            earlier = blocks[place] if blocks[place].qubits == block.qubits else swapped(blocks[place])
            blocks[place] = block._replace(matrix=block.matrix @ earlier.matrix)
        else:
            latest[low] = latest[high] = len(blocks)
            blocks.append(block)
    ends = {qubit: np.broadcast_to(taken(qubit), (size, 4, 4)) for qubit in pending}
    return Program(starts, blocks, ends)


def swapped(block: Block) -> Block:
    """Return the same channel with its qubits named in the other order."""
    matrix = block.matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
    return Block((block.qubits[1], block.qubits[0]), matrix)


def transfer_of(channel: Any) -> Floats:
    """Return the transfer matrix of one of Qiskit's channels, whose first qubit is the least significant."""
    return np.asarray(PTM(channel).data.real)


def _transfer(step: Step, columns: Columns, size: int) -> Floats:
    if step.name in _ALL_NOISE:
        return np.eye(4 ** len(step.qubits))
    if not step.is_gate or len(step.qubits) > 2 or (step.parameters and len(step.qubits) > 1):
        raise ValueError(f"Under gate noise, a circuit may contain only a device's gates. Got {step.name!r}.")
    require_matrix(step)
    return transfer_of_unitary(
        swept_product([step], columns, size) if step.parameters else bound_matrix(step, {})
    )


def transfer_of_unitary(unitary: Matrices) -> Floats:
    """Return the transfer matrix of a gate on one or two qubits, or of each in a stack."""
    paulis = _PAULIS if unitary.shape[-1] == 2 else _PAIRS
    images = unitary[..., None, :, :] @ paulis @ unitary.conj().swapaxes(-1, -2)[..., None, :, :]
    return np.asarray(np.einsum("pab,...qba->...pq", paulis, images).real / unitary.shape[-1])
