"""Plots of what changes: coefficients against time, and a sweep against time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..model.levels import longest_known
from ..model.terms import full_label
from ..model.waveform import Waveform
from ..primitive.result import LearningResult
from ..primitive.signals import all_terms
from ..records.tables.labels import basis_label, prep_label
from .canvas import axes_or_new, check_result
from .curves import Series, fitted, part_of, readings_in, series_name, shot_noise, time_label, time_scale
from .terms import coefficient_unit, name_on

_POINTS = 201
_MOST_TERMS = 8
_LEAST_PULL = 4.0  # the residuals' colours reach at least this far


def coefficients_in_time(
    result: LearningResult,
    terms: Sequence[str] | None = None,
    *,
    signals: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the coefficients of H(t) against time, each with its 95% band.

    Args:
        result: The `LearningResult` of a model with knots or signals.
        terms: The labels or sparse names of the terms to draw. By default, the eight that change most.
        signals: For each signal's name, a number or a waveform, as in `LearningResult.coeffs_at`.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, models
        >>> from qiskit_hamlearn import plots
        >>> ramp = SparsePauliOp("Z"), lambda t: 0.2 * t
        >>> evolution = TrotterEvolution(SparsePauliOp("X", 0.7), signals={"ramp": ramp})
        >>> model = models.time_dependent(Model(["X", "Z"], bound=1), knots=[0, 3], terms=["Z"])
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([(evolution, model)], shots=20_000).result()[0]
        >>> plots.coefficients_in_time(result, ["Z"]).get_legend_handles_labels()[1]
        ['Z']
    """
    check_result(result)
    model, labels = result.model, all_terms(result.model)
    knots = model._knots.times if model._knots else ()
    end = longest_known(result._flat, signals or {})
    times = np.union1d(
        np.linspace(0, end if np.isfinite(end) else result.record.settings.times.max(), _POINTS), knots
    )
    times = times[times <= end]
    values, stds = result.coeffs_at(times, signals=signals)
    if terms is None:
        spans = np.ptp(values, axis=0)
        chosen = sorted(
            np.argsort(-spans, kind="stable")[: min(_MOST_TERMS, np.count_nonzero(spans) or len(spans))]
        )
    else:
        wanted = [
            full_label(term, model.num_qubits) for term in ([terms] if isinstance(terms, str) else terms)
        ]
        if lacking := [term for term in wanted if term not in labels]:
            raise ValueError(f"The model has no term {lacking[0]!r}.")
        chosen = [labels.index(term) for term in wanted]
    ax = axes_or_new(ax, (7, 3.5))
    for term in chosen:
        known = np.isfinite(stds[:, term])
        centre, band = np.where(known, values[:, term], np.nan), 1.96 * np.where(known, stds[:, term], np.nan)
        style: dict[str, Any] = {"marker": "o", "markersize": 3, "markevery": np.isin(times, knots).tolist()}
        (line,) = ax.plot(
            time_scale(result) * times, centre, label=name_on(labels[term], result.record.layout), **style
        )
        ax.fill_between(
            time_scale(result) * times,
            centre - band,
            centre + band,
            color=line.get_color(),
            alpha=0.25,
            linewidth=0,
        )
    ax.set(xlabel=time_label(result), ylabel=f"coefficient ({coefficient_unit(result)})")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def swept_signals(result: LearningResult) -> list[str]:
    """Return the model's signals that take several constant values in the data."""
    seen = defaultdict(set)
    for name, level in (
        pair for sequence in set(result.record.settings.sequences) for pair in sequence.signals
    ):
        if not isinstance(level, Waveform):
            seen[name].add(level)
    return [signal.name for signal in result.model.signals if len(seen[signal.name]) > 1]


