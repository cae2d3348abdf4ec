"""Measured means against time, with the fitted curves."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..experiment.settings import TILTED_PREP, Settings
from ..primitive.result import LearningResult
from ..records.record import Record
from ..records.tables.labels import TILTED, UNPREPARED, basis_label, prep_label
from .canvas import ORANGE, axes_or_new, check_result
from .terms import Floats, physical_qubits

_CURVES_ON_ONE_AXES = 4
_LONGEST_LABEL = 12


@dataclass(frozen=True)
class Series:
    """The settings in which one observable was read after one preparation. In a label, ? is a tilted axis."""

    observable: str
    prep: str
    rows: tuple[int, ...]
    num_times: int

    @property
    def support(self) -> list[int]:
        return [qubit for qubit, letter in enumerate(self.observable[::-1]) if letter != "I"]


def curves(
    result: LearningResult, observable: str | None = None, prep: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot measured means against time, with their standard errors and the fitted curves.

    It suits data that follow one preparation over many times, as tables do. A planned run changes the
    preparation with nearly every circuit, so use `plots.residuals` for it. Of the matching curves, the four
    with the most times are drawn.

    Args:
        result: A `LearningResult` of the method `"fit"`.
        observable: A Pauli label. By default, any one-qubit Pauli that was measured, or any observable in a
            table of expectation values.
        prep: An initial product state, in the letters of `Statevector.from_label`. By default, any.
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
        >>> plots.curves(result, "Z", "0").get_legend_handles_labels()[1]
        ['⟨Z⟩ from |0⟩']
    """
    check_result(result)
    found = [series for series in find_series(result.record, observable) if prep in (None, series.prep)]
    if not found:
        example = find_series(result.record)[0]
        raise ValueError(
            f"The data contain no measurement of observable={observable!r} after prep={prep!r}. One that "
            f"they contain is {example.observable!r} after {example.prep!r}."
        )
    fitted(result, result.record.settings[:0])  # refuses another method before a figure is opened
    ax = axes_or_new(ax, (7, 3.5))
    for series in found[:_CURVES_ON_ONE_AXES]:
        draw_series(ax, result, series)
    ax.set(xlabel=time_label(result), ylabel="mean")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def find_series(record: Record, observable: str | None = None) -> list[Series]:
    """Return what was followed over time, the series with the most times first."""
    settings, width = record.settings, record.num_qubits
    if observable is not None and (len(observable) != width or not {"I"} != set(observable) <= set("IXYZ")):
        raise ValueError(
            f"The observable must have {width} of the letters I, X, Y and Z, not all I. Got {observable!r}."
        )
    by_prep = defaultdict(list)
    for row in np.flatnonzero(settings.shots).tolist():
        label = prep_label(settings.axes[row], settings.signs[row]).replace(UNPREPARED, "")
        angles = _angles(settings.prep_angles, row, settings.axes[row] == TILTED_PREP)
        by_prep[label, angles, settings.sequences[row]].append(row)
    # A wide, planned run has a preparation for nearly each setting, and a reading for each qubit of it.
    preps = sorted(by_prep, key=lambda prep: -np.count_nonzero(np.unique(settings.times[by_prep[prep]])))
    rows = defaultdict(list)
    for number, prep in enumerate(preps if observable is not None or width <= _LONGEST_LABEL else preps[:20]):
        for row in by_prep[prep]:
            for label in readings_in(
                basis_label(settings.bases[row]), observable, marginals=record.bits is not None
            ):
                tilted = [letter == TILTED for letter in label[::-1]]
                rows[prep[0], label, number, _angles(settings.basis_angles, row, tilted)].append(row)
    found = [
        Series(label, prep, tuple(chosen), num_times)
        for (prep, label, *_), chosen in sorted(rows.items())
        if (num_times := int(np.count_nonzero(np.unique(settings.times[chosen]))))
    ]
    return sorted(found, key=lambda series: -series.num_times)


def _angles(angles: Floats | None, row: int, qubits: Any) -> tuple[float, ...]:
    return () if angles is None else tuple(angles[row, qubits].ravel().tolist())


def draw_series(ax: Axes, result: LearningResult, series: Series) -> None:
    times, means, stds = measured(result.record, series)
    grid = _grid(result.record, times)
    scale = time_scale(result)
    (line,) = ax.plot(scale * grid, fitted_curve(result, series, grid), linewidth=1.2)
    size, label = 2.2 if len(times) > 30 else 4, series_name(result, series)
    colour = line.get_color()
    ax.errorbar(
        scale * times, means, stds, fmt="o", color=colour, markersize=size, linewidth=0.6, label=label
    )
    if (
        aside := np.isin(times, result.record.settings.times[np.intersect1d(set_aside(result), series.rows)])
    ).any():
        ax.plot(scale * times[aside], means[aside], "x", color=ORANGE, markersize=8, zorder=4)


