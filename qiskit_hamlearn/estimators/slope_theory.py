"""What given coefficients predict for the rows of a reading."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..dynamics.expansion import Expansion
from ..model.experiment import Settings
from .slope_readings import Reading

Floats = NDArray[np.float64]
Evolve = Callable[[Expansion, Floats, bool, Floats], Floats]


def overlaps_of(reading: Reading, expansion: Expansion, settings: Settings) -> Floats:
    """Return what each string adds to each row's value, for a coefficient of 1."""
    return reading.signs[:, None] * expansion.overlaps(
        settings.axes[reading.rows], settings.signs[reading.rows]
    )


def first_order(
    reading: Reading, expansion: Expansion, settings: Settings, overlaps: Floats
) -> tuple[NDArray[np.int64], Floats]:
    """Return the indices of the values that act to first order, and the effect of each on each row."""
    edges = expansion.source == reading.backward
    effects = (
        settings.times[reading.rows, None] * overlaps[:, expansion.target[edges]] * expansion.gain[edges]
    )
    return expansion.cause[edges], effects


def predict(
    reading: Reading,
    expansion: Expansion,
    settings: Settings,
    overlaps: Floats,
    values: Floats,
    evolve: Evolve = Expansion.evolve,
) -> tuple[Floats, Floats]:
    """Return the probe's own signal R(±t), and what all other strings add to it, by row and trial."""
    times, node = np.unique(settings.times[reading.rows], return_inverse=True)
    coeffs, prepared = evolve(expansion, values, reading.backward, times), int(not reading.backward)
    total = np.empty((len(node), values.shape[1]))
    for index, at_time in enumerate(coeffs):
        total[node == index] = overlaps[node == index] @ at_time
    own = reading.probe.sign * coeffs[node, prepared]
    return own, total - own
