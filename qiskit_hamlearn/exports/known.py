"""What is known of a layer's gates and their coherent errors, from one result or from several rounds."""

from __future__ import annotations

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

from ..evolutions.layer import staged, totals
from ..evolutions.splitting import Term
from .learned import LEAST_SCORE, Learned, is_real, layout_of, physical_terms, threshold
from .paulis import Rotation, conjugated, is_diagonal, standard_rotations, term_name

SAME_ANGLE = 2e-6
NEAR_ANGLE = 0.125
"""Radians within which an rzz gate is taken to have the errors of the one that was learned."""

# Standard errors between two rounds from which the device has moved. At 3, chance would often discard a
# round.
_MOVED = 4.0
_STANDARD = get_standard_gate_name_mapping()
_SYMMETRIC = ("cz", "rzz")


class Deviation(NamedTuple):
    """The φ of an error exp(−iφP) after the uncorrected gates, and the φ that a compensation cancels."""

    angle: float
    std: float
    cancelled: float


@dataclass(frozen=True, eq=False)
class KnownLayer:
    """Gates that run together, on physical qubits.

    Attributes:
        intended: The coefficient of each of the gates' rotations.
        hidden: The names of real errors whose place among the gates is unknown.
        sources: A digest of each result that it rests on.
        corrected: Whether the last of them measured what a compensation had left.
        least_score: How many standard errors make an error real.
        native: In place of `intended`, the name and the qubits of one gate, which may have any angle.
        biases: The systematic part of each error's `std`, in the last result.
    """

    qubits: frozenset[int]
    intended: Mapping[Term, float]
    errors: Mapping[Term, Deviation]
    hidden: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    corrected: bool = False
    least_score: float = LEAST_SCORE
    native: tuple[str, tuple[int, ...]] | None = None
    biases: Mapping[Term, float] = field(default_factory=dict)

    @cached_property
    def pairs(self) -> set[tuple[int, ...]]:
        """The qubits of each two-qubit gate."""
        if self.native:
            return {tuple(sorted(self.native[1]))}
        return {term.qubits for term in self.intended if len(term.qubits) == 2}

    @cached_property
    def _on(self) -> dict[int, dict[Term, float]]:
        rotations: dict[int, dict[Term, float]] = defaultdict(dict)
        for term, value in self.intended.items():
            for qubit in term.qubits:
                rotations[qubit][term] = value
        return rotations

    def distance(self, name: str, qubits: tuple[int, ...], rotations: Iterable[Rotation]) -> float:
        """Return by how many radians a gate's angle differs from the layer's, or infinity for another gate.

        But for virtual Z rotations, the layer must have no other gate on its qubits.
        """
        if tuple(sorted(qubits)) not in self.pairs:
            return math.inf
        if self.native:
            same = name == self.native[0] and (name in _SYMMETRIC or qubits == self.native[1])
            return 0.0 if same else math.inf
        gate, own = totals(staged(rotations)), self._on[qubits[0]] | self._on[qubits[1]]
        if gate and all(map(is_diagonal, gate)):
            # Only its Z terms tell cz from rzz(π/2).
            like_cz = any(math.isclose(value, math.pi / 4) for value in (*gate.values(), *own.values()))
            if not like_cz or (len(gate) > 1) == (len(own) > 1):
                gate, own = ({t: v for t, v in terms.items() if t.letters != "Z"} for terms in (gate, own))
        if gate.keys() != own.keys():
            return math.inf
        distance = 2 * max(abs(gate[term] - own[term]) for term in gate)
        return distance if distance < SAME_ANGLE or name == "rzz" else math.inf

    def has_gate(self, name: str, qubits: tuple[int, ...]) -> bool:
        """Tell whether its gate on these qubits is Qiskit's of that name, at some angle."""
        gate = _STANDARD.get(name)
        if not isinstance(gate, Gate) or gate.num_qubits != 2:
            return False
        angles = (self.angle_on(tuple(sorted(qubits))),) * len(gate.params)
        return self.distance(name, qubits, standard_rotations(name, angles, qubits)) < SAME_ANGLE

    def angle_on(self, pair: tuple[int, ...]) -> float:
        """Return the intended angle of a pair's first rotation."""
        return 2 * next((value for term, value in self._on[pair[0]].items() if term.qubits == pair), 0.0)

    def waits(self, qubit: int) -> bool:
        """Tell whether the layer leaves a qubit alone, but for virtual Z rotations."""
        return not self.native and qubit in self.qubits and all(t.letters == "Z" for t in self._on[qubit])

    def is_like(self, other: KnownLayer) -> bool:
        """Tell whether both are of the same intended gates."""
        if (self.qubits, self.native, self.intended.keys()) != (
            other.qubits,
            other.native,
            other.intended.keys(),
        ):
            return False
        return all(abs(value - other.intended[term]) < SAME_ANGLE for term, value in self.intended.items())


