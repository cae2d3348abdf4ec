"""Predict expectations from the whole state: a vector, or a density matrix where there is noise.

The cost does not grow with the spread of an observable, as that of the light cones does, but doubles or
quadruples with each qubit. So it suits small systems at long times, and larger ones in a conserved sector.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from ...experiment.settings import Settings
from ..base import FULL_EFFORT, Effort, Prediction, Rows
from ..cones.cost import observables_of
from ..dynamics import Dynamics, Floats
from ..table import Circuits, PauliTable, tabulate
from .flow import FIRST_DIRECTION_LANE
from .mixtures import Flipped, flipped_sets, mixing
from .solver import MAX_STRINGS, Solver, Systems, Workload

# Beyond these sizes the predictor is not offered, however small the conserved sector is.
MAX_QUBITS = 40
_MAX_GENERATORS = 2000
# One prediction may take this many seconds at full effort, and less by the root of a smaller effort.
# A fit takes some tens of them.
_MOST_SECONDS = 20.0
_MOST_FLIPPED = 100  # states for the preparation errors, for each preparation
# The derivatives are those of the unflipped state, scaled by the Bloch lengths of a reading's own qubits.
# Qubits with more than this error get a state of their own, which costs as much again.
_NOTABLE_ERROR = 0.02
_CALL_SECONDS = 1e-3
_ROW_SECONDS = 4e-9  # for each derivative of each row


class _Task(NamedTuple):
    solver: Solver
    jacobian: bool


class DensePredictor:
    """The `Predictor` of any `Dynamics` on few qubits, with any axes.

    Its Jacobian holds only along the ties: see `Directions`.

    Attributes:
        work: The estimated seconds of all predictions so far.
    """

    derivative_threshold = 0.0

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self.work = 0.0
        self._systems = Systems(dynamics)
        self._most_seconds = _MOST_SECONDS * math.sqrt(effort.max_strings / FULL_EFFORT.max_strings)
        self._prepared: WeakKeyDictionary[Rows, _Prepared] = WeakKeyDictionary()

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        return dense_seconds(dynamics, settings, values)

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows. The means are NaN if that would take too much time or memory."""
        if rows not in self._prepared:
            self._prepared[rows] = _Prepared(self._systems, *tabulate(rows))
        prepared = self._prepared[rows]
        dynamics = self._systems.dynamics
        errors = values[dynamics.preparation]
        pure = not prepared.solver([()]).workload.mixed_start
        sets = flipped_sets(errors, tolerance=tolerance, most=_MOST_FLIPPED) if pure else []
        if pure and jacobian and dynamics.preparation_block:
            sets = [(qubit,) for qubit in range(len(errors))] + [each for each in sets if len(each) > 1]
        notable: list[Flipped] = [
            (qubit,) for qubit in np.flatnonzero(errors > _NOTABLE_ERROR).tolist() if pure and jacobian
        ]

        wanted: dict[str, tuple[list[Flipped], bool]] = {
            "main": ([()], jacobian),
            "flipped": (sets, False),
            "notable": (notable, True),
        }
        tasks = {
            name: _Task(prepared.solver(each), derive) for name, (each, derive) in wanted.items() if each
        }
        ways = {
            name: task.solver.workload.cheapest(values, task.jacobian, tolerance)
            for name, task in tasks.items()
        }
        if sum(seconds for seconds, _ in ways.values()) > self._most_seconds:
            ways.pop("notable", None)
        if (needed := sum(seconds for seconds, _ in ways.values())) > self._most_seconds:
            return Prediction(np.full(len(rows), np.nan), None, saturated=True)
        self.work += needed
        # Flipped states may need the whole density matrix, whose solver would apply the errors again.
        solved = values.copy()
        solved[dynamics.preparation] *= not pure
        results = {
            name: tasks[name].solver(solved, way, jacobian=tasks[name].jacobian, tolerance=tolerance)
            for name, (_, way) in ways.items()
        }

        lanes = results["main"]
        if pure:
            lanes = _mixed(prepared, results, errors, sets, notable if "notable" in results else [])
        means = prepared.matrix @ lanes[:, 0]
        return Prediction(means, self._by_values(prepared.matrix @ lanes[:, 1:]) if jacobian else None)

    def _by_values(self, derivatives: Floats) -> csr_array:
        """Put the lanes into the columns of their values."""
        dynamics = self._systems.dynamics
        errors = np.arange(dynamics.preparation.start, dynamics.preparation.stop)
        columns = np.concatenate([[dynamics.offset], self._systems.directions.pivots, errors])
        count, width = derivatives.shape
        index = np.int32 if derivatives.size < 2**31 else np.int64
        places = np.tile(columns[:width].astype(index), count), width * np.arange(count + 1, dtype=index)
        return csr_array((derivatives.ravel(), *places), shape=(count, dynamics.num_values))


