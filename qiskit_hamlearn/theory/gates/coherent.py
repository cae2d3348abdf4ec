"""Coherent errors exp(−iδP) after each gate.

They grow with the number of gates, and a term of the Hamiltonian with the time. That tells the two apart.
"""

from __future__ import annotations

import math
import statistics
from collections import Counter, defaultdict
from itertools import permutations, product
from typing import NamedTuple

from scipy.sparse import csr_array, dok_array

from ...experiment.gates import Gate, Gates
from ...model.paulis import LETTERS, Factors, factors_of
from ...model.priors import DevicePriors
from ...predictors.dynamics import Generator
from .sources import Place, Prior, Sources, carriers, placed, seen
from .timing import Timing
from .waiting import turned_exposures

COHERENT = "gate_rotations"

CROSS_RESONANCE = ("cx", "ecr")


class CoherentError(NamedTuple):
    """The key of a parameter: its cause, on some qubits, and the Pauli that it turns about."""

    cause: str
    qubits: tuple[int, ...]
    factors: Factors
    part: int = 0


def coherent(gates: Gates, priors: DevicePriors, *, detailed: bool) -> Sources:
    """Return the sources. With `detailed`, any Pauli on a pair has an error, not only the likely ones."""
    sources = Sources(COHERENT)
    timing = Timing.of(gates, priors)
    for place, gate in placed(gates):
        if len(gate.qubits) == 2 and gate.axes:
            _add_own_angles(sources, place, gate, priors)
    covered = {source.pauli for source in sources}

    def add(factors: Factors, width: float, place: Place, gate: Gate, *, always: bool = False) -> None:
        generator = Generator.rotation(factors)
        if always or factors not in covered:
            key = (
                CoherentError(gate.name, gate.qubits, factors)
                if len(gate.qubits) == 1
                else CoherentError("", (), factors)
            )
            sources.priors[key] = Prior(0.0, width)
            sources.add(generator, {key: 1.0}, place, gate.count)

    for place, gate, qubit in carriers(gates):
        width = priors.pulse_angle if gate.axes else priors.gate_angle
        add(((qubit, 1),), width, place, gate)
        add(((qubit, 2),), width, place, gate)
        add(
            ((qubit, 3),),
            math.hypot(width, math.pi * priors.detuning * timing.each((qubit,))),
            place,
            gate,
            always=True,
        )
    terms = _terms_by_qubit(gates)
    for place, gate in placed(gates):
        if len(gate.qubits) == 1:
            for axis in gate.axes:
                add(((gate.qubits[0], LETTERS.index(axis[1])),), priors.pulse_angle, place, gate, always=True)
            continue
        static = static_zz(gate, priors) * timing.each(gate.support)
        width = math.hypot(priors.pulse_angle if gate.axes else priors.gate_angle, static)
        first, second = gate.support
        likely = {((first, 3), (second, 3))} | (terms.get(first, set()) & terms.get(second, set()))
        others = (((first, a), (second, b)) for a, b in product((1, 2, 3), repeat=2))
        for factors in sorted(likely.union(others) if detailed or not gate.axes else likely):
            add(factors, width, place, gate, always=factors in likely)
    _add_pulses(sources, gates, priors)
    _add_turned_waits(sources, gates, priors)
    return sources


def net_errors(sources: Sources, gates: Gates) -> tuple[list[Factors], csr_array]:
    """Return the axes of the coherent errors, and the map from the parameters to their angles in a step.

    The data fix these sums far better than their parts.
    """
    copies = Counter(gates.parts_per_step())
    rows: dict[Factors, int] = {}
    sums = dok_array((len(sources), len(sources)))
    for column, source in enumerate(sources):
        if weight := sum(copies[part] * own for (part, _), own in source.weights.items()):
            sums[rows.setdefault(source.pauli, len(rows)), column] = 2 * weight
    return list(rows), csr_array(csr_array(sums)[: len(rows)] @ sources.matrix())


