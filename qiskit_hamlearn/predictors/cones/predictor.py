"""Predict expectations by light cones, one for each observable."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from ...experiment.settings import Body, Settings
from ..base import FULL_EFFORT, Effort, Prediction, Rows, joined, mapped
from ..dynamics import Dynamics, Floats
from .cost import cone_seconds
from .generators import Ints, generators_of
from .kernels import Targets
from .program import Compiler
from .propagation import Propagation

_ERROR_PER_THRESHOLD = 4  # a mean's error over the amplitude at which strings are expanded
_MAX_TASKS = 16  # fixed, so that the work is cut the same way for any number of workers
_OBSERVABLES_PER_TASK = 24  # fewer would not repay the cost of handing a task to a worker


class ConePredictor:
    """The `Predictor` of unitary and Lindblad dynamics, whose cost is linear in the number of qubits.

    Attributes:
        derivative_threshold: The amplitude at which strings are expanded while derivatives are taken.
            It is lowered for those observables whose derivatives it would leave too crude.
    """

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self.derivative_threshold = effort.derivative_threshold
        self._dynamics = dynamics
        self._generators = generators_of(dynamics)
        self._max_strings = effort.max_strings
        self._prepared: WeakKeyDictionary[Rows, tuple[_Sorted, Compiler]] = WeakKeyDictionary()

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        return math.inf if dynamics.process.thermal else cone_seconds(dynamics, settings, values)

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows. The means are NaN if a cone passes the size limit."""
        if rows not in self._prepared:
            order = _sort(rows)
            self._prepared[rows] = order, Compiler(self._dynamics, self._generators, order.bodies)
        order, compiler = self._prepared[rows]
        program = compiler(values)
        threshold = tolerance / _ERROR_PER_THRESHOLD
        coarse = self.derivative_threshold if jacobian else None
        task = Propagation(self._generators, program, threshold, coarse, self._max_strings)
        return joined(mapped(task, order.tasks, executor), order.position)


@dataclass(frozen=True, eq=False)
class _Sorted:
    """Rows regrouped by observable. Row i lies at `position[i]` of the tasks' joined results."""

    bodies: list[Body]
    tasks: list[Targets]
    position: Ints


def _sort(rows: Rows) -> _Sorted:
    settings = rows.settings
    if settings.basis_angles is not None:
        settings.require_paulis("A light cone")
    tilted = settings.prep_vectors() if settings.tilted else np.zeros((0, 0, 3))
    bodies, body_of = settings.bodies()
    qubits, letters = rows.paulis()
    order = np.lexsort((body_of[rows.setting], *letters.T, rows.support))
    support = rows.support[order]
    letters = letters[order]
    setting = rows.setting[order]
    new = np.concatenate([[True], (np.diff(support) != 0) | (np.diff(letters, axis=0) != 0).any(axis=1)])
    starts = np.append(np.flatnonzero(new), len(order))

    count = min(_MAX_TASKS, max(1, (len(starts) - 1) // _OBSERVABLES_PER_TASK))
    tasks = []
    for first, last in pairwise(np.linspace(0, len(starts) - 1, count + 1).astype(int)):
        heads = starts[first:last]
        span = slice(starts[first], starts[last])
        used = letters[heads] > 0
        tasks.append(
            Targets(
                factor_start=np.append(0, used.sum(axis=1).cumsum()),
                qubit=qubits[order[heads]][used],
                letter=letters[heads][used].astype(np.int64),
                row_start=starts[first : last + 1] - starts[first],
                row_setting=setting[span],
                row_body=body_of[setting[span]],
                axes=settings.axes.copy() if not settings.axes.flags.writeable else settings.axes,
                signs=settings.signs.copy() if not settings.signs.flags.writeable else settings.signs,
                tilted=tilted,
            )
        )
    return _Sorted(bodies, tasks, np.argsort(order))
