"""Predict expectations by light cones, one for each observable."""

import os
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, vstack

from ..model.experiment import Process
from ..model.model import Model
from .cone import FULL_COLUMNS, FULL_EDGES, FULL_NODES, FULL_OUTPUT, MAX_CONE_QUBITS, STATUS, allocate
from .generators import Generators, Ints, generators_of
from .kernels import Output, Targets, propagate
from .lanes import LANES
from .predictor import Prediction, Rows
from .program import EVOLVE, Floats, Program, compile_program, slots_of, stage_weights

MAX_STRINGS = 1 << 18
DERIVATIVE_THRESHOLD = 0.02
_ERROR_PER_THRESHOLD = 4  # a mean's error over the amplitude at which strings are expanded
_NEGLIGIBLE = 0.02  # of the threshold: a sensitivity that is far under its own truncation error
_MAX_NUMBERS = 1 << 23  # in each of a cone's four arrays: 256 MiB for one worker
_MAX_TASKS = 16  # fixed, so that the work is cut the same way for any number of workers
_OBSERVABLES_PER_TASK = 24


class ConePredictor:
    """The `Predictor` of unitary and Lindblad dynamics.

    Attributes:
        derivative_threshold: The amplitude at which strings are expanded while derivatives are taken.

    Args:
        max_strings: The size at which a cone counts as saturated.
        shift_zero: Whether a time offset applies at time 0 too.
    """

    def __init__(
        self,
        model: Model,
        process: Process,
        *,
        max_strings: int = MAX_STRINGS,
        shift_zero: bool = False,
        derivative_threshold: float = DERIVATIVE_THRESHOLD,
    ) -> None:
        slots, weights = slots_of(model, process), stage_weights(model, process)
        closed = model.commuting and max(map(len, model.terms_on)) <= 6
        self.num_values = slots.edges.stop
        self._generators = generators_of(model)
        self._compile = partial(
            compile_program, process, self._generators, weights, slots, shift_zero=shift_zero, closed=closed
        )
        self._max_strings = max_strings
        self.derivative_threshold = derivative_threshold
        self._sorted: WeakKeyDictionary[Rows, _Sorted] = WeakKeyDictionary()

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
        if rows not in self._sorted:
            self._sorted[rows] = _sort(rows)
        order = self._sorted[rows]
        program = self._compile(values, order.times)
        threshold = tolerance / _ERROR_PER_THRESHOLD
        coarse = self.derivative_threshold if jacobian else None
        task = partial(_predict, self._generators, program, threshold, coarse, self._max_strings)
        if executor is not None:
            parts = list(executor.map(task, order.tasks))
        elif len(order.tasks) == 1:
            parts = [task(order.tasks[0])]
        else:
            with ThreadPoolExecutor(min(os.cpu_count() or 1, len(order.tasks))) as pool:
                parts = list(pool.map(task, order.tasks))
        if any(part.saturated for part in parts):
            return Prediction(np.full(len(rows), np.nan), None, saturated=True)
        means = np.concatenate([part.means for part in parts])[order.position]
        if not jacobian:
            return Prediction(means, None)
        stacked = vstack([part.jacobian for part in parts], format="csr") if parts[1:] else parts[0].jacobian
        return Prediction(means, csr_array(stacked)[order.position])


@dataclass(frozen=True, eq=False)
class _Sorted:
    """Rows regrouped by observable. Row i lies at `position[i]` of the tasks' joined results."""

    times: Floats
    tasks: list[Targets]
    position: Ints


