"""Measured means against time, with the fitted curves."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from qiskit_hamlearn import LearningResult, Record

from .canvas import axes_or_new, check_result
from .terms import Floats, physical_qubits

# By axis, for the eigenvalues +1 and −1. Gibbs states have no preparation.
_PREPARATIONS = np.array([["", ""], ["+", "-"], ["r", "l"], ["0", "1"]])
_CURVES_ON_ONE_AXES = 4
_LONGEST_LABEL = 12


@dataclass(frozen=True)
class Series:
    """The settings in which one observable was read after one preparation."""

    observable: str
    prep: str
    rows: tuple[int, ...]
    num_times: int


def curves(
    result: LearningResult, observable: str | None = None, prep: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot measured means, with their standard errors, and the fitted dynamics as lines.

    It suits data that follow one preparation over many times, as tables do. A planned run changes the
    preparation with nearly every circuit, so that each curve has few points.

    Args:
        result: Of the method "fit".
        observable: A Pauli label. By default each single-qubit one that was read, or each one in a
            table of expectations.
        prep: A product state, in the letters of `Statevector.from_label`. By default any.
        ax: The axes to draw on. They get the four matching curves that have the most times.
    """
    check_result(result)
    if result.metadata["method"] != "fit":
        raise ValueError("Only method='fit' predicts curves. Call analyze(result.record, method='fit').")
    found = [series for series in find_series(result.record, observable) if prep in (None, series.prep)]
    if not found:
        example = find_series(result.record)[0]
        raise ValueError(
            f"The data hold no reading of observable={observable!r} after prep={prep!r}. "
            f"One that they hold is {example.observable!r} after {example.prep!r}."
        )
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
        raise ValueError(f"The observable is {width} of I, X, Y and Z, not all I. Got {observable!r}.")
    by_prep = defaultdict(list)
    for row in np.flatnonzero(settings.shots):
        by_prep["".join(_PREPARATIONS[settings.axes[row], (1 - settings.signs[row]) // 2][::-1])].append(row)
    # A wide, planned run has a preparation for nearly each setting, and a reading for each qubit of it.
    preps = sorted(by_prep, key=lambda prep: -np.count_nonzero(np.unique(settings.times[by_prep[prep]])))
    rows = defaultdict(list)
    for prep in preps if observable is not None or width <= _LONGEST_LABEL else preps[:20]:
        for row in by_prep[prep]:
            basis = "".join("IXYZ"[letter] for letter in settings.bases[row, ::-1])
            for label in _readings(basis, observable, marginals=record.bits is not None):
                rows[prep, label].append(int(row))
    found = [
        Series(label, prep, tuple(chosen), num_times)
        for (prep, label), chosen in sorted(rows.items())
        if (num_times := int(np.count_nonzero(np.unique(settings.times[chosen]))))
    ]
    return sorted(found, key=lambda series: -series.num_times)


def draw_series(ax: Axes, result: LearningResult, series: Series) -> None:
    times, means, stds = measured(result.record, series)
    grid = _grid(result.record, times)
    scale = 1e6 if result.metadata["time_unit"] == "s" else 1.0
    (line,) = ax.plot(scale * grid, result.predict(series.observable, series.prep, grid), linewidth=1.2)
    size, label = 2.2 if len(times) > 30 else 4, series_name(result, series)
    colour = line.get_color()
    ax.errorbar(
        scale * times, means, stds, fmt="o", color=colour, markersize=size, linewidth=0.6, label=label
    )


def measured(record: Record, series: Series) -> tuple[Floats, Floats, Floats]:
    """Return the distinct times, and the pooled mean at each with its standard error."""
    rows = list(series.rows)
    if record.means is not None:
        part = Record(record.settings[rows], means=record.means[rows])
    else:
        part = Record(record.settings[rows], bits=np.concatenate([record.packed(row) for row in rows]))
    support = [qubit for qubit, letter in enumerate(series.observable[::-1]) if letter != "I"]
    times, index = np.unique(part.settings.times, return_inverse=True)
    shots = np.bincount(index, part.settings.shots)
    means = np.bincount(index, part.settings.shots * part.parities([support])[:, 0]) / shots
    # Two extra shots, one of each sign, keep a unanimous point from claiming no error.
    return times, means, np.sqrt((1 - (means * shots / (shots + 2)) ** 2) / shots)


def series_name(result: LearningResult, series: Series) -> str:
    if len(series.observable) <= _LONGEST_LABEL:
        return f"⟨{series.observable}⟩" + (f" from |{series.prep}⟩" if series.prep else "")
    qubits = physical_qubits(result)
    acting = [f"{letter}{qubits[q]}" for q, letter in enumerate(series.observable[::-1]) if letter != "I"]
    return f"⟨{' '.join(acting)}⟩" + (f" from |…{series.prep[-6:]}⟩" if series.prep else "")


def time_label(result: LearningResult) -> str:
    if result.record.process.kind == "gibbs":
        return "β"
    return {"s": "time (µs)", "layer": "layers"}.get(result.metadata["time_unit"], "time")


def _readings(basis: str, observable: str | None, *, marginals: bool) -> list[str]:
    """Return the labels whose means a setting gives: `observable` if it is one, or else the plain ones."""
    if not marginals:
        return [basis] if observable in (None, basis) and basis.strip("I") else []
    if observable is not None:
        return [observable] if all(a in ("I", b) for a, b in zip(observable, basis, strict=True)) else []
    return [("I" * k + letter).ljust(len(basis), "I") for k, letter in enumerate(basis) if letter != "I"]


def _grid(record: Record, times: Floats) -> Floats:
    # A pulse of no length still has edges, whereas time 0 stands for no pulse at all.
    start = times[times > 0].min() if record.process.kind in ("pulse", "unknown") else 0.0
    grid = np.linspace(start, times.max(), int(np.clip(5 * len(times), 60, 1500)))
    return np.unique(grid.round()) if record.process.unit == "layer" else grid
