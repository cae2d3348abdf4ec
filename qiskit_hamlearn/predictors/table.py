"""Rows as sums of Pauli expectations: ⟨Π n_q·σ_q⟩ = Σ n_{q,a} n_{r,b} ⋯ ⟨σ_q^a σ_r^b ⋯⟩.

Settings that differ only in their bases share one evolved state. So five hundred random bases at one time
need no more than the 3 expectations of each qubit, and the 9 of each pair.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..experiment.settings import Body, Settings
from ..model.paulis import Factors
from .base import Rows
from .dynamics import Floats

Ints = NDArray[np.int64]

_ROUNDING = 1e-12  # a direction's component under this is that of cos(π/2)
_MAX_SUMMANDS = 50_000_000


@dataclass(frozen=True, eq=False)
class Circuits:
    """The distinct pairs of a body and a preparation, sorted by body.

    Attributes:
        preps: The distinct preparations, as a Bloch vector for each qubit.
        of_setting: The circuit of each setting.
    """

    bodies: list[Body]
    preps: Floats
    body_of: Ints
    prep_of: Ints
    of_setting: Ints

    @staticmethod
    def of(settings: Settings) -> Circuits:
        bodies, body_of = settings.bodies()
        vectors = settings.prep_vectors() + 0.0  # turns −0 into 0
        numbers: dict[bytes, int] = {}
        prep_of = np.array([numbers.setdefault(vector.tobytes(), len(numbers)) for vector in vectors])
        preps = vectors[np.unique(prep_of, return_index=True)[1]]
        pairs, of_setting = np.unique(body_of * len(preps) + prep_of, return_inverse=True)
        return Circuits(bodies, preps, pairs // len(preps), pairs % len(preps), of_setting)

    def __len__(self) -> int:
        return len(self.body_of)

    @cached_property
    def preps_by_body(self) -> list[Ints]:
        """The preparations that each body starts from, rising."""
        return np.split(self.prep_of, np.flatnonzero(np.diff(self.body_of)) + 1)

    def flipped(self, flips: NDArray[np.bool_]) -> Circuits:
        """Return a copy of each circuit for each row of `flips`, with those qubits prepared the other way."""
        count = len(flips)
        preps = self.preps[:, None] * np.where(flips, -1.0, 1.0)[:, :, None]
        prep_of = (count * self.prep_of[:, None] + np.arange(count)).ravel()
        body_of = np.repeat(self.body_of, count)
        return Circuits(self.bodies, preps.reshape(-1, *preps.shape[2:]), body_of, prep_of, np.zeros(0, int))


@dataclass(frozen=True, eq=False)
class PauliTable:
    """Entry e is the expectation of `paulis[pauli[e]]` after the circuit `circuit[e]`.

    The entries are sorted by support.
    """

    circuits: Circuits
    paulis: list[Factors]
    circuit: Ints
    pauli: Ints

    def __len__(self) -> int:
        return len(self.circuit)

    @cached_property
    def entries_by_body(self) -> list[Ints]:
        body = self.circuits.body_of[self.circuit]
        order = np.argsort(body, kind="stable")
        return np.split(order, np.searchsorted(body[order], np.arange(1, len(self.circuits.bodies))))

    def flipped(self, flips: NDArray[np.bool_]) -> PauliTable:
        """Return the table with each entry once for each row of `flips`."""
        count = len(flips)
        circuit = (count * self.circuit[:, None] + np.arange(count)).ravel()
        return PauliTable(self.circuits.flipped(flips), self.paulis, circuit, np.repeat(self.pauli, count))

    def as_rows(self, settings: Settings) -> Rows:
        """Return the entries as rows with Pauli bases, given the settings that the table was made of."""
        letters = np.zeros((len(self.paulis), settings.num_qubits), dtype=np.uint8)
        supports: dict[tuple[int, ...], int] = {}
        support_of = np.zeros(len(self.paulis), dtype=np.int64)
        for index, factors in enumerate(self.paulis):
            qubits, letters_there = zip(*factors, strict=True)
            letters[index, list(qubits)] = letters_there
            support_of[index] = supports.setdefault(qubits, len(supports))
        example = np.unique(self.circuits.of_setting, return_index=True)[1]
        each = replace(settings[example[self.circuit]], bases=letters[self.pauli], basis_angles=None)
        return Rows(each, tuple(supports), support_of[self.pauli], np.arange(len(self)))


def tabulate(rows: Rows) -> tuple[PauliTable, csr_array]:
    """Return the entries that the rows need, and the matrix that sums them into the rows."""
    circuits = Circuits.of(rows.settings)
    row, code, weight = _summands(rows)
    first_code = np.cumsum([0, *(3 ** len(support) for support in rows.supports)])
    codes, pauli = np.unique(first_code[rows.support[row]] + code, return_inverse=True)
    support = np.searchsorted(first_code, codes, side="right") - 1
    paulis = [
        tuple((qubit, letters // 3**place % 3 + 1) for place, qubit in enumerate(rows.supports[index]))
        for index, letters in zip(support.tolist(), (codes - first_code[support]).tolist(), strict=True)
    ]
    circuit = circuits.of_setting[rows.setting[row]]
    entries, entry = np.unique(pauli * len(circuits) + circuit, return_inverse=True)
    table = PauliTable(circuits, paulis, entries % len(circuits), entries // len(circuits))
    places = row.astype(np.int32), entry.astype(np.int32)
    return table, csr_array((weight, places), shape=(len(rows), len(entries)))


def _summands(rows: Rows) -> tuple[Ints, Ints, Floats]:
    """Multiply the rows out. Return each summand's row, its letters as a number in base 3, and its weight."""
    directions = rows.settings.basis_vectors()
    lengths = np.array([len(support) for support in rows.supports])
    row = np.arange(len(rows))
    code = np.zeros(len(rows), dtype=np.int64)
    weight = np.ones(len(rows))
    for place in range(lengths.max()):
        if 3 * len(row) > _MAX_SUMMANDS:
            raise ValueError(
                f"These observables are products of up to {lengths.max()} axes other than X, Y and Z, and "
                f"expand into over {_MAX_SUMMANDS:,} Pauli expectation values. Give counts, or products of "
                "fewer qubits."
            )
        qubits = np.array([support[min(place, len(support) - 1)] for support in rows.supports])
        support = rows.support[row]
        factors = directions[rows.setting[row], qubits[support]]
        factors[lengths[support] <= place] = 1.0, 0.0, 0.0
        parent, letter = np.nonzero(np.abs(factors) > _ROUNDING)
        row = row[parent]
        code = code[parent] + letter * 3**place
        weight = weight[parent] * factors[parent, letter]
    return row, code, weight
