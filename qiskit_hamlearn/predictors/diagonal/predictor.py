"""Exact expectations where everything commutes with each qubit's Z, as on an idle device."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from ...experiment.settings import Settings
from ..base import FULL_EFFORT, Effort, Prediction, Rows
from ..cones.cost import observables_of
from ..dynamics import Dynamics, Floats
from .expansion import Products, expand
from .factors import Complexes, Evaluated, probe_factors, spectator_factors
from .frames import Frames
from .physics import Physics, is_diagonal, physics_of

_MAX_OPERATIONS = 256  # in one circuit: each is a pass over all factors
_CALL_SECONDS = 2e-3
_ROW_SECONDS = 1.3e-7  # for each operation; fitted to timings


class DiagonalPredictor:
    """The `Predictor` of Z, ZZ and one-qubit decay between Pauli gates. Its cost is the same at any time."""

    derivative_threshold = 0.0

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None:
        self._dynamics = dynamics
        self._physics = physics_of(dynamics)
        self._formulas: WeakKeyDictionary[Rows, _Formula] = WeakKeyDictionary()

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: Floats) -> float:
        process = dynamics.process
        if process.thermal or process.stepped or settings.tilted or not is_diagonal(dynamics):
            return math.inf
        schedules = [dynamics.schedule(body) for body in settings.bodies()[0]]
        operations = max((len(schedule.cycle) * schedule.repeats for schedule in schedules), default=0)
        if operations > _MAX_OPERATIONS or any(schedule.last for schedule in schedules):
            return math.inf
        rows = len(settings) * observables_of(dynamics.model, settings)[0]
        return _CALL_SECONDS + _ROW_SECONDS * rows * (1 + operations)

    def predict(
        self,
        values: Floats,
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows exactly, whatever the tolerance."""
        if rows not in self._formulas:
            self._formulas[rows] = _Formula(self._dynamics, self._physics, rows)
        return self._formulas[rows].evaluate(values, derive=jacobian)


class _Formula:
    """Some rows, expanded once for any values."""

    def __init__(self, dynamics: Dynamics, physics: Physics, rows: Rows) -> None:
        bodies, body_of = rows.settings.bodies()
        self._physics, self._size = physics, len(rows)
        self._frames = Frames.of(dynamics, bodies)
        self._factors, self._products = expand(rows, physics, self._frames, body_of)
        self._probes = np.flatnonzero(self._factors.sense)
        self._spectators = np.flatnonzero(self._factors.sense == 0)
        self._place = np.argsort(np.concatenate([self._probes, self._spectators]))
        body, qubit = self._factors.body[self._probes], self._factors.qubit[self._probes]
        self._turns = csr_array((len(self._probes), dynamics.num_values))
        for stage, fields in physics.turns.items():
            self._turns += diags_array(self._frames.net_times(stage)[body, qubit]) @ fields[qubit]

    def evaluate(self, values: Floats, *, derive: bool) -> Prediction:
        setup = self._frames, self._physics, self._physics.matrix @ values
        probes = probe_factors(self._factors, self._probes, *setup, self._turns @ values)
        spectators = spectator_factors(self._factors, self._spectators, *setup, derive=derive)
        factors = np.concatenate([probes.values, spectators.values])[self._place]
        means = np.zeros(self._size)
        for rows, weights, members in self._products:
            means += np.bincount(rows, (weights * factors[members].prod(axis=1)).real, self._size)
        if not derive:
            return Prediction(means, None)
        by_turn = diags_array(2j * self._factors.sense[self._probes] * probes.values) @ self._turns
        by_values = vstack([self._by_values(probes) + by_turn, self._by_values(spectators)], format="csr")
        by_factors = sum(self._by_factors(products, factors) for products in self._products)
        return Prediction(means, csr_array((by_factors @ by_values).real))

    def _by_values(self, part: Evaluated) -> csr_array:
        count, each = part.slopes.shape
        layout = part.slopes.ravel(), part.numbers.ravel(), each * np.arange(count + 1)
        return csr_array(layout, shape=(count, self._physics.matrix.shape[0])) @ self._physics.matrix

    def _by_factors(self, products: Products, factors: Complexes) -> csr_array:
        """The derivative of a product by one factor is the product of the others."""
        own = factors[products.factors]
        others = np.repeat(products.weights[:, None], own.shape[1], axis=1)
        others[:, 1:] *= own[:, :-1].cumprod(axis=1)
        others[:, :-1] *= own[:, :0:-1].cumprod(axis=1)[:, ::-1]
        places = np.repeat(products.rows, own.shape[1]), self._place[products.factors].ravel()
        return csr_array((others.ravel(), places), shape=(self._size, len(factors)))
