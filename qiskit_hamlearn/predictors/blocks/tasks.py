"""The unit of work: some observables under one circuit. It is plain data, so any process can run it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...compiled import kernel
from ..base import Prediction
from ..cones.generators import Ints
from ..dynamics import Floats
from . import backward, forward
from .backward import Adjoints, read
from .forward import STRINGS, WORK, Strings, evolve, limits_for
from .fusion import Circuit, Factors
from .matrices import Matrices, unbuilt
from .vectors import SIZE, Singles

_NEGLIGIBLE = 0.2  # of the threshold: a derivative that is far under its own truncation error
_CUT = 0.3  # of the threshold: the same for an entry of a block's derivative
_FINEST = 1e-7  # under this, single precision ends the gain
_FIRST_DERIVATIVES_PER_ROW = 64


class Observables(NamedTuple):
    """Pauli strings, and the settings in which each is read. A `*_start` cuts what follows it into runs."""

    factor_start: Ints
    qubit: Ints
    letter: Ints
    row_start: Ints
    setting: Ints


@dataclass(frozen=True, eq=False)
class Task:
    """Some observables under one circuit.

    Attributes:
        bloch: By setting, qubit and code, the ideal prepared state.
        loss: How many times a coherent contribution may be cut, as a factor on the error of a mean.
    """

    circuit: Circuit
    observables: Observables
    bloch: Singles
    loss: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What all tasks of one prediction share.

    Attributes:
        units: For each value, a change that moves a reading by about 1.
        threshold: The amplitude under which strings are dropped for the means.
        coarse: The same for the derivatives, or None if they are not wanted.
    """

    factors: Factors
    values: Floats
    learned: NDArray[np.bool_]
    units: Floats
    threshold: float
    coarse: float | None
    max_strings: int

    def __call__(self, task: Task) -> Prediction:
        return self.counted(task)[0]

    def counted(self, task: Task) -> tuple[Prediction, int]:
        """Return the prediction, and how many strings it has moved or read."""
        width, generators = len(task.circuit.first), len(self.learned)
        taped, coarse = self.coarse is not None, max(self.coarse or 0.0, _FINEST)
        matrices = unbuilt(self.factors, task.circuit, self.values, self.learned & taped, _CUT * coarse)
        strings = forward.allocate(width, len(task.circuit.block), self.max_strings)
        length = 1 - 2 * self.values[generators : generators + width]
        adjoints = backward.allocate(strings, task.bloch, length, len(self.values))
        means, jacobian = np.empty(len(task.observables.setting)), None

        def run(threshold: float, tape: bool) -> tuple[bool, Ints, NDArray[np.int32], Floats]:
            least = _NEGLIGIBLE * threshold / self.units
            return _predict(
                strings, matrices, adjoints, task.observables, limits_for(threshold), tape, least, means
            )  # type: ignore[no-any-return]

        done, fine = True, max(self.threshold / task.loss, _FINEST)
        if taped:
            done, start, column, derivative = run(coarse, True)
            entries = derivative[: start[-1]], column[: start[-1]], start.astype(np.int32)
            jacobian = csr_array(entries, shape=(len(means), len(self.values))) if done else None
        if done and (not taped or fine < coarse):
            done = run(fine, False)[0]
        return Prediction(means, jacobian, saturated=not done), int(strings.counts[WORK])


@kernel()
def _predict(
    strings: Strings,
    matrices: Matrices,
    adjoints: Adjoints,
    observables: Observables,
    limits: Singles,
    taped: bool,
    least: Floats,
    means: Floats,
) -> tuple[bool, Ints, NDArray[np.int32], Floats]:
    """Fill `means`. Return whether all strings have fitted, and as CSR the derivatives over `least`."""
    start = np.zeros(len(means) + 1, np.int64)
    column = np.empty(_FIRST_DERIVATIVES_PER_ROW * len(means) * taped, np.int32)
    derivative = np.empty(len(column))
    for index in range(len(observables.row_start) - 1):
        span = slice(observables.factor_start[index], observables.factor_start[index + 1])
        if not evolve(strings, matrices, observables.qubit[span], observables.letter[span], limits, taped):
            return False, start, column, derivative
        for first in range(observables.row_start[index], observables.row_start[index + 1], SIZE):
            count = min(SIZE, observables.row_start[index + 1] - first)
            read(strings, matrices, adjoints, observables.setting[first : first + count], taped)
            strings.counts[WORK] += strings.counts[STRINGS]
            for lane in range(count):
                means[first + lane] = adjoints.means[lane]
            if not taped:
                continue
            if start[first] + count * adjoints.touched[0] >= len(column):
                more = len(column) + count * adjoints.touched[0] + 1
                column = np.concatenate((column, np.empty(more, np.int32)))
                derivative = np.concatenate((derivative, np.empty(more)))
            _write(adjoints, least, start[first : first + count + 1], column, derivative)
    return True, start, column, derivative


@kernel(_nrt=False)
def _write(
    adjoints: Adjoints, least: Floats, start: Ints, column: NDArray[np.int32], derivative: Floats
) -> None:
    at = start[0]
    for lane in range(len(start) - 1):
        for k in range(1, adjoints.touched[0] + 1):
            value, here = adjoints.touched[k], np.uint64(at)
            column[here] = value
            derivative[here] = slope = adjoints.gradient[np.uint64(value * SIZE + lane)]
            at += abs(slope) > least[np.uint64(value)]
        start[lane + 1] = at
