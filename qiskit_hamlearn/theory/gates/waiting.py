"""About which axis each qubit's own Z turns, at each moment of a step.

Gates come as late as they can, and a barrier ends each part. So a qubit waits just after its last two-qubit
gate, before the pulses that would undo that gate's frame. The target of a CZ then has its Z along X, where a
detuning passes for a transverse field and a static ZZ for another coupling.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from ...experiment.gates import Gate, Gates, Part
from ...model.paulis import LETTERS, Factors
from ...model.priors import DevicePriors
from .sources import Place, seen

_Z = LETTERS.index("Z")
_DIAGONAL = ("cz", "rzz")  # A Z keeps its axis while these run.

Exposure = dict[tuple[Factors, Place], float]
"""The signed seconds for which something acts as each Pauli, at each place."""


class _Stretch(NamedTuple):
    """Some seconds in which a qubit's Z acts as `sign` times a Pauli. `busy` is the pair whose gate runs."""

    start: float
    end: float
    slot: int
    letter: int
    sign: int
    busy: tuple[int, ...] = ()


def turned_exposures(gates: Gates, priors: DevicePriors) -> dict[tuple[int, ...], Exposure]:
    """Return for each qubit and each pair where its Z, or its ZZ, acts about another axis.

    A gate is calibrated as a whole, so its own duration counts only for the ZZ with third qubits.
    """
    exposures: dict[tuple[int, ...], Exposure] = defaultdict(lambda: defaultdict(float))
    for number, part in enumerate(gates.parts):
        stretches = _stretches(part, priors)
        for qubit, own in stretches.items():
            for each in own:
                if each.letter != _Z and not each.busy:
                    key = ((qubit, each.letter),), (number, each.slot)
                    exposures[qubit,][key] += each.sign * (each.end - each.start)
        for pair in gates.pairs:
            for both in product(*(stretches.get(qubit, ()) for qubit in pair)):
                seconds = min(each.end for each in both) - max(each.start for each in both)
                slots = [each.slot for each in both if each.letter != _Z]
                if seconds > 0 and slots and both[0].busy != pair:
                    factors = tuple((qubit, each.letter) for qubit, each in zip(pair, both, strict=True))
                    exposures[pair][factors, (number, max(slots))] += both[0].sign * both[1].sign * seconds
    return exposures


def _stretches(part: Part, priors: DevicePriors) -> dict[int, list[_Stretch]]:
    """Return each qubit's stretches, whose times end at 0. Frames on two qubits are left out."""
    stretches: dict[int, list[_Stretch]] = defaultdict(list)
    clock: dict[int, float] = defaultdict(float)
    for gate in reversed(part.gates):
        if len(gate.qubits) != 2 or not gate.duration:
            continue
        end = min(clock[qubit] for qubit in gate.qubits) - priors.pulse_duration
        start = end - gate.count * gate.duration
        for qubit, letter, sign in _axes(gate):
            waiting = _Stretch(end, clock[qubit] - priors.pulse_duration, gate.slot, letter, sign)
            stretches[qubit].append(waiting)
            if gate.name in _DIAGONAL:
                stretches[qubit].append(waiting._replace(start=start, end=end, busy=gate.support))
        clock.update(dict.fromkeys(gate.qubits, start))
    for qubit, first in clock.items():
        stretches[qubit].append(_Stretch(min(clock.values()), first, 0, _Z, 1))
    return stretches


def _axes(gate: Gate) -> Iterator[tuple[int, int, int]]:
    for place, word in enumerate(("ZI", "IZ") if gate.axes else ()):
        letters, sign = seen(word, gate.axes)
        if letters[1 - place] == "I":
            yield gate.qubits[place], LETTERS.index(letters[place]), sign
