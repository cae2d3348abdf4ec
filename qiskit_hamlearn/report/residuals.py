"""How far the readings lie from the fit: all at once, which suits any axes, and curve by curve."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from ..primitive.result import LearningResult
from .canvas import BLUE, GREY, ORANGE, axes_or_new, check_result
from .curves import (
    Series,
    draw_series,
    find_series,
    fitted,
    fitted_curve,
    measured,
    part_of,
    series_name,
    set_aside,
    shot_noise,
    time_label,
    time_scale,
)
from .terms import Floats

_MOST_POINTS = 5000  # more only blacken the plot, and each needs a prediction
_MOST_CURVES = 18
_FEWEST_TIMES = 3
_BAND = 2  # standard errors


class Points(NamedTuple):
    """Single readings. `pulls` are their distances from the fit, in standard errors."""

    times: Floats
    measured: Floats
    fitted: Floats
    pulls: Floats
    aside: NDArray[np.bool_]


def residuals(result: LearningResult, *, ax: Axes | None = None) -> Axes:
    """Plot the distance of each measured mean from the fit against time, in standard errors.

    It suits any preparations and measurement bases. A point is one qubit's mean in one setting, or one row of
    a table of expectation values. Of more than 5,000 points, a sample is shown. Faulty rows that the fit left
    out are drawn as crosses.

    Args:
        result: A `LearningResult` of the method `"fit"`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> import numpy as np
        >>> from qiskit_hamlearn import Model, analyze, plots
        >>> times = np.linspace(0, 4, 21)
        >>> ones = np.random.default_rng(1).binomial(500, np.sin(0.8 * times) ** 2)
        >>> table = {"time": times, "prep": "0", "P1": ones / 500, "shots": 500}
        >>> result = analyze(table, Model(["X"], bound=0.5, nominal=1), time_unit="us")
        >>> plots.residuals(result).get_ylabel()
        '(measured − fitted) / standard error'
    """
    check_result(result)
    points = points_of(result)
    ax = axes_or_new(ax, (7, 3.5))
    _draw_pulls(ax, result, points)
    return ax


def points_of(result: LearningResult) -> Points:
    record = result.record
    usable = np.flatnonzero((record.settings.shots > 0) & record.settings.bases.any(axis=1))
    most = max(1, _MOST_POINTS // (1 if record.bits is None else record.num_qubits))
    rows = np.union1d(np.random.default_rng(0).permutation(usable)[:most], set_aside(result))
    part = part_of(record, rows.tolist())
    settings, means = part.settings, part.means
    if means is None:
        row, qubit = np.nonzero(settings.bases)
        means = part.parities([(q,) for q in range(record.num_qubits)])[row, qubit]
        alone = qubit[:, None] == np.arange(record.num_qubits)
        settings, rows = replace(settings[row], bases=settings.bases[row] * alone), rows[row]
    predicted = fitted(result, settings)
    stds = shot_noise(predicted, settings.shots) if settings.stds is None else settings.stds
    return Points(
        settings.times, means, predicted, (means - predicted) / stds, np.isin(rows, set_aside(result))
    )


def fit_figure(result: LearningResult) -> Figure | None:
    """Return the curves with their residuals, under an overview. None for a run that follows no curve."""
    found = [series for series in find_series(result.record) if series.num_times >= _FEWEST_TIMES]
    if not found and "method" in result.record.protocol:
        return None
    shown = found[:_MOST_CURVES]
    across = min(3, len(shown))
    down = -(-len(shown) // max(1, across))
    figure = Figure((max(9, 4.2 * across), 3.4 + 2.9 * down), layout="constrained")
    if not shown:
        _draw_overview(figure, result)
        return figure
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(3.4, 2.9 * down)).flat
    _draw_overview(top, result)
    panels = bottom.subplots(2 * down, across, squeeze=False, height_ratios=(3, 1) * down)
    pairs = list(zip(panels[::2].flat, panels[1::2].flat, strict=True))
    for (above, below), series in zip(pairs, shown, strict=False):
        _draw_curve(above, below, result, series)
    for above, below in pairs[len(shown) :]:
        above.remove()
        below.remove()
    part = f": {len(shown)} of {len(found):,} curves" if len(found) > len(shown) else ""
    bottom.suptitle(
        f"Measured means (points), the fit (lines) and residuals in standard errors{part}", size=11
    )
    bottom.supxlabel(time_label(result), size=10)
    return figure


def _draw_overview(figure: Figure | SubFigure, result: LearningResult) -> None:
    points = points_of(result)
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    left.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    _scatter(left, points.fitted, points.measured, points.aside)
    left.set(xlabel="fitted mean", ylabel="measured mean")
    _draw_pulls(right, result, points)


def _draw_pulls(ax: Axes, result: LearningResult, points: Points) -> None:
    ax.axhspan(-_BAND, _BAND, color=GREY, alpha=0.2, linewidth=0)
    # A fault would flatten all else, so it is drawn at the edge.
    edge = 1.2 * max(2 * _BAND, np.abs(points.pulls[~points.aside]).max())
    _scatter(ax, time_scale(result) * points.times, points.pulls.clip(-edge, edge), points.aside)
    ax.set(xlabel=time_label(result), ylabel="(measured − fitted) / standard error")
    if points.aside.any():
        ax.legend(fontsize=8)


def _scatter(ax: Axes, x: Floats, y: Floats, aside: NDArray[np.bool_]) -> None:
    ax.plot(x[~aside], y[~aside], ".", color=BLUE, markersize=4, alpha=min(1.0, 0.15 + 200 / len(x)))
    if aside.any():
        ax.plot(x[aside], y[aside], "x", color=ORANGE, label="left out of the fit")


def _draw_curve(above: Axes, below: Axes, result: LearningResult, series: Series) -> None:
    draw_series(above, result, series)
    above.lines[0].set(color="black", linewidth=0.9, zorder=3)
    above.set_title(series_name(result, series), fontsize=10)
    above.set_ylim(-1.1, 1.1)
    above.tick_params(labelbottom=False)
    expected = fitted_curve(result, series, np.unique(result.record.settings.times[list(series.rows)]))
    times, means, stds = measured(result.record, series, expected)
    sound = ~np.isin(times, result.record.settings.times[np.intersect1d(set_aside(result), series.rows)])
    pulls = (means - expected) / stds
    below.sharex(above)
    below.axhspan(-_BAND, _BAND, color=GREY, alpha=0.2, linewidth=0)
    below.plot(time_scale(result) * times[sound], pulls[sound], ".", color=BLUE, markersize=4)