def known_layer(result: Learned) -> KnownLayer:
    """Return a layer's result. Its model's nominal values tell which gates it has."""
    terms, model, data = physical_terms(result), result.model, result.data
    intended = {term: value for term, value in zip(terms, model.nominal.tolist(), strict=True) if value}
    layer = KnownLayer(frozenset(layout_of(result)), intended, {})
    if not layer.pairs:
        raise ValueError(
            "A layer's result has no two-qubit gate among its model's nominal values, so it cannot be "
            "found in a circuit. Learn it with models.layer(layer)."
        )
    corrections = result.record.process.corrections
    played = {term: corrections.get(label, 0.0) for term, label in zip(terms, model.terms, strict=True)}
    paired = {qubit for pair in layer.pairs for qubit in pair}
    found: dict[Term, tuple[float, float]] = {}
    hidden, biases = [], {}
    for index, moved in enumerate(moved_to_the_end(result)):
        plain = all(qubit in paired or layer.waits(qubit) for qubit in terms[index].qubits)
        if (moved is None or not plain) and is_real(result, [index], nominal=True):
            hidden.append(term_name(terms[index]))
        deviation = float(data.coeffs[index] - model.nominal[index])
        error = math.hypot(data.stds[index], data.bias[index])
        for term, share in moved or () if math.isfinite(error) else ():
            angle, std = found.get(term, (0.0, 0.0))
            found[term] = angle + share * deviation, math.hypot(std, share * error)
            biases[term] = abs(share * float(data.bias[index]))
    least, errors = threshold(model.num_terms), {}
    for term, (left, std) in found.items():
        before = -played.get(term, 0.0)
        errors[term] = Deviation(before + left, std, before + left * (abs(left) > least * std))
    return replace(
        layer,
        errors=errors,
        hidden=tuple(hidden),
        sources=(digest_of(result),),
        corrected=bool(corrections),
        least_score=least,
        biases=biases,
    )


def moved_to_the_end(result: Learned) -> Iterator[list[Rotation] | None]:
    """Yield an error of 1 in each term as rotations after the layer, or None if it cannot be written so."""
    terms, nominal = physical_terms(result), result.model.nominal
    place = {label: index for index, label in enumerate(result.model.terms)}
    stages = [
        {place[label]: weight for label, weight in stage.items() if label in place}
        for stage in result.record.process.stages
    ]
    for index, term in enumerate(terms):
        shares = [(number, stage[index]) for number, stage in enumerate(stages) if index in stage]
        rotations = []
        for number, share in shares or [(len(stages), 1.0)]:
            later = ((terms[k], w * nominal[k]) for stage in stages[number + 1 :] for k, w in stage.items())
            if (moved := conjugated(term, later)) is None:
                yield None
                break
            rotations.append((moved[0], moved[1] * share))
        else:
            yield rotations


def digest_of(result: Learned) -> str:
    return hashlib.sha256(result.data.coeffs.tobytes() + result.data.stds.tobytes()).hexdigest()[:16]


def joined(earlier: Sequence[KnownLayer], later: Iterable[KnownLayer]) -> list[KnownLayer]:
    """Return what is known in all. Of two results for the same uncorrected layer, the later holds."""
    known = list(earlier)
    for layer in later:
        before = next((each for each in known if each.is_like(layer)), None)
        if before in earlier and before is not None and layer.sources[0] in before.sources:
            continue
        known = [each for each in known if each is not before]
        known.append(_after_a_round(before, layer) if before and layer.corrected else layer)
    return known


def _after_a_round(before: KnownLayer, latest: KnownLayer) -> KnownLayer:
    """Pool the rounds where they agree, and change a correction only if it is surely off.

    A bias is the same in each round, so pooling leaves that part of an error.
    """
    errors = dict(latest.errors)
    for term, old in before.errors.items():
        if (new := errors.setdefault(term, old)) is old:
            continue
        angle, std, spread = new.angle, new.std, math.hypot(old.std, new.std)
        if abs(new.angle - old.angle) < _MOVED * spread:
            angle, std = (
                new.angle + (old.angle - new.angle) * (std / spread) ** 2,
                max(std * old.std / spread, latest.biases.get(term, 0.0)),
            )
        is_off = any(
            abs(value - old.cancelled) > latest.least_score * error
            for value, error in (new[:2], (angle, std))
        )
        errors[term] = Deviation(angle, std, angle if is_off else old.cancelled)
    return replace(latest, errors=errors, sources=(*before.sources, *latest.sources))
