"""Predict a repeated layer whose gates have disjoint qubits, and whose noise only damps Pauli strings.

Light cones integrate each gate by a Taylor series, with a lane for each of a gate's many rates. Here a gate
is one exact rotation, and all rates share one derivative for each string, which is ten times faster.
Noise and spurious terms act as half the damping, the rest, and the other half. That moves a mean by about
10⁻⁴.
"""

from __future__ import annotations

import math
from collections import defaultdict
from concurrent.futures import Executor
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from ...experiment.control import has_echoes
from ...experiment.settings import Settings
from ...model.paulis import Factors, anticommute
from ..base import FULL_EFFORT, Effort, Prediction, Rows
from ..cones.cost import observables_of
from ..dynamics import Dynamics, Flip, Floats, Operations, Stage
from .algebra import Algebra, jump_action
from .kernels import DAMP, FLIP, MOVE, Cycle, Ints, Physics, backward, expectations, forward
from .span import Span

_ERROR_PER_THRESHOLD = 4  # a mean's error over the amplitude at which strings are expanded
_LARGE_SINE = 0.2  # of a gate's angle: above, even the faintest string needs its partner
_MOST_STRINGS = 20_000  # for one observable: more would take minutes for each gate of a wide layer
_NEGLIGIBLE = 1e-4  # of the tolerance, in a derivative: dropping those keeps the normal equations sparse
_LAYER_SECONDS = 7e-6  # for one observable and one layer; fitted to timings


class _Series(NamedTuple):
    """The `rows` of one observable under one cycle, with their `settings`, by falling `repeats`."""

    observable: Factors
    cycle: Cycle
    rows: Ints
    settings: Ints
    repeats: Ints


