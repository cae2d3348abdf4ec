"""Product formulas: which terms act together, in what order, and how many steps are enough."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

Item = TypeVar("Item", bound=Hashable)


@dataclass(frozen=True, order=True)
class Term:
    """A Pauli operator: one letter for each of some qubits, which rise."""

    letters: str
    qubits: tuple[int, ...]

    def label(self, num_qubits: int) -> str:
        """Return the full Qiskit label."""
        letters = ["I"] * num_qubits
        for letter, qubit in zip(self.letters, self.qubits, strict=True):
            letters[-1 - qubit] = letter
        return "".join(letters)

    def anticommutes(self, other: Term) -> bool:
        """Return whether the two operators anticommute."""
        own = dict(zip(self.qubits, self.letters, strict=True))
        pairs = zip(other.qubits, other.letters, strict=True)
        return sum(own.get(qubit, letter) != letter for qubit, letter in pairs) % 2 == 1


@dataclass(frozen=True)
class Formula:
    """A symmetric step: sweeps over the groups, forward and backward in turn.

    With steps of length h, the dynamics is that of a Hamiltonian whose coefficients are shifted by
    up to about `error` · θ (Λh)^`order`, for the θ and Λ of `strengths`.
    """

    sweeps: tuple[float, ...]
    order: int
    error: float

    def stages(self, num_groups: int, steps: int = 1) -> list[tuple[int, float]]:
        """Return (group, share of one step's time) in the order of action."""
        stages: list[tuple[int, float]] = []
        for index, share in enumerate(self.sweeps * steps):
            for group in range(num_groups)[:: -1 if index % 2 else 1]:
                merged = stages.pop()[1] if stages and stages[-1][0] == group else 0.0
                stages.append((group, merged + share))
        return stages

    def steps_needed(self, time: float, *, size: float, rate: float, shift: float) -> int:
        """Return the fewest steps that keep the coefficients within `shift`."""
        # Past Λh = 2 the leading order no longer describes the error.
        reach = min(2.0, (shift / (self.error * size)) ** (1 / self.order))
        return max(1, math.ceil(abs(time) * rate / reach))


def _blanes_moan() -> tuple[float, ...]:
    """Method S6 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002), as twelve sweeps."""
    a1, a2, a3 = 0.0792036964311957, 0.353172906049774, -0.0420650803577195
    b1, b2 = 0.209515106613362, -0.143851773179818
    half = [a1]
    for joined in (b1, a2, b2, a3, 0.5 - b1 - b2):
        half.append(joined - half[-1])
    return (*half, *half[::-1])


# Dense matrices for Ising, Heisenberg and random local models give 0.2 to 0.5, and 0.001 to 0.004.
SECOND_ORDER = Formula((0.5, 0.5), order=2, error=0.5)
FOURTH_ORDER = Formula(_blanes_moan(), order=4, error=0.003)


def strengths(coefficients: dict[Term, float]) -> tuple[float, float]:
    """Return the largest |θ|, and the largest root sum of squares of what anticommutes with a term."""
    on_qubit = defaultdict(list)
    for term in coefficients:
        for qubit in term.qubits:
            on_qubit[qubit].append(term)
    rate = 0.0
    for term in coefficients:
        near = sorted({other for qubit in term.qubits for other in on_qubit[qubit]})
        rate = max(rate, math.hypot(*(coefficients[other] for other in near if term.anticommutes(other))))
    return max(map(abs, coefficients.values()), default=0.0), rate


def commuting_groups(terms: Sequence[Term]) -> list[list[Term]]:
    """Split the terms into few commuting groups, the costliest last, each in shallow order."""
    ordered = sorted(terms, key=lambda term: (-len(term.qubits), term))
    groups = _first_fit(ordered, lambda term: term.qubits, Term.anticommutes)
    groups.sort(key=lambda group: sum(len(term.qubits) - 1 for term in group))
    layers = [_first_fit(group, lambda term: term.qubits, lambda a, b: True) for group in groups]
    return [[term for layer in own for term in layer] for own in layers]


def groups_by_support(terms: Sequence[Term]) -> list[list[Term]]:
    """Split so that terms on the same qubits follow one another, and a simulator can fuse them."""
    supports = sorted({term.qubits for term in terms}, key=lambda qubits: (len(qubits), qubits))
    layers = _first_fit(supports, lambda qubits: qubits, lambda a, b: True)
    layer_of = {qubits: index for index, layer in enumerate(layers) for qubits in layer}
    groups = defaultdict(list)
    for term in terms:
        groups[layer_of[term.qubits], term.letters].append(term)
    return [groups[key] for key in sorted(groups)]


def _first_fit(
    items: Sequence[Item], qubits_of: Callable[[Item], tuple[int, ...]], clash: Callable[[Item, Item], bool]
) -> list[list[Item]]:
    """Put each item in the first group where it clashes with none that it overlaps."""
    groups: dict[int, list[Item]] = defaultdict(list)
    placed: dict[int, list[tuple[Item, int]]] = defaultdict(list)
    for item in items:
        taken = {group for qubit in qubits_of(item) for other, group in placed[qubit] if clash(item, other)}
        group = next(index for index in count() if index not in taken)
        groups[group].append(item)
        for qubit in qubits_of(item):
            placed[qubit].append((item, group))
    return list(groups.values())
