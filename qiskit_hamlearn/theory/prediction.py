"""The fitted dynamics, as plain values that can travel between processes with their result."""

from dataclasses import dataclass

import numpy as np

from ..experiment.settings import Settings
from .effects.base import Effect, Scene
from .layout import Floats
from .readings import Readings
from .theory import ConesTooLargeError, Theory

_TOLERANCE = 2e-3  # in a mean: finer than a plot shows


@dataclass(frozen=True, eq=False)
class Curve:
    """Maps settings to the fitted mean of the product of each one's bases."""

    scene: Scene
    effects: tuple[type[Effect], ...]
    parameters: Floats

    def __call__(self, settings: Settings) -> Floats:
        if not len(settings):
            return np.zeros(0)
        patterns, pattern_of = np.unique(settings.bases > 0, axis=0, return_inverse=True)
        sites = [tuple(np.flatnonzero(pattern).tolist()) for pattern in patterns]
        readings = Readings.of(settings, sites, pattern_of.reshape(-1, 1) == np.arange(len(sites)))
        theory = Theory(self.scene, self.effects)
        try:
            means = theory.forecast(self.parameters, readings, tolerance=_TOLERANCE, jacobian=False).means
        except ConesTooLargeError:
            raise ValueError(
                f"The time {settings.times.max():.3g} is too long for the light cones."
            ) from None
        site_of = np.array([readings.site_index[site] for site in sites])[pattern_of.ravel()]
        return means[readings.row_of[site_of, np.arange(len(settings))]]