def spectator_angle(gates: Gates, priors: DevicePriors) -> float:
    """Return the usual angle, in one step, of the static ZZ with a third qubit during a pair's gates.

    Cross resonance turns its axis all the while, so there none of the sources stands for it.
    """
    pairs = {gate.support: gate for gate in gates.per_step() if len(gate.qubits) == 2}
    on_qubit = defaultdict(list)
    for gate in pairs.values():
        for qubit in gate.qubits:
            on_qubit[qubit].append(gate)
    angles = [
        2 * static_zz(waiting, priors) * (busy.duration or 0.0)
        for near in on_qubit.values()
        for waiting, busy in permutations(near, 2)
    ]
    return statistics.median(angles) if angles else 0.0


def _add_own_angles(sources: Sources, place: Place, gate: Gate, priors: DevicePriors) -> None:
    """Add the errors of a gate's ZZ, ZI and IZ angles, and for cross resonance of ZX and IX."""
    for word in ("ZZ", "ZI", "IZ", *("ZX", "IX") * (gate.name in CROSS_RESONANCE)):
        key = CoherentError(gate.name, gate.support, _factors(word, gate))
        static = static_zz(gate, priors) * (gate.duration or 0.0) * (word == "ZZ")
        sources.priors[key] = Prior(0.0, math.hypot(priors.gate_angle, static))
        letters, sign = seen(word, gate.axes)
        sources.add(Generator.rotation(_factors(letters, gate)), {key: 1.0}, place, sign * gate.count)


def _add_pulses(sources: Sources, gates: Gates, priors: DevicePriors) -> None:
    """Add the pulses' over-rotations. Those around a rotation tilt its axis, which no reference shows.

    Their sign depends on how a transpiler merges them, so each part and axis has a parameter of its own.
    """
    weights: Counter[tuple[int, int, Factors, int]] = Counter()
    for number, part in enumerate(gates.parts):
        for pulse in part.pulses:
            weights[pulse.qubit, number, factors_of(pulse.label), pulse.slot] += pulse.sign
    for (qubit, number, factors, slot), weight in weights.items():
        if weight:
            key = CoherentError("pulses on", (qubit,), factors, number)
            sources.priors[key] = Prior(0.0, priors.pulse_angle)
            sources.add(Generator.rotation(factors), {key: 1.0}, (number, slot), weight)


def _add_turned_waits(sources: Sources, gates: Gates, priors: DevicePriors) -> None:
    """Add each detuning and each static ZZ where a gate's frame has turned its axis.

    An angle that a pulse's own errors could hide is left out, since each costs the fit time.
    """
    speeds = {gate.support: static_zz(gate, priors) for _, gate in placed(gates)}
    for qubits, exposure in turned_exposures(gates, priors).items():
        speed = speeds[qubits] if len(qubits) == 2 else math.pi * priors.detuning
        key = CoherentError("waiting of", qubits, ())
        long = {where: own for where, own in exposure.items() if speed * abs(own) > priors.pulse_angle}
        longest = max(map(abs, long.values()), default=0.0)
        for (factors, place), seconds in long.items():
            sources.priors[key] = Prior(0.0, speed * longest)
            sources.add(Generator.rotation(factors), {key: 1.0}, place, seconds / longest)


def _factors(letters: str, gate: Gate) -> Factors:
    pairs = zip(gate.qubits, map(LETTERS.index, letters), strict=True)
    return tuple(sorted((qubit, letter) for qubit, letter in pairs if letter))


def static_zz(gate: Gate, priors: DevicePriors) -> float:
    """Return the likely size of the coefficient 2π·zz/4, per second. Cross resonance needs fixed couplers."""
    usual = priors.fixed_zz if gate.name in CROSS_RESONANCE else priors.tunable_zz
    return math.pi / 2 * abs(gate.zz or usual)


def _terms_by_qubit(gates: Gates) -> dict[int, set[Factors]]:
    terms: dict[int, set[Factors]] = {}
    for label in {label for part in gates.parts for move in part.moves for label in move}:
        factors = factors_of(label)
        for qubit, _ in factors:
            terms.setdefault(qubit, set()).add(factors)
    return terms
