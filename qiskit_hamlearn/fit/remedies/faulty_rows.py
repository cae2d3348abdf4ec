"""Faulty rows: a few settings that lie far from a fit of the rest, and far from their own neighbours in time.

A model that is wrong misses whole stretches of a curve, and by degrees. Those are never set aside.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...experiment.estimate import listing
from ...experiment.settings import Settings
from ...records.record import Record
from ...records.tables.labels import basis_label, prep_label
from ...theory.layout import Floats, Mask
from ..data import Data
from ..solve.descent import descend
from ..solve.deviance import Attempt, deviations, excess

# A reading is faulty beyond this many of the others' typical deviations, and beyond what chance gives once
# in so many tables. Less would catch smaller faults, and also the heavy tails of a drifting device.
_FAULTY = 6.0
_FALSE_ALARM = 1e-4
_MOST_FAULTY = 0.1  # of the settings: more are no slip of the hand, but another experiment
_NEIGHBOURS = 2  # on either side in time
_ISOLATION = 2.5  # a fault lies this many times as far off as any sound neighbour
_LEFT_OVER = 0.5  # of the misfit, at most, once the faults are gone
_SIGNIFICANT = 4  # standard errors of χ²/dof: a smaller misfit is none
_ROUNDS = 6
_SHOWN = 8


def faulty_settings(attempt: Attempt, data: Data) -> Mask:
    """Tell which settings of `data` are faulty. The attempt may have been made without some of them."""
    theory, tolerance = attempt.theory, attempt.polished.tolerance
    whole = attempt.window if data is attempt.data else data.window(attempt.window.max_time)
    used = whole.readings.shots > 0
    setting = whole.settings[whole.readings.rows.setting]
    threshold = max(_FAULTY, -ndtri(_FALSE_ALARM / (2 * used.sum())))
    most = int(_MOST_FAULTY * len(whole.settings))
    nothing = np.zeros(len(data.settings), dtype=bool)

    parameters = attempt.polished.solution.parameters
    predicted = attempt.polished.solution.point.forecast.means
    if data is not attempt.data:
        predicted = theory.forecast(parameters, whole.readings, tolerance=tolerance, jacobian=False).means
    faulty = nothing
    for _ in range(_ROUNDS):
        sizes = deviations(whole, predicted)
        worst = np.zeros(len(data.settings))
        np.maximum.at(worst, setting, sizes)
        if faulty.any():
            limit = threshold * max(1.0, _rms(sizes[used & ~faulty[setting]]))
        else:
            # The faults still drag the fit along, so only the worst can be told from the rows they spoil.
            limit = max(threshold, worst.max() / 2, np.sort(worst)[-most - 1])
        found = worst > limit
        if not found.any() or found.sum() > most or not without(data, found).times.size:
            return nothing
        if (found == faulty).all():
            break
        faulty = found
        rest = descend(theory, without(data, faulty).window(whole.max_time), parameters, tolerance=tolerance)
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


def without(data: Data, faulty: Mask) -> Data:
    """Return the data with no outcomes for these settings."""
    return replace(data, means=np.where(faulty[:, None], np.nan, data.means))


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


def fault_warning(record: Record, faulty: Mask) -> str:
    """Name the rows that were set aside."""
    settings = record.settings
    clock = "β" if record.process.thermal else "time"
    places = []
    times = np.unique(settings.times[faulty])
    for time in times[:_SHOWN]:
        at_time = settings.times == time
        rows: NDArray[np.intp] = np.flatnonzero(faulty & at_time)
        names = listing((_name(settings, row) for row in rows), most=_SHOWN)
        every = "all " if len(rows) == at_time.sum() > 1 else ""
        places.append(f"{every}at {clock} {time:g} ({names})")
    if len(times) > _SHOWN:
        places.append(f"and at {len(times) - _SHOWN} more")
    count = int(faulty.sum())
    what = "1 row contradicts" if count == 1 else f"{count} rows contradict"
    return (
        f"{what} the rest, and {'was' if count == 1 else 'were'} set aside as faulty: "
        f"{', '.join(places)}. `data.set_aside` lists them by their place in `record.settings`."
    )


def _name(settings: Settings, row: int) -> str:
    if settings[[row]].tilted:
        return f"tilted setting {row}"
    basis = basis_label(settings.bases[row])
    return (
        f"{basis} from |{prep_label(settings.axes[row], settings.signs[row])}⟩"
        if settings.axes[row].any()
        else basis
    )