class StringPredictor:
    """The `Predictor` for dynamics that it `suits`. Its cost is linear in the qubits and in the depth."""

    derivative_threshold = 0.0

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self._dynamics = dynamics
        self._limit = min(effort.max_strings, _MOST_STRINGS)
        self._algebra = Algebra(dynamics)
        self._weights = dynamics.weights
        self._rotates = np.array([not generator.jumps for generator in dynamics.generators])
        nominal = np.pad(dynamics.model.nominal, (0, len(self._rotates) - dynamics.model.num_terms))
        self._large = np.abs(np.sin(2 * self._weights * nominal)).max(axis=0) > _LARGE_SINE
        self._spans: dict[tuple[Factors, bool], Span] = {}
        self._sorted_rows: WeakKeyDictionary[Rows, list[_Series]] = WeakKeyDictionary()

    @staticmethod
    def suits(dynamics: Dynamics) -> bool:
        """Tell whether each stage's rotations are the model's and commute, and only its last has noise."""
        generators, terms = dynamics.generators, dynamics.model.num_terms
        if not dynamics.process.in_layers or len(dynamics.stages) != len(dynamics.process.stages) + 1:
            return False
        if not all(generator.jumps and jump_action(generator) for generator in generators[terms:]):
            return False
        return all(_commutes(dynamics, stage) for stage in dynamics.stages)

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        """Only echoes bring each Pauli back, so that it stays on few strings at any depth."""
        if settings.tilted or not (has_echoes(settings) and StringPredictor.suits(dynamics)):
            return math.inf
        return _LAYER_SECONDS * observables_of(dynamics.model, settings)[1] * float(settings.times.max())

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows. The means are NaN if an observable spreads past the size limit."""
        if rows not in self._sorted_rows:
            self._sorted_rows[rows] = self._sorted(rows)
        preparation = self._dynamics.preparation
        physics = Physics(self._weights, values, self._rotates, 1 - 2 * values[preparation])
        axes, signs = (np.array(array, dtype=np.int64) for array in (rows.settings.axes, rows.settings.signs))
        means = np.empty(len(rows))
        entries = []
        for series in self._sorted_rows[rows]:
            if (spread := self._spread(series, physics, tolerance / _ERROR_PER_THRESHOLD)) is None:
                return Prediction(np.full(len(rows), np.nan), None, saturated=True)
            span, decays, history = spread
            letters = span.tables.letters
            duals = expectations(letters, span.qubits, axes, signs, series.settings, physics.lengths)
            parts = history[series.repeats] * duals.T
            means[series.rows] = parts.sum(axis=1)
            if jacobian:
                by_mover, by_decay = backward(
                    span.tables,
                    span.qubits,
                    span.movers,
                    decays,
                    physics,
                    series.cycle,
                    history,
                    duals,
                    series.repeats,
                )
                by_preparation = parts @ (letters > 0) * (-2 / physics.lengths[span.qubits])
                block = np.hstack([by_mover.T, by_decay.T @ span.decays, by_preparation])
                columns = np.concatenate([span.movers, span.dampers, preparation.start + span.qubits])
                row, column = np.nonzero(np.abs(block) > _NEGLIGIBLE * tolerance)
                entries.append((block[row, column], series.rows[row], columns[column]))
        if not jacobian:
            return Prediction(means, None)
        data, row, column = map(np.concatenate, zip(*entries, strict=True))
        places = row.astype(np.int32), column.astype(np.int32)
        return Prediction(means, csr_array((data, places), shape=(len(rows), len(values))))

    def _spread(
        self, series: _Series, physics: Physics, threshold: float
    ) -> tuple[Span, Floats, Floats] | None:
        """Expand each string that passes the threshold. Return the span, its decay rates and its history."""
        # An echo keeps an observable on far fewer strings than the bare layer does.
        key = series.observable, len(series.cycle.flips) > 0
        if (span := self._spans.get(key)) is None:
            span = self._spans[key] = Span(series.observable, self._algebra, self._large)
        while True:
            decays = span.decays @ physics.values[span.dampers]
            history, peaks = forward(
                span.tables, span.qubits, span.movers, decays, physics, series.cycle, series.repeats[0]
            )
            size = len(span)
            span.expand(np.flatnonzero((peaks > threshold) & ~span.expanded).tolist())
            if len(span) == size:
                return span, decays, history
            if len(span) > self._limit:
                del self._spans[key]
                return None

    def _sorted(self, rows: Rows) -> list[_Series]:
        settings = rows.settings
        settings.require_paulis("The fit of a layer's noise")
        bodies, body_of = settings.bodies()
        schedules = [self._dynamics.schedule(body) for body in bodies]
        distinct = list(dict.fromkeys(schedule.cycle for schedule in schedules))
        cycles = [self._cycle(operations) for operations in distinct]
        cycle_of = np.array([distinct.index(schedule.cycle) for schedule in schedules])[body_of].tolist()
        repeats = np.array([schedule.repeats for schedule in schedules])[body_of]
        bases = settings.bases.tolist()
        groups: dict[tuple[Factors, int], list[int]] = defaultdict(list)
        order = np.argsort(-repeats[rows.setting], kind="stable")
        for row, support, setting in np.column_stack(
            [order, rows.support[order], rows.setting[order]]
        ).tolist():
            observable = tuple((qubit, bases[setting][qubit]) for qubit in rows.supports[support])
            groups[observable, cycle_of[setting]].append(row)
        return [
            _Series(observable, cycles[cycle], np.array(own), rows.setting[own], repeats[rows.setting[own]])
            for (observable, cycle), own in groups.items()
        ]

    def _cycle(self, operations: Operations) -> Cycle:
        steps: list[tuple[int, int, float]] = []
        flips: list[Ints] = []
        width = self._dynamics.model.num_qubits
        for operation in reversed(operations):
            if isinstance(operation, Flip):
                steps.append((FLIP, len(flips), 0.0))
                flips.append(np.zeros(width, dtype=np.int64))
                flips[-1][list(dict(operation.paulis))] = list(dict(operation.paulis).values())
            else:
                halves = [(DAMP, 0, operation.duration / 2)] * (operation.stage == len(self._weights) - 1)
                steps += [*halves, (MOVE, operation.stage, operation.duration), *halves]
        kind, argument, duration = np.reshape(steps, (-1, 3)).T.copy()
        letters = np.array(flips, dtype=np.int64).reshape(-1, width)
        return Cycle(kind.astype(np.int64), argument.astype(np.int64), duration, letters)


def _commutes(dynamics: Dynamics, stage: Stage) -> bool:
    model = dynamics.model
    together = ([term for term in terms if term in stage] for terms in model.terms_on)
    return not any(
        anticommute(model.factors[a], model.factors[b]) for own in together for a in own for b in own
    )
