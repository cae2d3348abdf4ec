"""Schedules as one list of operations on an observable, which meets a circuit's last gate first.

A circuit that extends the one before it goes on from there, so a schedule of times costs only its longest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...experiment.settings import Body
from ...model.paulis import Factors
from ..dynamics import Dynamics, Flip, Floats, Operations, Schedule, Step
from .generators import Generators, Ints

EVOLVE = 0  # run the stage `argument` for `duration`
FLIP = 1  # conjugate by the Pauli layer `argument`
READ = 2  # predict the rows of the body `argument`
SAVE = 3  # keep the observable
RESTORE = 4  # take it back
RESET = 5  # start from the bare observable, for the bodies up to `argument`
SHIFT = 6  # start the derivative by the time offset, in which the stage `argument` runs

# Radians in one Taylor step. A longer one takes fewer terms in all, but its partial sums overshoot, which
# expands strings for nothing unless the cone is closed.
_STEP_ANGLE = 2.0
_CLOSED_STEP_ANGLE = 8.0
_CLOSED_TERMS_PER_QUBIT = 6  # k commuting terms on a qubit close its cone at 2ᵏ strings
_SAME_DURATION = 1e-12


class Instruction(NamedTuple):
    kind: int
    argument: int = 0
    duration: float = 0.0


class Program(NamedTuple):
    """Instructions, and the stages and Pauli layers that they name.

    Attributes:
        kind, argument, duration: One entry for each instruction.
        strength: w_g v_g, by stage and generator.
        source: Its derivative by v_g, times the generator's unit.
        max_rate: A bound on the rate of change, by stage and qubit.
        step_angle: How many radians one Taylor step may take at that rate.
        flips: The letter of each Pauli layer on each qubit.
        bloch_length: Of each qubit's prepared state.
        units: For each value, a change that moves a reading by about 1. Sensitivities are kept in these
            units, so that one threshold serves them all.
    """

    kind: Ints
    argument: Ints
    duration: Floats
    strength: Floats
    source: Floats
    max_rate: Floats
    step_angle: float
    flips: Ints
    bloch_length: Floats
    units: Floats


class Compiler:
    """Makes the program of some bodies. Its instructions are laid out once, for any values."""

    def __init__(self, dynamics: Dynamics, generators: Generators, bodies: Sequence[Body]) -> None:
        self._dynamics = dynamics
        self._generators = generators
        self._longest = max(body.time for body in bodies)
        self._weights = dynamics.weights

        schedules = [dynamics.schedule(body) for body in bodies]
        layers: dict[Factors, int] = {}
        table = np.array(_instructions(bodies, schedules, layers))
        self._kind = table[:, 0].astype(np.int64)
        self._argument = table[:, 1].astype(np.int64)
        self._duration = table[:, 2]
        self._shifted = np.flatnonzero(self._kind == SHIFT) + 1
        self._flips = np.zeros((len(layers), dynamics.model.num_qubits), dtype=np.int64)
        for letters, paulis in zip(self._flips, layers, strict=True):
            letters[[qubit for qubit, _ in paulis]] = [letter for _, letter in paulis]
        self._exposure = dynamics.exposure(bodies)

    def __call__(self, values: Floats) -> Program:
        dynamics = self._dynamics
        generators = self._generators
        count = len(dynamics.generators)
        duration = self._duration.copy()
        duration[self._shifted] += values[dynamics.offset]
        units = self._units(values)
        strength = self._weights * values[:count]
        # The zero at the end keeps `reduceat` within bounds for trailing qubits with no generator.
        on_qubits = np.pad(np.abs(strength[:, generators.on]), ((0, 0), (0, 1)))
        max_rate = 2 * np.add.reduceat(on_qubits, generators.on_start[:-1], axis=1)
        closed = (
            dynamics.model.commuting and max(map(len, dynamics.model.terms_on)) <= _CLOSED_TERMS_PER_QUBIT
        )
        return Program(
            kind=self._kind,
            argument=self._argument,
            duration=duration,
            strength=strength,
            source=self._weights * units[:count] * generators.learned,
            max_rate=np.ascontiguousarray(max_rate),
            step_angle=_CLOSED_STEP_ANGLE if closed else _STEP_ANGLE,
            flips=self._flips,
            bloch_length=1 - 2 * values[dynamics.preparation],
            units=units,
        )

    def _units(self, values: Floats) -> Floats:
        """The time offset lengthens the first stage, and acts through the fastest term."""
        dynamics = self._dynamics
        offset = abs(values[dynamics.offset])
        units = dynamics.units(self._exposure + offset * np.abs(self._weights[0]))
        fastest = np.abs(values[: dynamics.model.num_terms]).max()
        units[dynamics.offset] = 0.5 / max(fastest, 1 / max(self._longest + offset, 1e-300))
        return units


def _instructions(
    bodies: Sequence[Body], schedules: Sequence[Schedule], layers: dict[Factors, int]
) -> list[Instruction]:
    """Return what reads each body in turn. The Pauli layers are numbered in `layers`."""

    def backward(operations: Operations) -> list[Instruction]:
        return [
            Instruction(FLIP, layers.setdefault(operation.paulis, len(layers)))
            if isinstance(operation, Flip)
            else Instruction(EVOLVE, *operation)
            for operation in reversed(operations)
        ]

    last_of_sequence = {body.sequence: index for index, body in enumerate(bodies)}
    program: list[Instruction] = []
    for index, (body, schedule) in enumerate(zip(bodies, schedules, strict=True)):
        same_sequence = index > 0 and bodies[index - 1].sequence == body.sequence
        rest = _remainder(schedules[index - 1], schedule) if same_sequence else None
        if rest is None:
            program.append(Instruction(RESET, last_of_sequence[body.sequence]))
            program += backward(schedule.last)
            cycles = backward(schedule.cycle) * schedule.repeats
            if schedule.shifted:
                # The offset is added to the duration of the instruction after SHIFT, which runs its stage.
                program.append(Instruction(SHIFT, schedule.shift_stage))
                if not (cycles and cycles[0][:2] == (EVOLVE, schedule.shift_stage)):
                    program.append(Instruction(EVOLVE, schedule.shift_stage))
            program += cycles
        else:
            program += backward(rest)
        read = Instruction(READ, index)
        if schedule.first:
            program += [Instruction(SAVE), *backward(schedule.first), read, Instruction(RESTORE)]
        else:
            program.append(read)
    return program


def _remainder(done: Schedule, wanted: Schedule) -> Operations | None:
    """Return the cycles that `wanted` has beyond `done`, or None if it does not extend it."""
    if (done.last, done.shifted, len(done.cycle)) != (wanted.last, wanted.shifted, len(wanted.cycle)):
        return None
    if done.shifted and done.shift_stage != wanted.shift_stage:
        return None
    if wanted.repeats >= done.repeats and all(map(_same, done.cycle, wanted.cycle)):
        return wanted.cycle * (wanted.repeats - done.repeats)
    match done.cycle, wanted.cycle:
        case [Step(stage, before)], [Step(other, after)] if stage == other and wanted.repeats == 1:
            return (Step(stage, after - before * done.repeats),)
    return None


def _same(first: Step | Flip, second: Step | Flip) -> bool:
    if isinstance(first, Step) and isinstance(second, Step):
        close = math.isclose(first.duration, second.duration, rel_tol=_SAME_DURATION)
        return close and first.stage == second.stage
    return first == second
