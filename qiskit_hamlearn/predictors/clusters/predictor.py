"""Predict circuits under control: build one cycle on a small cluster, and raise it to powers by squaring."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from ...experiment.control import cycle_numbers, tracks_phases
from ...experiment.settings import Settings
from ..base import FULL_EFFORT, Effort, Prediction, Predictor, Rows, cheapest_among
from ..cones.cost import cone_seconds, typical_values
from ..cones.predictor import ConePredictor
from ..dense.predictor import DensePredictor
from ..dynamics import Dynamics, Floats, Operations, Step
from .assembly import Assembly, Ints, Sorted
from .cluster import Geometry
from .survivors import Survivors

# The most qubits in a star, without decay and with it: matrices of 128 and of 256 rows.
_LARGEST_STAR = 7
_LARGEST_DECAYING_STAR = 4
# Up to these sizes, a star takes in the qubits of terms that are 0, for their derivatives.
_ROOM = 5
_DECAYING_ROOM = 3
# For one cycle on one star of a chain; fitted to timings. Each further qubit of its cluster doubles the time,
# or with decay multiplies it by 16, up to the usual size of a cluster.
_STAR_SECONDS = 6e-4
_USUAL_CLUSTER = 7
_USUAL_DECAYING_CLUSTER = 4
_DIGITS = 11  # durations that agree this far are the same


class ClusterPredictor:
    """The `Predictor` of repeated cycles, whose cost grows with the logarithm of the time.

    Rows without control go to the light cones. Cycles that do not decouple go there or to the whole state.
    """

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self._dynamics = dynamics
        self._geometry = Geometry(dynamics)
        self._decay = any(generator.jumps for generator in dynamics.generators)
        self._cones = ConePredictor(dynamics, effort)
        self._dense = DensePredictor(dynamics, effort)
        self._survivors = cache(partial(Survivors, dynamics))
        self._sorted: WeakKeyDictionary[Rows, Sorted] = WeakKeyDictionary()

    @property
    def derivative_threshold(self) -> float:
        return self._cones.derivative_threshold

    @derivative_threshold.setter
    def derivative_threshold(self, value: float) -> None:
        self._cones.derivative_threshold = value

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        """Only cycles that keep a phase are made to leave each qubit within its star."""
        if dynamics.process.thermal or not tracks_phases(settings):
            return math.inf
        numbers = cycle_numbers(settings)
        schedules = map(dynamics.schedule, settings[numbers >= 0].bodies()[0])
        if any(schedule.first or schedule.last or schedule.shifted for schedule in schedules):
            return math.inf
        decay = any(generator.jumps for generator in dynamics.generators)
        stars = dynamics.model.num_qubits * (numbers.max() + 1)
        plain = settings[numbers < 0]
        rest = cone_seconds(dynamics, plain, values) if len(plain) else 0.0
        growth, size = (16, _USUAL_DECAYING_CLUSTER) if decay else (2, _USUAL_CLUSTER)
        return float(stars * _STAR_SECONDS * growth ** (min(dynamics.model.num_qubits, size) - 2) + rest)

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows. Those whose star is too large go to the light cones too."""
        if rows not in self._sorted:
            self._sorted[rows] = _sort(self._dynamics, rows)
        order = self._sorted[rows]
        if self._spreads(values, order):
            exact = self._exact(rows.settings)
            return exact.predict(values, rows, tolerance=tolerance, jacobian=jacobian, executor=executor)
        largest = _LARGEST_DECAYING_STAR if self._decay else _LARGEST_STAR
        room = _DECAYING_ROOM if self._decay else _ROOM
        acting = values[: len(self._dynamics.generators)] != 0
        stars = {support: self._geometry.star(support, acting, room=room) for support in order.by_support}
        plain, plain_rows = order.plain, order.plain_rows
        if large := [support for support, star in stars.items() if len(star) > largest]:
            plain = np.sort(np.concatenate([plain, *(order.by_support[support] for support in large)]))
            plain_rows = _subset(rows, plain)
            stars = {support: star for support, star in stars.items() if len(star) <= largest}

        work = Assembly(self._geometry, values, rows, order)
        if plain.size:
            rest = self._cones.predict(
                values, plain_rows, tolerance=tolerance, jacobian=jacobian, executor=executor
            )
            if rest.saturated:
                return Prediction(np.full(len(rows), np.nan), None, saturated=True)
            work.take(plain, rest)
        work.read_stars(stars, decay=self._decay, slopes=jacobian)
        work.correct(stars, acting, tolerance, decay=self._decay)
        return Prediction(work.means, work.jacobian() if jacobian else None, work.saturated)

    def _spreads(self, values: Floats, order: Sorted) -> bool:
        return any(
            self._survivors(cycle).spread(values, int(order.repeats[order.cycle_of == number].max()))
            for number, cycle in enumerate(order.cycles)
        )

    def _exact(self, settings: Settings) -> Predictor:
        kinds: dict[type[Predictor], Predictor] = {ConePredictor: self._cones, DensePredictor: self._dense}
        return kinds[cheapest_among(kinds, self._dynamics, settings, typical_values(self._dynamics))[0]]


def _sort(dynamics: Dynamics, rows: Rows) -> Sorted:
    settings = rows.settings
    bodies, body_of = settings.bodies()
    cycles: dict[Operations, int] = {}
    cycle_of = np.full(len(bodies), -1)
    repeats = np.zeros(len(bodies), dtype=np.int64)
    for index, body in enumerate(bodies):
        if any(segment.gates for segment in body.sequence.segments):
            schedule = dynamics.schedule(body)
            cycle_of[index] = cycles.setdefault(_rounded(schedule.cycle), len(cycles))
            repeats[index] = schedule.repeats
    cycled = cycle_of[body_of][rows.setting] >= 0
    by_support = {
        rows.supports[support]: np.flatnonzero(cycled & (rows.support == support))
        for support in np.unique(rows.support[cycled]).tolist()
    }
    plain = np.flatnonzero(~cycled)
    vectors = settings.prep_vectors(), settings.basis_vectors()
    return Sorted(
        by_support, list(cycles), cycle_of[body_of], repeats[body_of], *vectors, plain, _subset(rows, plain)
    )


def _rounded(operations: Operations) -> Operations:
    return tuple(
        Step(op.stage, float(f"{op.duration:.{_DIGITS}e}")) if isinstance(op, Step) else op
        for op in operations
    )


def _subset(rows: Rows, chosen: Ints) -> Rows:
    """Select rows, and only their settings: the cones would run the others too."""
    used, setting = np.unique(rows.setting[chosen], return_inverse=True)
    return Rows(rows.settings[used], rows.supports, rows.support[chosen], setting)
