"""Energies that are far too large to watch, such as a blockade's, but that the model states closely.

The data see such an energy V only through shifts of the order Ω²/V. Under the usual prior, ten bounds wide,
noise would carry it to where that is no longer linear, and its error bar would be false. So its bound
counts as one standard error, as for the interactions of `models.rydberg`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.model import Model, revised

_CLOSELY = 0.5  # of the nominal value: a larger bound only says where to look
_FAST = 5.0  # times the largest term that flips a qubit: from here on a flip is blocked


def with_known_energies(model: Model) -> Model:
    """If the model is that stiff, turn the bounds of its closely known Z and ZZ terms into priors."""
    free = model.parameters
    flips = np.array([not set(term) <= {"I", "Z"} for term in model.terms])
    if not flips.any():
        return model
    sizes = np.abs(free.nominal) * free.largest_weights
    close = free.bounds < _CLOSELY * np.abs(free.nominal)
    if not (close & (sizes > _FAST * model.magnitudes[flips].max())).any():
        return model
    known = close & (flips @ abs(free.matrix) == 0)
    if not (known & ~free.informed).any():
        return model
    return revised(model, ties=replace(free, informed=free.informed | known))
