"""Undo a gate layer's intended one-qubit gates, so that only its entangling core and its errors remain.

For a layer L = A C B, with the one-qubit gates B before the core C and A after it, one slice is A⁻¹ L B⁻¹.
An error P among the gates of A then acts as a Pauli that those gates have turned.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation as Turn

from ....experiment.process import Process
from ....experiment.sequence import Rotation
from ....model.model import Model
from ....model.paulis import Factors, anticommute

_NO_ANGLE = 1e-12
_SLIGHT_MIXING = 0.05


@dataclass(frozen=True)
class Undoing:
    """The gates `before` and `after` each slice, and the Pauli that each term then mostly acts as.

    Attributes:
        scrambles: Whether the gates that remain fail to commute. No Pauli frames can then cancel them.
        core: The terms of those gates, which turn by a large angle in each slice.
    """

    terms: tuple[Factors, ...]
    before: tuple[Rotation, ...] = ()
    after: tuple[Rotation, ...] = ()
    scrambles: bool = False
    core: tuple[int, ...] = ()

    @property
    def mixes_axes(self) -> bool:
        """Whether these gates turn an error partly into another, so that a missing term can pass for it."""
        return any(abs(math.sin(2 * gate.angle)) > _SLIGHT_MIXING for gate in (*self.before, *self.after))


def undoing_of(model: Model, process: Process) -> Undoing:
    """Return what to do around a layer. Other black boxes are sliced, and need nothing."""
    if not process.in_layers:
        return Undoing(model.factors)
    index = {label: term for term, label in enumerate(model.terms)}
    stages = [{index[label]: w for label, w in stage.items() if label in index} for stage in process.stages]
    trailing = _outer_gates(model, stages, list(reversed(range(len(stages)))), set())
    leading = _outer_gates(model, stages, list(range(len(stages))), set(trailing))
    first_stage = {term: k for k in reversed(range(len(stages))) for term in stages[k]}

    def seen(term: int) -> Factors:
        stage = first_stage.get(term, len(stages))
        earlier = [gate for (k, _), gate in trailing.items() if k < stage]
        later = [gate for (k, _), gate in leading.items() if k > stage]
        # Both lists run from the outside in, as an error passes them on its way to the core.
        gates = [*map(_inverse, earlier), *later]
        return tuple((qubit, _turned(qubit, letter, gates)) for qubit, letter in model.factors[term])

    undone = trailing | leading
    core = {
        term
        for k, stage in enumerate(stages)
        for term in stage
        if model.nominal[term] and (k, term) not in undone
    }
    meeting = (pair for terms in model.terms_on for pair in combinations(core.intersection(terms), 2))
    return Undoing(
        terms=tuple(map(seen, range(model.num_terms))),
        before=tuple(map(_inverse, reversed(leading.values()))),
        after=tuple(map(_inverse, trailing.values())),
        scrambles=any(anticommute(model.factors[a], model.factors[b]) for a, b in meeting),
        core=tuple(sorted(core)),
    )


def _outer_gates(
    model: Model, stages: list[dict[int, float]], order: list[int], taken: set[tuple[int, int]]
) -> dict[tuple[int, int], Rotation]:
    """Return the intended one-qubit gates, by stage and term, that come before a qubit's first coupling."""
    gates = {}
    coupled: set[int] = set()
    for stage in order:
        angles = {term: 2 * weight * float(model.nominal[term]) for term, weight in stages[stage].items()}
        for term, angle in angles.items():
            (qubit, axis), *others = model.factors[term]
            angle = math.remainder(angle, 2 * math.pi)
            if abs(angle) > _NO_ANGLE and not (others or qubit in coupled or (stage, term) in taken):
                gates[stage, term] = Rotation(qubit, axis, angle)
        supports = (model.supports[term] for term, angle in angles.items() if angle)
        coupled.update(qubit for support in supports if len(support) > 1 for qubit in support)
    return gates


def _inverse(gate: Rotation) -> Rotation:
    return Rotation(gate.qubit, gate.axis, -gate.angle)


def _turned(qubit: int, letter: int, gates: list[Rotation]) -> int:
    """Return the axis nearest to where the gates take an axis."""
    vector = np.eye(3)[letter - 1]
    for gate in gates:
        if gate.qubit == qubit:
            vector = Turn.from_rotvec(gate.angle * np.eye(3)[gate.axis - 1]).apply(vector)
    return int(np.abs(vector).argmax()) + 1
