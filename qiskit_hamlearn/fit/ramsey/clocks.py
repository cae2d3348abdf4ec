"""When each shot of a run was taken: from the record's execution spans, or else by each likely order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...experiment.coherence import RAMSEY_PARTS
from ...experiment.settings import Settings
from ...theory.layout import Floats

_MAX_PERIODS = 16  # a random walk has little power on shorter scales than that
_POINTS = 8  # of the quadrature, between two neighbouring starts or stops
_LEAST_SECONDS = 1e-6


@dataclass(frozen=True, eq=False)
class Clock:
    """The periods of a run, and what a random walk does in them.

    Attributes:
        periods: The period in which each part of each setting's shots was taken, by part and setting.
        walk: A, by period and step. For independent normal steps ξ of variance D, Aξ holds the periods'
            means of a walk that starts at 0, and gains the variance D in each second.
        end: The row of A for the walk's last value.
    """

    periods: NDArray[np.intp]
    walk: Floats
    end: Floats

    @classmethod
    def of(cls, spans: Floats, *, in_order: bool) -> Clock:
        """Return the clock of settings that ran within `spans`.

        Args:
            in_order: Whether each setting's shots still stand in the order in which they were taken.
        """
        spans = spans - spans.min()
        # Where the spans resolve the run well, the order within one adds little, and a table has lost it.
        resolved = np.ptp(spans, axis=1).mean() * (RAMSEY_PARTS - 1) < spans.max()
        shares = np.arange(RAMSEY_PARTS)[:, None, None] / RAMSEY_PARTS + np.array([0, 1 / RAMSEY_PARTS])
        if resolved or not in_order:
            shares = np.broadcast_to([0.0, 1.0], shares.shape)
        cells = (spans[:, :1] + np.ptp(spans, axis=1)[:, None] * shares).reshape(-1, 2)
        middles, rank = np.unique(cells.mean(axis=1), return_inverse=True)
        count = min(len(middles), _MAX_PERIODS)
        periods = rank * count // len(middles)
        starts = np.array([cells[periods == period, 0].min() for period in range(count)])
        stops = np.array([cells[periods == period, 1].max() for period in range(count)])
        stops = np.maximum(stops, starts + _LEAST_SECONDS)
        knots = np.unique([starts, stops])
        grid = np.interp(np.arange(_POINTS * (len(knots) - 1) + 1) / _POINTS, np.arange(len(knots)), knots)
        end = np.sqrt(np.diff(grid))
        # A step counts in a period's mean by the share of the period that follows it.
        later = (stops[:, None] - (grid[:-1] + grid[1:]) / 2) / (stops - starts)[:, None]
        return cls(periods.reshape(RAMSEY_PARTS, -1), later.clip(0, 1) * end, end)


def clocks_of(settings: Settings, repetition_delay: float, *, in_order: bool) -> list[Clock]:
    """Return the clock of the record's spans, or without them one for each way in which a job may run.

    A job may cycle through all of its circuits shot by shot, take a slice of every sweep at a time, or
    finish one circuit after the other. Jobs are taken to follow each other with no pause.
    """
    if settings.spans is not None:
        return [Clock.of(settings.spans, in_order=in_order)]
    seconds = settings.shots * (settings.times + repetition_delay)
    jobs = np.zeros(len(settings), dtype=np.int64) if settings.jobs is None else settings.jobs
    turn, runs = np.unique(jobs, return_inverse=True)[1], settings.bodies()[1]
    lengths = np.bincount(turn, seconds)
    cycling = np.column_stack([lengths.cumsum() - lengths, lengths.cumsum()])[turn]
    place = np.zeros(len(settings))
    sweeps = turn * (runs.max() + 1) + runs
    for rows in (np.flatnonzero(sweeps == sweep) for sweep in np.unique(sweeps)):
        place[rows] = (np.arange(len(rows)) + 0.5) / len(rows)
    sliced = _one_by_one(seconds, np.lexsort((place, turn)))
    # A job lists its longest circuits first.
    serial = _one_by_one(seconds, np.lexsort((runs, -settings.times, turn)))
    return [Clock.of(spans, in_order=in_order) for spans in (cycling, sliced, serial)]


def _one_by_one(seconds: Floats, order: NDArray[np.intp]) -> Floats:
    """Return the spans of settings that get all their shots in turn."""
    stops = np.empty_like(seconds)
    stops[order] = seconds[order].cumsum()
    return np.column_stack([stops - seconds, stops])
