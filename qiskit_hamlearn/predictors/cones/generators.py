"""Generators as flat arrays, for the kernels."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli
from scipy.sparse import csr_array

from ...model.limits import MAX_JUMP_WEIGHT
from ..dynamics import Dynamics, Floats

Ints = NDArray[np.int64]

_MAX_LOCAL_STRINGS = 4**MAX_JUMP_WEIGHT
_ROUNDING = 1e-12  # of the largest entry of a transfer matrix: smaller ones are zero


class Generators(NamedTuple):
    """The G_g of dc/dt = Σ w_g v_g G_g c, for an observable's Pauli coefficients c.

    Each `*_start` array cuts the arrays after it into runs, as in the CSR format.

    Attributes:
        qubit, letter: The factors of each generator. A dissipator's letters are 0.
        on: The generators on each qubit.
        learned: 1 for a generator whose derivative is wanted, else 0.
        table: A dissipator's first row in the transfer table, or −1 for a rotation.
        row_out, row_value: What each local Pauli string becomes. Its code has the bits x, z per qubit.
    """

    factor_start: Ints
    qubit: Ints
    letter: Ints
    on_start: Ints
    on: Ints
    learned: Ints
    table: Ints
    row_start: Ints
    row_out: Ints
    row_value: Floats


def ranges(lists: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
    """Return where each list starts, and all of them end to end."""
    return _ints(np.cumsum([0, *map(len, lists)])), _ints(chain.from_iterable(lists))


def generators_of(dynamics: Dynamics) -> Generators:
    """Flatten the generators. Dissipators with the same jump operators share their rows of the table."""
    on: list[list[int]] = [[] for _ in range(dynamics.model.num_qubits)]
    letters: list[int] = []
    table: list[int] = []
    rows: list[Floats] = []
    first_row = {b"": -1}
    for index, generator in enumerate(dynamics.generators):
        for qubit in generator.qubits:
            on[qubit].append(index)
        letters += generator.letters or [0] * len(generator.qubits)
        key = b" ".join(jump.tobytes() for jump in generator.jumps)
        if key not in first_row:
            first_row[key] = len(rows)
            transfer = transfer_matrix(generator.jumps)
            rows.extend(np.pad(transfer, ((0, 0), (0, _MAX_LOCAL_STRINGS - len(transfer)))))
        table.append(first_row[key])
    sparse = csr_array(np.reshape(rows, (-1, _MAX_LOCAL_STRINGS)))
    return Generators(
        *ranges([generator.qubits for generator in dynamics.generators]),
        _ints(letters),
        *ranges(on),
        _ints(dynamics.learned),
        _ints(table),
        _ints(sparse.indptr),
        _ints(sparse.indices),
        sparse.data,
    )


@cache
def paulis_by_code(width: int) -> NDArray[np.complex128]:
    """Return the matrices of all strings on a few qubits. A code has the bits x, z for each qubit."""
    places, codes = 2 * np.arange(width), range(4**width)
    return np.array([Pauli((code >> places + 1 & 1, code >> places & 1)).to_matrix() for code in codes])


def transfer_matrix(jumps: Sequence[NDArray[np.complex128]]) -> Floats:
    """Return T with Σ_L L†PL − ½{L†L, P} = Σ_Q T[P, Q] Q."""
    size = len(jumps[0])
    paulis = paulis_by_code(size.bit_length() - 1)
    loss = sum(jump.conj().T @ jump for jump in jumps)
    images = sum(jump.conj().T @ paulis @ jump for jump in jumps) - (loss @ paulis + paulis @ loss) / 2
    transfer = np.einsum("pij,qji->pq", images, paulis).real / size
    return np.where(np.abs(transfer) > _ROUNDING * np.abs(transfer).max(), transfer, 0.0)


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, dtype=np.int64)