def set_aside(result: LearningResult) -> NDArray[np.intp]:
    """Return the settings that the fit found faulty."""
    return np.asarray(getattr(result.data, "set_aside", ()), dtype=np.intp)


def fitted_curve(result: LearningResult, series: Series, times: Floats) -> Floats:
    """Return what the fit predicts for the series at these times."""
    settings = result.record.settings[[series.rows[0]] * len(times)]
    read = np.isin(np.arange(settings.num_qubits), series.support)
    return fitted(result, replace(settings, times=times, bases=settings.bases * read))


def fitted(result: LearningResult, settings: Settings) -> Floats:
    """Return the fitted mean of the product of each setting's bases."""
    if result._predictions is None:
        raise ValueError("Only method='fit' predicts curves. Call analyze(result.record, method='fit').")
    return np.asarray(result._predictions.curve(settings))


def measured(record: Record, series: Series, expected: Floats | None = None) -> tuple[Floats, Floats, Floats]:
    """Return the distinct times, and the pooled mean at each with its standard error.

    Shot noise is that of the `expected` means, if they are given.
    """
    part = part_of(record, list(series.rows))
    times, index = np.unique(part.settings.times, return_inverse=True)
    weights = part.settings.shots if part.settings.stds is None else part.settings.stds**-2
    totals = np.bincount(index, weights)
    means = np.bincount(index, weights * part.parities([series.support])[:, 0]) / totals
    centres = means if expected is None else expected
    stds = shot_noise(centres, totals) if part.settings.stds is None else totals**-0.5
    return times, means, np.asarray(stds, dtype=float)


def shot_noise(means: Floats, shots: Any) -> Floats:
    """Two extra shots, one of each sign, keep a unanimous point from claiming no error."""
    return np.asarray(np.sqrt((1 - (means.clip(-1, 1) * shots / (shots + 2)) ** 2) / shots))


def part_of(record: Record, rows: list[int]) -> Record:
    if record.means is not None:
        return Record(record.settings[rows], means=record.means[rows])
    return Record(record.settings[rows], bits=np.concatenate([record.packed(row) for row in rows]))


def series_name(result: LearningResult, series: Series) -> str:
    if TILTED in series.observable + series.prep:
        return _tilted_name(result, series)
    if len(series.observable) <= _LONGEST_LABEL:
        return f"⟨{series.observable}⟩" + (f" from |{series.prep}⟩" if series.prep else "")
    qubits = physical_qubits(result)
    acting = [f"{letter}{qubits[q]}" for q, letter in enumerate(series.observable[::-1]) if letter != "I"]
    return f"⟨{' '.join(acting)}⟩" + (f" from |…{series.prep[-6:]}⟩" if series.prep else "")


def _tilted_name(result: LearningResult, series: Series) -> str:
    settings, qubits = result.record.settings[[series.rows[0]]], physical_qubits(result)
    factors = []
    for qubit in series.support:
        letter = series.observable[-1 - qubit]
        if settings.basis_angles is not None and letter == TILTED:
            letter = "σ({:.2f}, {:.2f})".format(*settings.basis_angles[0, qubit])
        factors.append(f"{letter}{qubits[qubit]}")
    prep = f"the state of setting {series.rows[0]}" if TILTED in series.prep else f"|{series.prep[-12:]}⟩"
    return f"⟨{' '.join(factors)}⟩ from {prep}"


def time_scale(result: LearningResult) -> float:
    return 1e6 if result.metadata["time_unit"] == "s" else 1.0


def time_label(result: LearningResult) -> str:
    if result.record.process.thermal:
        return "β"
    unit = result.metadata["time_unit"]
    return {"s": "time (µs)", "us": "time (µs)", "layer": "layers", "": "time"}.get(unit, f"time ({unit})")


def readings_in(basis: str, observable: str | None, *, marginals: bool) -> list[str]:
    """Return the labels whose means a setting gives: `observable` if it is one, or else the plain ones."""
    if not marginals:
        return [basis] if observable in (None, basis) and basis.strip("I") else []
    if observable is not None:
        return [observable] if all(a in ("I", b) for a, b in zip(observable, basis, strict=True)) else []
    return [("I" * k + letter).ljust(len(basis), "I") for k, letter in enumerate(basis) if letter != "I"]


def _grid(record: Record, times: Floats) -> Floats:
    # A pulse of no length still has edges, whereas time 0 stands for no pulse at all.
    process = record.process
    start = times[times > 0].min() if process.has_edges or (process.imported and not process.stepped) else 0.0
    grid = np.linspace(start, times.max(), int(np.clip(5 * len(times), 60, 1500)))
    return np.unique(grid.round()) if record.process.unit == "layer" else grid