def chevron(
    result: LearningResult,
    signal: str | None = None,
    observable: str | None = None,
    prep: str | None = None,
    *,
    ax: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """Plot a mean against a swept signal and time, as three panels: the data, the fit and the residuals.

    Args:
        result: The `LearningResult` of data that follow one preparation over many times and many values of a
            signal.
        signal: The signal's name, by default that of the first swept one. Any other signals are held at their
            most frequent values.
        observable: A Pauli label or a sparse name. By default, the one with the most points.
        prep: An initial product state, in the letters of `Statevector.from_label`. By default, the one with
            the most points.
        ax: Three Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The three axes.

    Example:
        >>> import numpy as np
        >>> from qiskit_hamlearn import Model, Signal, analyze, plots
        >>> flux, time = (grid.ravel() for grid in np.meshgrid(np.linspace(-1, 1, 7), np.linspace(0, 3, 10)))
        >>> rate = np.hypot(0.8, flux)
        >>> ones = np.random.default_rng(1).binomial(500, (0.8 / rate * np.sin(rate * time)) ** 2)
        >>> table = {"time": time, "flux": flux, "prep": "0", "P1": ones / 500, "shots": 500}
        >>> sweep = Signal("flux", Model(["Z"], bound=0.5, nominal=1))
        >>> result = analyze(table, Model(["X"], bound=0.5, nominal=1, signals=[sweep]))
        >>> [ax.get_title() for ax in plots.chevron(result)]
        ['data', 'fit', 'residuals']
    """
    check_result(result)
    if not (swept := swept_signals(result)) or (signal := signal or swept[0]) not in swept:
        raise ValueError(
            f"A chevron needs a signal that the data sweep. They sweep {', '.join(swept) or 'none'}."
        )
    assert signal is not None
    series = _series(result, signal, observable, prep)
    part = part_of(result.record, list(series.rows))
    settings = part.settings
    read = np.isin(np.arange(settings.num_qubits), series.support)
    values, column = np.unique(
        [dict(each.signals)[signal] for each in settings.sequences], return_inverse=True
    )
    times, row = np.unique(settings.times, return_inverse=True)
    expected = fitted(result, replace(settings, bases=settings.bases * read))
    weights = shot_noise(expected, settings.shots) ** -2 if settings.stds is None else settings.stds**-2
    totals, measured, predicted = sums = np.zeros((3, len(times), len(values)))
    for total, each in zip(
        sums, np.array([np.ones(len(row)), part.parities([series.support])[:, 0], expected]), strict=True
    ):
        np.add.at(total, (row, column), weights * each)
    totals[totals == 0] = np.nan
    pulls = (measured - predicted) / np.sqrt(totals)

    if ax is None:
        from matplotlib import pyplot

        ax = list(pyplot.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")[1])
    if np.shape(ax) != (3,):  # type: ignore[arg-type]
        raise ValueError("A chevron is drawn on three axes, as from pyplot.subplots(1, 3).")
    reach = max(_LEAST_PULL, float(np.nanmax(np.abs(pulls))))
    panels = (
        ("data", measured / totals, "viridis", 1),
        ("fit", predicted / totals, "viridis", 1),
        ("residuals", pulls, "RdBu_r", reach),
    )
    for axes, (title, grid, colours, limit) in zip(ax, panels, strict=True):
        mesh = axes.pcolormesh(
            values, time_scale(result) * times, grid, cmap=colours, vmin=-limit, vmax=limit, shading="nearest"
        )
        axes.set(title=title, xlabel=signal)
        axes.locator_params(axis="x", nbins=4)
        if title != "data":
            axes.figure.colorbar(
                mesh, ax=axes, label=series_name(result, series) if title == "fit" else "standard errors"
            )
    ax[0].set_ylabel(time_label(result))
    return ax


def _series(result: LearningResult, signal: str, observable: str | None, prep: str | None) -> Series:
    """Return the most rows that differ only in their time and in the signal."""
    record, settings = result.record, result.record.settings
    observable = observable and full_label(observable, record.num_qubits)
    groups = defaultdict(list)
    for row in np.flatnonzero((settings.shots > 0) & (settings.times > 0)).tolist():
        own, levels = (
            prep_label(settings.axes[row], settings.signs[row]),
            dict(settings.sequences[row].signals),
        )
        if prep in (None, own) and isinstance(levels.pop(signal, None), float):
            angles = [
                each[row].tobytes()
                for each in (settings.prep_angles, settings.basis_angles)
                if each is not None
            ]
            for label in readings_in(
                basis_label(settings.bases[row]), observable, marginals=record.bits is not None
            ):
                groups[label, own, (*levels.items(), *angles)].append(row)
    if not groups:
        raise ValueError(f"The data contain no measurement of observable={observable!r} after prep={prep!r}.")
    (label, own, _), rows = max(groups.items(), key=lambda item: len(item[1]))
    return Series(label, own, tuple(rows), len(np.unique(settings.times[rows])))
