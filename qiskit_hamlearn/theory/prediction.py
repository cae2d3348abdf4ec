"""The fitted dynamics, as plain values that can travel between processes with their result."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..experiment.settings import Settings
from ..predictors.base import Effort
from .covariance import Covariance
from .effects.base import Scene
from .effects.preparation import Preparation
from .effects.readout import Readout
from .effects.table import Effects
from .layout import Floats
from .readings import Readings
from .theory import Theory, TooCostlyError
from .whitening import plain_whitening

_PLOT_TOLERANCE = 2e-3  # in a mean: finer than a plot shows
_TOLERANCE = 1e-4  # under the error bar of a million shots
# What tells correlated parameters apart is a small difference of derivatives, so these must be fine.
_EFFORT = Effort(derivative_threshold=2e-3)


@dataclass(frozen=True, eq=False)
class RunDynamics:
    """One run's theory, and the matrix that gives its parameters from those of the fit."""

    scene: Scene
    effects: Effects
    matrix: csr_array


@dataclass(frozen=True, eq=False)
class FittedDynamics:
    """Predicts the mean of the product of each setting's bases.

    Attributes:
        runs: What each run did.
        common: What the shared coefficients do under the first run's effects.
        competitors: The parameters at other minima that fit about as well.
    """

    runs: tuple[RunDynamics, ...]
    common: RunDynamics
    parameters: Floats
    covariance: Covariance
    competitors: tuple[Floats, ...] = ()

    def curve(self, settings: Settings) -> Floats:
        means = np.zeros(len(settings))
        sources = np.zeros(len(settings), dtype=int) if settings.sources is None else settings.sources
        for number in np.unique(sources):
            run, (readings, rows) = self.runs[number], _readings(settings[sources == number])
            theory, parameters = (
                Theory(run.scene, run.effects, asked=[settings[sources == number]]),
                run.matrix @ self.parameters,
            )
            means[sources == number] = _means(theory, parameters, readings, (_PLOT_TOLERANCE,))[0][rows]
        return means

    def sums(
        self, settings: Settings, weights: csr_array, *, readout: bool, std: bool
    ) -> tuple[Floats, Floats]:
        """The variance is that of the linearised prediction, with the scatter among competing minima."""
        run = self.common
        whole = Theory(run.scene, run.effects)
        kinds = [kind for kind in run.effects if readout or kind not in (Preparation, Readout)]
        theory = Theory(run.scene, kinds, effort=_EFFORT, asked=[settings])
        places = theory.layout.taken_from(
            whole.layout, np.arange(whole.layout.size), np.zeros(theory.layout.size, int)
        )
        matrix = run.matrix[places]
        readings, rows = _readings(settings)
        means, tolerance = _means(theory, matrix @ self.parameters, readings, (_TOLERANCE, _PLOT_TOLERANCE))
        values = weights @ means[rows]
        if not std:
            return values, np.zeros(0)

        try:
            forecast = theory.forecast(matrix @ self.parameters, readings, tolerance=tolerance)
        except TooCostlyError:
            coarser = Theory(run.scene, kinds, asked=[settings])
            forecast = coarser.forecast(matrix @ self.parameters, readings, tolerance=_PLOT_TOLERANCE)
        # Each of these rows has one shot, so their plain weights are 1.
        gradients = weights @ forecast.jacobian(plain_whitening(readings))[rows] @ matrix
        variances = self.covariance.variance(csr_array(gradients))
        if tolerance > _TOLERANCE:
            variances += weights.power(2).sum(axis=1) * tolerance**2
        others = [
            _means(theory, matrix @ other, readings, (tolerance, _PLOT_TOLERANCE))[0]
            for other in self.competitors
        ]
        variances += np.max([(weights @ other[rows] - values) ** 2 for other in others], axis=0, initial=0.0)
        # No mean can be further off than its whole range, however free a parameter is.
        return values, np.minimum(np.sqrt(variances), abs(weights).sum(axis=1))


def _readings(settings: Settings) -> tuple[Readings, np.typing.NDArray[np.int64]]:
    """Return the readings of each setting's whole basis, and the row of each setting."""
    patterns, pattern_of = np.unique(settings.bases > 0, axis=0, return_inverse=True)
    supports = [tuple(np.flatnonzero(pattern).tolist()) for pattern in patterns]
    readings = Readings.of(settings, supports, pattern_of.reshape(-1, 1) == np.arange(len(supports)))
    support_of = np.array([readings.support_index[support] for support in supports])[pattern_of.ravel()]
    return readings, readings.row_of[support_of, np.arange(len(settings))]


def _means(
    theory: Theory, parameters: Floats, readings: Readings, tolerances: tuple[float, ...]
) -> tuple[Floats, float]:
    """Predict at the first of the tolerances that can be reached, and return that too."""
    for tolerance in tolerances:
        with suppress(TooCostlyError):
            return theory.forecast(parameters, readings, tolerance=tolerance, jacobian=False).means, tolerance
    rows = readings.rows
    width = max(map(len, rows.supports))
    raise ValueError(
        f"An observable on {width} qubit{'s' * (width > 1)} at the time {rows.settings.times.max():.3g} is "
        "too costly to predict: its light cone is too large. Ask for a shorter time, or for fewer qubits."
    )
