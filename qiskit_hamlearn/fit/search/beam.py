"""Beam search over ever longer windows of time.

The minima of χ² lie about π/T apart, for the span T of the times. So many starts on the earliest times find
the few wide basins, and the best of those are carried on as later times come in and narrow them.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...progress import note
from ...theory.layout import Floats
from .curves import Curves
from .landscape import Landscape, Minimum
from .pool import Pool
from .signs import Signs
from .space import Space
from .starts import random_point, resonant
from .symmetries import mirrored_solutions

_STARTS = 40  # on the first window; a search that cannot afford them all is not whole
# On many qubits they are the best of up to so many, which take up to this share of the window's work.
_MOST_DRAWN = 400
_SCREENING_SHARE = 0.3
# The first window has this many readings for each unknown, and at least so many times. A shorter one has
# fewer minima, but fits anything.
_READINGS_PER_UNKNOWN = 3
_FIRST_TIMES = 3
_LEAST_ANGLE = 0.3  # radians at the largest bound, in a window of one time
_GROWTH = 2.5  # of the span, from one window to the next: more may step over the right basin
_MAX_WINDOWS = 8
_ROUNDING = 1e-9


class Explored(NamedTuple):
    """The minima that come near the best, their free signs, whether the search was whole, and its reach."""

    minima: list[Minimum]
    signs: Signs
    whole: bool
    max_time: float


def explore(
    space: Space, known: Sequence[Floats], rng: np.random.Generator, *, effort: float, thorough: bool = True
) -> Explored:
    """Search with this much work. The `known` points are visited on all times in any case.

    A `thorough` search also looks for minima that fit only as well as the best, with work of its own.
    """
    curves = Curves.of(space.data)
    limits = _windows(space, early=space.guided or not thorough)
    landscapes = [Landscape(space, curves.until(limit)) for limit in limits]
    beam = [space.layout.centre]
    signs = Signs.none(space)
    if space.guided:
        signs = Signs.find(space, landscapes[0].ideal_means)
        beam = [space.point(resonant(space, space.nominal, np.zeros(space.model.num_qubits)))]
    whole = True
    found = Explored([], signs, False, limits[-1])
    end = space.work + effort
    for index, landscape in enumerate(landscapes):
        last = index == len(limits) - 1
        if space.work > end and not last and not space.guided:
            continue
        note(f"Searching the times up to {limits[index]:.3g} (window {index + 1} of {len(limits)})")
        # The last window gets two shares, since it also looks for competitors.
        share = (end - space.work) / (1 if last else len(limits) - index + 1)
        pool = Pool(landscape, signs, space.work + share)
        pool.visit(known if last else (), always=True)
        pool.visit(beam[:1], always=space.guided)
        pool.visit(beam[1:])
        if index == 0:
            whole = _from_random_starts(pool, rng)
        if space.guided and not pool.found:
            break  # the later times are too costly
        if space.guided:
            pool.try_aligned(always=index == 0 or not pool.good)
        pool.hop_around(rng, until_good=not last)
        if last and pool.found and thorough:
            symmetric = signs.distinct(mirrored_solutions(space, pool.found[0].point))
            pool.visit(symmetric, always=True, screen=True)
            whole &= pool.try_symmetries()
            if space.guided:
                pool.look_nearby(rng)
        beam = pool.beam() or beam
        found = Explored(pool.contenders(), signs, whole, limits[index])
        note(
            f"Up to the time {limits[index]:.3g}, χ² is {pool.best:.0f} for {len(landscape.curves.rows)} "
            "expectation values"
        )
    return found


def _from_random_starts(pool: Pool, rng: np.random.Generator) -> bool:
    """Visit the first window's starts, and tell whether enough of them were tried."""
    space = pool.space
    if not space.guided:
        return pool.visit(random_point(space, rng) for _ in range(_STARTS))
    # A cost takes a small part of the work of a descent, so many are drawn, and the best go first.
    drawn: list[tuple[float, Floats]] = []
    end = space.work + _SCREENING_SHARE * (pool.end - space.work)
    while len(drawn) < _STARTS or (len(drawn) < _MOST_DRAWN and space.work < end):
        start = random_point(space, rng)
        drawn.append((pool.landscape.cost(start), start))
    ranked = [start for _, start in sorted(drawn, key=itemgetter(0))[:_STARTS]]
    pool.visit(ranked[:1], always=True)
    all_tried = pool.visit(start for start in ranked[1:] if not pool.convinced)
    return all_tried or (pool.explains and pool.returns > 0)


def _windows(space: Space, *, early: bool) -> list[float]:
    """Return the last time of each window. With `early`, the first may hold a single time."""
    times = space.data.times
    enough = _enough_readings(space)
    # A term at its bound must have moved the readings.
    first = max(enough, times[:_FIRST_TIMES][-1], times[0] + 1 / space.bounds.max())
    limits = times[-1:]
    if first < times[-1]:
        ratio = (times[-1] - times[0]) / (first - times[0])
        count = min(_MAX_WINDOWS, 1 + int(np.ceil(np.log(ratio) / np.log(_GROWTH))))
        ends = times[0] + (first - times[0]) * np.geomspace(1, ratio, count) * (1 + _ROUNDING)
        limits = times[np.searchsorted(times, ends, side="right") - 1]
    # Many bases can fix all terms at one time, where a descent is short and seldom goes astray.
    if early and enough == times[0] and times[0] * space.bounds.max() >= _LEAST_ANGLE:
        limits = np.append(limits, times[0])
    return np.unique(limits).tolist()


def _enough_readings(space: Space) -> float:
    """Return the time by which there are enough readings for a first window."""
    data = space.data
    order = np.argsort(data.settings.times)
    readings = np.isfinite(data.means).sum(axis=1) * (data.settings.times > 0)
    place = np.searchsorted(readings[order].cumsum(), _READINGS_PER_UNKNOWN * space.layout.size)
    return float(data.settings.times[order[min(int(place), len(order) - 1)]])