def _sort(rows: Rows) -> _Sorted:
    settings = rows.settings
    times, time_index = np.unique(settings.times, return_inverse=True)
    weights = np.array([len(site) for site in rows.sites])
    inside = np.arange(weights.max()) < weights[:, None]
    qubits = np.zeros(inside.shape, dtype=np.int64)
    qubits[inside] = np.concatenate(rows.sites)
    letters = settings.bases[rows.setting[:, None], qubits[rows.site]] * inside[rows.site]
    order = np.lexsort((time_index[rows.setting], *letters.T, rows.site))
    site, letters, setting = rows.site[order], letters[order], rows.setting[order]
    new = np.concatenate([[True], (np.diff(site) != 0) | (np.diff(letters, axis=0) != 0).any(axis=1)])
    starts = np.append(np.flatnonzero(new), len(order))

    count = min(_MAX_TASKS, max(1, (len(starts) - 1) // _OBSERVABLES_PER_TASK))
    tasks = []
    for first, last in pairwise(np.linspace(0, len(starts) - 1, count + 1).astype(int)):
        heads, span = starts[first:last], slice(starts[first], starts[last])
        used = inside[site[heads]]
        tasks.append(
            Targets(
                factor_start=np.append(0, np.cumsum(weights[site[heads]])),
                qubit=qubits[site[heads]][used],
                letter=letters[heads][used].astype(np.int64),
                row_start=starts[first : last + 1] - starts[first],
                row_setting=setting[span],
                row_time=time_index[setting[span]],
                axes=settings.axes.copy() if not settings.axes.flags.writeable else settings.axes,
                signs=settings.signs.copy() if not settings.signs.flags.writeable else settings.signs,
            )
        )
    return _Sorted(times, tasks, np.argsort(order))


def _predict(
    generators: Generators,
    program: Program,
    threshold: float,
    coarse: float | None,
    max_strings: int,
    targets: Targets,
) -> Prediction:
    """Take derivatives at the `coarse` threshold, if any, and then means where finer cones would differ."""
    num_rows, todo = len(targets.row_time), np.arange(len(targets.row_start) - 1)
    output = Output(
        means=np.zeros(num_rows),
        start=np.zeros(num_rows + 1, np.int64),
        column=np.empty(16 * num_rows * bool(coarse), np.int32),
        derivative=np.empty(16 * num_rows * bool(coarse)),
        leak=np.zeros(len(todo)),
        row=np.zeros(2 * len(generators.table) + 2 * LANES),
        by_qubit=np.zeros(MAX_CONE_QUBITS),
        negligible=float(coarse or 0) * _NEGLIGIBLE,
    )
    evolving = program.kind == EVOLVE
    radians = np.abs(program.duration[evolving]) @ program.pace.max(axis=1)[program.argument[evolving]]
    accuracy = min(threshold, coarse or threshold) / (10 + radians + evolving.sum())
    run = partial(_run, generators, program, targets, accuracy, max_strings)
    matrix = None
    if coarse:
        if (done := run(output, todo, coarse, LANES)) is None:
            return Prediction(output.means, None, saturated=True)
        entries = (
            done.derivative[: done.start[-1]],
            done.column[: done.start[-1]],
            done.start.astype(np.int32),
        )
        matrix = csr_array(entries, shape=(num_rows, len(program.units)))
        todo = np.flatnonzero(output.leak > threshold) if threshold < coarse else todo[:0]
    return Prediction(
        output.means, matrix, saturated=len(todo) > 0 and run(output, todo, threshold, 1) is None
    )


def _run(
    generators: Generators,
    program: Program,
    targets: Targets,
    accuracy: float,
    max_strings: int,
    output: Output,
    todo: Ints,
    threshold: float,
    width: int,
) -> Output | None:
    """Propagate the observables, with more room whenever one needs it. Return None at the size limit."""
    nodes, edges = 256, 1024
    while nodes <= max_strings and edges <= 16 * max_strings and nodes * width <= _MAX_NUMBERS:
        cone = allocate(generators, nodes=nodes, edges=edges, width=width)
        todo = todo[propagate(cone, generators, program, targets, output, todo, threshold, accuracy) :]
        if not (status := cone.tally[STATUS]):
            return output
        if status & FULL_OUTPUT:
            size = 2 * len(output.column) + len(output.row) + MAX_CONE_QUBITS
            output = output._replace(
                column=np.resize(output.column, size), derivative=np.resize(output.derivative, size)
            )
        elif status & FULL_COLUMNS:
            width = min(width + LANES * (1 + width // 32), len(output.row) // LANES * LANES)
        elif status & FULL_NODES:
            nodes, edges = 2 * nodes, max(edges, min(8 * nodes, 16 * max_strings))
        elif status & FULL_EDGES:
            edges *= 2
        else:
            break
    return None
