"""Descents that need no search: from short times to long ones, or straight to a thermal state's minimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...experiment.estimate import SIGNIFICANT, term_finding
from ...progress import note
from ...theory.layout import Floats
from ...theory.theory import Theory
from ..base import Fitter
from ..data import Dataset
from ..polish import polish
from ..posterior import Posterior
from ..solve.continuation import UNALIASED_ANGLE, continue_in_time
from .multistart import MOST_SEARCHED_QUBITS, multistart

# Radians by which one standard error turns the next time. From the first on, a search confirms the minimum.
# From the second on, a model that is too large for that gets a warning.
_RISKY_ANGLE = 0.5
_UNSAFE_ANGLE = 0.8


def direct(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """Descend from the nominal values. A thermal mean does not oscillate, so χ² has one minimum."""
    return polish(theory, data, theory.layout.start.copy(), np.inf) if theory.process.thermal else None


def continuation(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """Follow the minimum from the first time on, if a plan has ruled out aliases and symmetric solutions."""
    process = theory.process
    if process.imported or (data.times[0] + process.offset) * theory.model.bound > UNALIASED_ANGLE:
        return None
    fit, angles = _followed(theory, data)
    # A misfit has its own remedies, and a search under one can take many minutes. A good fit may be a wrong
    # one, if the way to it was unsafe.
    if fit.bad or theory.scene.steered or angles.max() <= _RISKY_ANGLE:
        return fit
    if theory.model.num_qubits <= MOST_SEARCHED_QUBITS:
        return multistart(theory, data, fitter, known=fit.parameters[theory.own])
    unsafe = abs(theory.model.parameters.matrix) @ (angles > _UNSAFE_ANGLE) > 0
    message = (
        "The data at short times do not determine {} well enough to rule out competing minima, so these "
        "values may be further off than their error bars say. Use fewer gates, better qubits or more shots."
    )
    return replace(fit, findings=tuple(term_finding("weak_signal", message, theory.model, unsafe)))


def continued(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior:
    """Follow the minimum from the first time on, whatever that time is."""
    return _followed(theory, data)[0]


def _without_scale(theory: Theory, data: Dataset) -> Dataset:
    """Leave out the rounds that read each state only in its own basis, as the search for the scale does.

    They have the shortest times, and show only squares. Under noisy gates a fit of those alone takes the
    gates' loss for large terms or large stray angles, and the later times do not lead it back.
    """
    settings = data.settings
    if settings.rounds is None or theory.process.gates is None:
        return data
    turned = (settings.bases != settings.axes).any(axis=1) & (settings.times > 0)
    rest = data.only((np.isin(settings.rounds, settings.rounds[turned]) | (settings.times == 0))[:, None])
    return rest if rest.times.size and rest.times[0] * theory.model.bound <= UNALIASED_ANGLE else data


def _followed(theory: Theory, data: Dataset) -> tuple[Posterior, Floats]:
    start = theory.layout.start.copy()
    guiding = _without_scale(theory, data)
    rough, angles = continue_in_time(theory, guiding, start, singles=True)
    reach = np.inf if rough.window.max_time >= guiding.times[-1] else rough.window.max_time
    note("Fitting all the data")
    # For the effects, such as the readout, their own start is better than what a rough fit made of it.
    start[theory.own] = rough.parameters[theory.own]
    fit = polish(theory, data, start, reach)
    # But one that acts many times in a circuit has aliases, and either start may have led to one.
    apart, leverage = np.abs(rough.parameters - fit.parameters), theory.layout.leverage
    if not ((leverage > 1) & (apart * leverage > _RISKY_ANGLE) & (apart > SIGNIFICANT * rough.stds)).any():
        return fit, angles
    other = polish(theory, data, np.where(leverage > 1, rough.parameters, start), fit.window.max_time)
    better = other.window.max_time == fit.window.max_time and other.excess < fit.excess
    return other if better else fit, angles
