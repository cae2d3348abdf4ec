"""Circuits in the toggling frame, where Pauli gates only change the sign of Z for a while."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...experiment.settings import Body
from ..dynamics import Dynamics, Flip, Floats, Schedule, Step

_Z = 3


@dataclass(frozen=True, eq=False)
class Frames:
    """The steps of some bodies, from the measurement backward. Bodies with fewer steps end in empty ones.

    Attributes:
        stages, durations: By body and step.
        signs: By body, step and qubit: −1 while an odd number of X and Y gates is still to come.
        shifted: Whether a body's first step here lasts longer by the time offset.
        paulis: By body and qubit, the letter of the product of all gates.
    """

    stages: NDArray[np.int64]
    durations: Floats
    signs: NDArray[np.int8]
    shifted: NDArray[np.bool_]
    paulis: NDArray[np.int64]

    @staticmethod
    def of(dynamics: Dynamics, bodies: Sequence[Body]) -> Frames:
        schedules = [dynamics.schedule(body) for body in bodies]
        backward = [_backward(schedule) for schedule in schedules]
        shape = len(bodies), max([1, *(sum(isinstance(o, Step) for o in own) for own in backward)])
        width = dynamics.model.num_qubits
        frames = Frames(
            stages=np.zeros(shape, dtype=np.int64),
            durations=np.zeros(shape),
            signs=np.ones((*shape, width), dtype=np.int8),
            shifted=np.array([schedule.shifted for schedule in schedules], dtype=bool),
            paulis=np.zeros((len(bodies), width), dtype=np.int64),
        )
        for body, operations in enumerate(backward):
            step = 0
            for operation in operations:
                if isinstance(operation, Flip):
                    qubits, letters = np.array(operation.paulis).T
                    frames.paulis[body, qubits] ^= letters
                    frames.signs[body, step:, qubits[letters != _Z]] *= -1
                else:
                    frames.stages[body, step], frames.durations[body, step] = operation
                    step += 1
        return frames

    def times(self, stage: int = 0) -> Floats:
        """Return how long a stage acts in each step of each body."""
        return np.where(self.stages == stage, self.durations, 0.0)

    def net_times(self, stage: int = 0) -> Floats:
        """Return, by body and qubit, the time s for which a stage's Z turns it. An echo has s = 0."""
        return np.asarray(np.einsum("rs,rsq->rq", self.times(stage), self.signs))


def _backward(schedule: Schedule) -> list[Step | Flip]:
    body = list(reversed((*schedule.first, *schedule.cycle * schedule.repeats)))
    if schedule.shifted and not (body and isinstance(body[0], Step) and body[0].stage == 0):
        body.insert(0, Step(0, 0.0))
    return [*reversed(schedule.last), *body]
