"""Predict circuits of noisy gates block by block, with derivatives by a backward pass."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from ...experiment.settings import Body, Settings
from ..base import FULL_EFFORT, Effort, Prediction, Rows, joined, mapped
from ..cones.cost import observables_of
from ..cones.generators import Ints, ranges
from ..dynamics import Dynamics, Floats
from .fusion import bloch_by_code, can_fuse, fusion_of
from .tasks import Evaluation, Observables, Task
from .vectors import Singles

_ERROR_PER_THRESHOLD = 16  # a mean's error over the amplitude under which strings are dropped
_FINER_DERIVATIVES = 3  # a light cone keeps a frontier beyond its threshold, and is as good at this factor
# A string costs far less here than in a light cone, so an effort allows more of them, up to 150 MB a thread.
_CHEAPER_STRINGS = 32
_MOST_STRINGS = 1 << 18
_EXACT_QUBITS = 4  # so few have at most 256 strings, and none is dropped
_OBSERVABLES_PER_TASK = 256  # each task builds its own blocks, which fewer would not repay
# The estimate of the cost runs a few observables, at a fit's usual tolerance and the usual size of an error.
_SAMPLED_TERMS = 3
_USUAL_TOLERANCE = 4e-3
_USUAL_ERROR = 0.003
_SAMPLED_STRINGS = 1 << 11
_STRING_SECONDS = 1.6e-8
_FACTOR_SECONDS = 3e-6
_TASK_SECONDS = 4e-4


class BlockPredictor:
    """The `Predictor` of noisy gates. Its cost is linear in the qubits, however many parameters each has."""

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self._exact = dynamics.model.num_qubits <= _EXACT_QUBITS
        self.derivative_threshold = 0.0 if self._exact else effort.derivative_threshold
        self._dynamics, self._fusion, self._max_strings = dynamics, fusion_of(dynamics), _most_strings(effort)
        self._prepared: WeakKeyDictionary[Rows, tuple[list[Task], Ints, Floats]] = WeakKeyDictionary()

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        """Count the work on a few observables under each body."""
        bodies, body_of = settings.bodies()
        if settings.basis_angles is not None or not can_fuse(dynamics, bodies):
            return math.inf
        model, predictor = dynamics.model, BlockPredictor(dynamics, Effort(max_strings=_SAMPLED_STRINGS))
        values = values.copy()
        noise = values[model.num_terms + len(model.dissipators) : len(dynamics.generators)]
        noise[noise == 0] = _USUAL_ERROR
        units = dynamics.units(dynamics.exposure(bodies))
        evaluation = predictor._evaluation(values, units, _USUAL_TOLERANCE, jacobian=True)
        supports, paulis = observables_of(model, settings)
        seconds = 0.0
        for body, count in zip(bodies, np.bincount(body_of), strict=True):
            wanted = min(paulis, supports * count)
            sample = _sample(dynamics, math.ceil(supports * count / wanted))
            task = predictor._task(body, sample, np.zeros((1, model.num_qubits, 4), np.float32))
            prediction, work = evaluation.counted(task)
            if prediction.saturated:  # It is then several times as large as what has fitted.
                work *= 4 * len(sample.row_start)
            seconds += _STRING_SECONDS * work * wanted / (len(sample.row_start) - 1)
            seconds += _TASK_SECONDS + _FACTOR_SECONDS * len(task.circuit.factor)
        return seconds

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows. The means are NaN if an observable's strings pass the size limit."""
        if rows not in self._prepared:
            exposure = self._dynamics.exposure(rows.settings.bodies()[0])
            self._prepared[rows] = *self._tasks(rows), self._dynamics.units(exposure)
        tasks, position, units = self._prepared[rows]
        evaluation = self._evaluation(values, units, tolerance, jacobian=jacobian)
        return joined(mapped(evaluation, tasks, executor), position)

    def _evaluation(self, values: Floats, units: Floats, tolerance: float, *, jacobian: bool) -> Evaluation:
        return Evaluation(
            self._fusion.factors,
            values,
            self._dynamics.learned,
            units,
            0.0 if self._exact else tolerance / _ERROR_PER_THRESHOLD,
            self.derivative_threshold / _FINER_DERIVATIVES if jacobian else None,
            self._max_strings,
        )

    def _task(self, body: Body, observables: Observables, bloch: Singles) -> Task:
        circuit = self._fusion.circuits((body,))[0]
        repeats = np.unique(circuit.low * len(circuit.first) + circuit.high, return_counts=True)[1]
        return Task(circuit, observables, bloch, math.sqrt(repeats.max(initial=1)))

    def _tasks(self, rows: Rows) -> tuple[list[Task], Ints]:
        """Group the rows by body and observable. Return too where each row lies among the tasks' results."""
        settings = rows.settings
        bodies, body_of = settings.bodies()
        qubits, letters = rows.paulis()
        # Neighbours share their blocks, so they go to the same task.
        keys = np.column_stack([body_of[rows.setting], qubits[:, 0], rows.support, letters])
        order = np.lexsort(keys.T[::-1])
        heads = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
        starts, leaders = np.append(heads, len(order)), order[heads]
        bloch, tasks = bloch_by_code(settings), []
        for number, body in enumerate(bodies):
            begin, end = np.searchsorted(keys[leaders, 0], [number, number + 1])
            own = np.flatnonzero(body_of == number)
            states = np.ascontiguousarray(bloch[own], dtype=np.float32)
            count = math.ceil((end - begin) / _OBSERVABLES_PER_TASK)
            for first, last in pairwise(np.linspace(begin, end, count + 1).astype(int)):
                used = letters[leaders[first:last]] > 0
                observables = Observables(
                    np.append(0, used.sum(axis=1).cumsum()),
                    qubits[leaders[first:last]][used],
                    letters[leaders[first:last]][used].astype(np.int64),
                    starts[first : last + 1] - starts[first],
                    np.searchsorted(own, rows.setting[order[starts[first] : starts[last]]]),
                )
                tasks.append(self._task(body, observables, states))
        return tasks, np.argsort(order)


def _most_strings(effort: Effort) -> int:
    return min(_CHEAPER_STRINGS * effort.max_strings, _MOST_STRINGS)


def _sample(dynamics: Dynamics, rows_each: int) -> Observables:
    """Return three Paulis on each of a few supports: pairs, as most readings are, where there are any."""
    pairs = {support for support in dynamics.model.supports if len(support) > 1}
    supports = sorted(pairs or dynamics.model.supports)
    places = np.unique(np.linspace(0, len(supports) - 1, 2 * _SAMPLED_TERMS + 1)[1::2].astype(int))
    chosen = [(supports[place], letter, turn) for turn, place in enumerate(places) for letter in range(3)]
    start, qubits = ranges([support for support, *_ in chosen])
    letters = [1 + (letter + k * turn) % 3 for support, letter, turn in chosen for k in range(len(support))]
    rows = rows_each * np.arange(len(chosen) + 1)
    return Observables(start, qubits, np.array(letters), rows, np.zeros(rows[-1], np.int64))