def dense_seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
    """Estimate one prediction with derivatives."""
    width = dynamics.model.num_qubits
    if dynamics.process.thermal or width > MAX_QUBITS or len(dynamics.generators) > _MAX_GENERATORS:
        return math.inf
    if 2 ** int((settings.axes != 3).sum(axis=1).max()) > MAX_STRINGS:
        return math.inf
    circuits = Circuits.of(settings)
    supports, paulis = observables_of(dynamics.model, settings)
    entries = min(len(circuits) * paulis, len(settings) * supports * (9 if settings.tilted else 1))
    workload = Workload(Systems(dynamics), circuits, entries=entries, paulis=paulis)
    seconds = workload.cheapest(values, jacobian=True)[0]
    if dynamics.preparation_block and not workload.mixed_start:
        seconds += min(seconds, width * workload.cheapest(values, jacobian=False)[0])
    return _CALL_SECONDS + seconds + _ROW_SECONDS * len(settings) * supports * workload.lanes(True)


class _Prepared:
    """Some rows' table, and a solver for each list of flipped qubits that was lately asked for."""

    _REMEMBERED = 6

    def __init__(self, systems: Systems, table: PauliTable, matrix: csr_array) -> None:
        self.table = table
        self.matrix = matrix
        self._systems = systems
        self._solvers: dict[tuple[Flipped, ...], Solver] = {}

    def solver(self, sets: list[Flipped]) -> Solver:
        key = tuple(sets)
        if (solver := self._solvers.pop(key, None)) is None:
            flips = np.zeros((len(sets), self.table.circuits.preps.shape[1]), dtype=bool)
            for row, flipped in zip(flips, sets, strict=True):
                row[list(flipped)] = True
            solver = Solver(self._systems, self.table.flipped(flips))
        self._solvers[key] = solver
        if len(self._solvers) > self._REMEMBERED:
            del self._solvers[next(iter(self._solvers))]
        return solver

    @cached_property
    def on_qubit(self) -> Floats:
        """1 where a Pauli of the table acts on a qubit."""
        acts = np.zeros((len(self.table.paulis), self.table.circuits.preps.shape[1]))
        for row, factors in zip(acts, self.table.paulis, strict=True):
            row[[qubit for qubit, _ in factors]] = 1.0
        return acts


def _mixed(
    prepared: _Prepared,
    results: dict[str, Floats],
    errors: Floats,
    sets: list[Flipped],
    notable: list[Flipped],
) -> Floats:
    """Mix the pure states' lanes, and add those of the preparation errors."""
    main = results["main"]
    if not sets:
        return main
    by_state = np.column_stack([main[:, 0], results["flipped"].reshape(len(main), -1)])
    weights, slopes = mixing(sets, errors)
    if main.shape[1] < FIRST_DIRECTION_LANE:
        return (by_state @ weights)[:, None]
    derivatives = main[:, 1:]
    lengths = 1 - 2 * errors
    if notable:
        own = mixing(notable, errors)[0]
        flipped = results["notable"].reshape(len(main), len(notable), -1)[:, :, 1 : main.shape[1]]
        derivatives = own[0] * derivatives + own[1:] @ flipped
        lengths[[qubit for (qubit,) in notable]] = 1.0
    scale = np.exp(prepared.on_qubit @ np.log(lengths))[prepared.table.pauli, None]
    return np.column_stack([by_state @ weights, scale * derivatives, by_state @ slopes])
