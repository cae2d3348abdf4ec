"""Faulty rows: a few settings that lie far from a fit of the rest, and far from their own neighbours in time.

A model that is wrong misses whole stretches of a curve, and by degrees. Those are never set aside.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...experiment.settings import Settings
from ...experiment.significance import ALPHA, critical_score
from ...progress import note
from ...theory.layout import Floats, Mask
from ..base import Fitter
from ..polish import polished
from ..posterior import Posterior
from ..solve.descent import descend
from ..solve.deviance import deviations, excess

# A reading is faulty beyond this many of the others' typical deviations, and beyond what chance gives once
# in so many tables. Less would catch smaller faults, and also the heavy tails of a drifting device.
_FAULTY = 6.0
_MOST_FAULTY = 0.1  # of the settings: more are no mistake in a few rows, but another experiment
_NEIGHBOURS = 2  # on either side in time
_ISOLATION = 2.5  # a fault lies this many times as far off as any sound neighbour
_LEFT_OVER = 0.5  # of the misfit, at most, once the faults are gone
_SIGNIFICANT = 4  # standard errors of χ²/dof: a smaller misfit is none
_ROUNDS = 6


def faulty_rows(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Look for rows of a table that contradict the rest."""
    if not fit.theory.process.imported:  # Only people and spreadsheets make such faults.
        return None
    note("Checking for faulty rows")
    before, faulty = fit.data.set_aside, _faulty_settings(fit)
    if (faulty == before).all():
        return None
    rest = fit.data.restored(faulty)
    # The first faults may have chosen the minimum, its competitors or a time offset.
    return polished(replace(fit, data=rest)) if before.any() else fitter.start(rest, fit.theory.model)


def _faulty_settings(fit: Posterior) -> Mask:
    """Decide anew which settings are faulty. The fit may have been made without some of them."""
    theory, tolerance = fit.theory, fit.tolerance
    nothing = np.zeros_like(fit.data.set_aside)
    data = fit.data.restored(nothing)
    whole = data.window(fit.window.max_time) if fit.data.set_aside.any() else fit.window
    used = whole.readings.shots > 0
    setting = whole.settings[whole.readings.rows.setting]
    threshold = max(_FAULTY, critical_score(ALPHA.gross, used.sum()))
    most = int(_MOST_FAULTY * len(whole.settings))

    parameters = fit.parameters
    predicted = fit.solution.point.forecast.means
    if whole is not fit.window:
        predicted = theory.forecast(parameters, whole.readings, tolerance=tolerance, jacobian=False).means
    faulty = nothing
    for _ in range(_ROUNDS):
        sizes = deviations(whole, predicted)
        worst = np.zeros(len(data.settings))
        np.maximum.at(worst, setting, sizes)
        if faulty.any():
            limit = threshold * max(1.0, _rms(sizes[used & ~faulty[setting]]))
        else:
            # The faults still drag the fit along, so only the worst stand out from the rows they spoil.
            limit = max(threshold, worst.max() / 2, np.sort(worst)[-most - 1])
        found = worst > limit
        if not found.any() or found.sum() > most or not data.restored(found).times.size:
            return nothing
        if (found == faulty).all():
            break
        faulty = found
        rest = descend(theory, data.restored(faulty).window(whole.max_time), parameters, tolerance=tolerance)
        parameters = rest.parameters
        predicted = theory.forecast(parameters, whole.readings, tolerance=tolerance, jacobian=False).means
    else:
        return nothing
    faulty = _isolated(data.settings, faulty, worst)
    left = _rms(sizes[used & ~faulty[setting]]) ** 2 - 1
    noise = _SIGNIFICANT * (2 / used.sum()) ** 0.5
    return faulty if left < max(_LEFT_OVER * excess(whole, predicted), noise) else nothing


def _rms(sizes: Floats) -> float:
    return float(np.sqrt(np.mean(sizes**2)))


def _isolated(settings: Settings, suspects: Mask, sizes: Floats) -> Mask:
    """Clear the suspects whose sound neighbours on the same curve are nearly as far off."""
    parts = settings.axes * settings.signs, settings.bases, settings.prep_angles, settings.basis_angles
    directions = np.hstack([part.reshape(len(settings), -1) for part in parts if part is not None])
    curve = np.unique(directions, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort((settings.times, curve))
    curve, sizes, faulty = curve[order], sizes[order], suspects[order]
    while True:
        nearby = np.zeros(len(order))
        sound = np.where(faulty, 0.0, sizes)
        for step in range(1, _NEIGHBOURS + 1):
            same = curve[step:] == curve[:-step]
            nearby[step:] = np.maximum(nearby[step:], sound[:-step] * same)
            nearby[:-step] = np.maximum(nearby[:-step], sound[step:] * same)
        cleared = faulty & (sizes < _ISOLATION * nearby)
        if not cleared.any():
            return np.asarray(faulty[np.argsort(order)])
        faulty &= ~cleared
