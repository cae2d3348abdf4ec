"""Descents that need no search: from short times to long ones, or straight to a thermal state's minimum."""

from __future__ import annotations

import numpy as np

from ...theory.theory import Theory
from ..base import Fitter
from ..data import Dataset
from ..polish import polish
from ..posterior import Posterior
from ..solve.continuation import UNALIASED_ANGLE, continue_in_time


def direct(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """Descend from the nominal values. A thermal mean does not oscillate, so χ² has one minimum."""
    return polish(theory, data, theory.layout.start.copy(), np.inf) if theory.process.thermal else None


def continuation(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """Follow the minimum from the first time on, if a plan has ruled out aliases and symmetric solutions."""
    process = theory.process
    if process.imported or (data.times[0] + process.offset) * theory.model.bound > UNALIASED_ANGLE:
        return None
    return continued(theory, data, fitter)


def continued(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior:
    """Follow the minimum from the first time on, whatever that time is."""
    start = theory.layout.start.copy()
    rough = continue_in_time(theory, data, start, singles=True)
    # For the effects, such as the readout, their own start is better than what a rough fit made of it.
    start[theory.own] = rough.parameters[theory.own]
    return polish(theory, data, start, rough.window.max_time)
