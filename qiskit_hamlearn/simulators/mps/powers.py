"""A cycle's powers by repeated squaring: a dense matrix for a few qubits, and else an operator chain.

Gate by gate, each SVD may move a state by √w, for the discarded weight w, and m cycles by m√w. A power of
m cycles is cut at the same m²w, but never coarser than a fixed limit.
"""

from __future__ import annotations

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..gates import Matrices
from .chain import Chain
from .kernel import State
from .program import Fused, apply_gate, route

TRUNCATION = 1e-12  # the weight that one SVD may discard
_COARSEST = 1e-10
_DENSE_QUBITS = 7  # up to here, a dense matrix is quicker than a chain
_DENSE_QUBITS_OFF_CHAIN = 9
_LONGEST_SPAN = 3  # sites under one gate: an operator's bonds grow too fast with more
# One squaring costs as much as about (bond / this)² applications to a state, and a few states share it.
_BOND_OF_EQUAL_COST = 10
_LARGEST_BOND = 128  # of one cycle: past this, its gates are cheaper one by one
_LEAST_DEPTH = 24  # gates for each site, in all: under this, Aer is quicker
_KEPT_CYCLES = 12  # the depths of a schedule come in separate jobs, and share their powers

_kept: OrderedDict[bytes, list[Chain]] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Repetition:
    """The gates `before`, the `cycle` for `repeats` times, and the gates `after`, on `width` sites."""

    before: list[Fused]
    cycle: list[Fused]
    repeats: int
    after: list[Fused]
    width: int

    @property
    def on_chain(self) -> bool:
        """Whether `states` is the quickest way. If not, `gates` is."""
        local = all(sites[-1] - sites[0] < _LONGEST_SPAN for _, sites in self.cycle)
        deep = len(self.cycle) * self.repeats > _LEAST_DEPTH * self.width
        return local and deep and self.width > _DENSE_QUBITS and bool(self._powers())

    def gates(self) -> list[Fused]:
        """Return the same evolution as a list of gates."""
        if self.width > _DENSE_QUBITS_OFF_CHAIN:
            return [*self.before, *self.cycle * self.repeats, *self.after]
        matrix = np.eye(1 << self.width, dtype=complex)
        for gate, sites in self.cycle:
            matrix = apply_gate(gate, list(sites), matrix)
        power = np.linalg.matrix_power(matrix, self.repeats)
        return [*self.before, (power, tuple(range(self.width))), *self.after]

    def states(self, angles: NDArray[np.float64]) -> Iterator[State]:
        """Evolve product states, given by the Bloch angles (θ, φ) of each site."""
        powers = self._powers()
        top = len(powers) - 1
        levels = [top] * (self.repeats >> top) + [level for level in range(top) if self.repeats >> level & 1]
        for polar, azimuth in angles.reshape(len(angles), -1, 2).transpose(0, 2, 1):
            vectors = np.stack([np.cos(polar / 2), np.sin(polar / 2) * np.exp(1j * azimuth)], axis=1)
            state = Chain.product(vectors[:, :, None]).after_gates(route(self.before), TRUNCATION)
            for level in levels:
                state = powers[level].times(state, _truncation(level))
            yield state.after_gates(route(self.after), TRUNCATION).state()

    def _powers(self) -> list[Chain]:
        """Return the cycle to the powers 1, 2, 4 …, while squaring pays. What is kept changes no result."""
        digest = hashlib.blake2b(repr([self.width, *(sites for _, sites in self.cycle)]).encode())
        for matrix, _ in self.cycle:
            digest.update(matrix.tobytes())
        with _lock:
            if digest.digest() not in _kept:
                _kept[digest.digest()] = self._operator()
            known = _kept[digest.digest()]
            _kept.move_to_end(digest.digest())
            if len(_kept) > _KEPT_CYCLES:
                _kept.popitem(last=False)
            level = 0
            while known and self.repeats >> (level + 1) > (known[level].bond / _BOND_OF_EQUAL_COST) ** 2:
                level += 1
                if level == len(known):
                    known.append(known[-1].times(known[-1], _truncation(level)))
            return known[: level + 1]

    def _operator(self) -> list[Chain]:
        """Return the cycle as an operator, or nothing if it entangles too much."""
        operator = Chain.product([np.eye(2, dtype=complex)] * self.width)
        for gate in self.cycle:
            operator = operator.after_gates([_filled(*gate)], TRUNCATION)
            if len(operator.weights[gate[1][-1]]) > _LARGEST_BOND:
                return []
        return [operator]


def _truncation(level: int) -> float:
    return min(_COARSEST, TRUNCATION * 4.0**level)


def _filled(matrix: Matrices, sites: tuple[int, ...]) -> Fused:
    """Return a gate on all sites from its first to its last. Swaps would entangle an operator."""
    span = tuple(range(sites[0], sites[-1] + 1))
    identity = np.eye(1 << len(span), dtype=complex)
    return apply_gate(matrix, [site - sites[0] for site in sites], identity), span
