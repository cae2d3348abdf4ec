"""Conserved quantities, found without naming them: the bit strings that the dynamics can reach.

Under XX + YY and Z, five excitations on ten qubits reach 252 of the 1,024 strings, and one reaches 10.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import coo_array

from ...model.paulis import Factors
from ..dynamics import Dynamics, Flip, Floats, Generator, Schedule
from ..table import Ints
from .directions import Directions

Complexes = NDArray[np.complex128]

_ROUNDING = 1e-12  # of an operator's largest coefficient, or of a Bloch vector


class PauliSum(NamedTuple):
    """Σ_k c_k X^x_k Z^z_k, where the masks x and z have a bit for each qubit."""

    x: Ints
    z: Ints
    coeffs: Complexes

    @staticmethod
    def of(terms: Iterable[tuple[Factors, complex]]) -> PauliSum:
        masks = []
        coeffs = []
        for factors, coeff in terms:
            x = sum(1 << qubit for qubit, letter in factors if letter in (1, 2))
            z = sum(1 << qubit for qubit, letter in factors if letter in (2, 3))
            masks.append((x, z))
            coeffs.append(coeff * 1j ** (x & z).bit_count())  # Y = iXZ
        xs, zs = np.array(masks, dtype=np.int64).reshape(-1, 2).T.copy()
        return PauliSum(xs, zs, np.array(coeffs, dtype=complex))

    @staticmethod
    def of_matrix(matrix: Complexes, qubits: tuple[int, ...]) -> PauliSum:
        parts = SparsePauliOp.from_operator(matrix, atol=_ROUNDING * np.abs(matrix).max(), rtol=0).to_list()
        letters = (map("IXYZ".index, label[::-1]) for label, _ in parts)
        factors = (tuple(zip(qubits, each, strict=True)) for each in letters)
        return PauliSum.of(zip(factors, (coeff for _, coeff in parts), strict=True))

    def hops(self, strings: Ints) -> Iterator[tuple[Ints, Ints, Complexes]]:
        """For each mask x, yield the places of the strings s that hop, their s ⊕ x, and ⟨s ⊕ x|A|s⟩."""
        least = _ROUNDING * np.abs(self.coeffs).max(initial=0.0)
        for x in np.unique(self.x):
            same = self.x == x
            signs = 1.0 - 2.0 * (np.bitwise_count(strings[:, None] & self.z[same]) & 1)
            amplitudes = signs @ self.coeffs[same]
            places = np.flatnonzero(np.abs(amplitudes) > least)
            yield places, strings[places] ^ x, amplitudes[places]

    def matrix(self, strings: Ints) -> coo_array:
        """Return the operator between the sorted `strings`."""
        sources, targets, amplitudes = map(np.concatenate, zip(*self.hops(strings), strict=True))
        rows = places_in(strings, targets)
        inside = rows >= 0
        return coo_array((amplitudes[inside], (rows[inside], sources[inside])), shape=(len(strings),) * 2)


def factors_of(generator: Generator) -> Factors:
    return tuple(zip(generator.qubits, generator.letters, strict=True))


def places_in(strings: Ints, wanted: Ints) -> Ints:
    """Return where each wanted string lies among the sorted `strings`, or −1."""
    places = np.searchsorted(strings, wanted).clip(max=len(strings) - 1)
    return np.where(strings[places] == wanted, places, -1)


def movers(dynamics: Dynamics, directions: Directions, schedules: Iterable[Schedule]) -> list[PauliSum]:
    """Return the operators that take one string to another: each stage's H, the jumps, and the flips."""
    values = directions.generic_values()
    generators = dynamics.generators
    operators = [
        PauliSum.of(
            (factors_of(generators[g]), w * values[g]) for g, w in stage.items() if generators[g].letters
        )
        for stage in dynamics.stages[: dynamics.scaled_from]
    ]
    for generator in generators:
        for jump in generator.jumps:
            operators += [PauliSum.of_matrix(part, generator.qubits) for part in (jump, jump.conj().T @ jump)]
    flips = {op for s in schedules for op in (*s.first, *s.cycle, *s.last) if isinstance(op, Flip)}
    return operators + [PauliSum.of([(flip.paulis, 1)]) for flip in flips]


def sector(operators: list[PauliSum], preps: Floats, *, most: int) -> Ints | None:
    """Return the sorted strings that can be reached from the preparations, or None if they pass `most`."""
    if (strings := _support(preps, most)) is None:
        return None
    fresh = strings
    while fresh.size and len(strings) < 2 ** preps.shape[1]:
        reached = [targets for operator in operators for _, targets, _ in operator.hops(fresh)]
        fresh = np.setdiff1d(np.concatenate([fresh, *reached]), strings)
        strings = np.union1d(strings, fresh)
        if len(strings) > most:
            return None
    return strings


def _support(preps: Floats, most: int) -> Ints | None:
    """Return the strings that have an amplitude in some preparation."""
    bits = 1 << np.arange(preps.shape[1])
    superposed = np.abs(preps[..., :2]).max(axis=2) > _ROUNDING
    if 2 ** int(superposed.sum(axis=1).max()) > most:
        return None
    ones = (preps[..., 2] < 0) & ~superposed
    strings: set[int] = set()
    for free, fixed in sorted(set(zip(superposed @ bits, ones @ bits, strict=True)), reverse=True):
        part = np.array([fixed])
        for bit in bits[bits & free > 0]:
            part = np.concatenate([part, part | bit])
        strings.update(part.tolist())
        if len(strings) > most:
            return None
        if len(strings) == 2 ** len(bits):
            break
    return np.array(sorted(strings), dtype=np.int64)


def amplitudes(preps: Floats, strings: Ints) -> Complexes:
    """Return ⟨s|ψ⟩ = Π_q (cos θ/2 or e^{iφ} sin θ/2), by string and preparation."""
    theta = np.arctan2(np.hypot(preps[..., 0], preps[..., 1]), preps[..., 2])
    phi = np.arctan2(preps[..., 1], preps[..., 0])
    by_bit = np.array([np.cos(theta / 2), np.exp(1j * phi) * np.sin(theta / 2)])
    by_bit[np.abs(by_bit) < _ROUNDING] = 0.0
    states = np.ones((len(strings), len(preps)), dtype=complex)
    for qubit in range(preps.shape[1]):
        states *= by_bit[strings >> qubit & 1, :, qubit]
    return states
