"""Plots of the learned coefficients."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..primitive.result import LearningResult
from .canvas import BLUE, GREY, ORANGE, axes_or_new, check_result
from .terms import Floats, Truth, coefficient_unit, determined, term_names, true_coeffs

_NAMED_TERMS = 40


def coefficients(result: LearningResult, *, true: Truth | None = None, ax: Axes | None = None) -> Axes:
    """Plot each term's coefficient with its 95% interval.

    Undetermined terms are shaded, and get no point. For a model with signals, the plot shows the constant
    part H₀.

    Args:
        result: A `LearningResult`.
        true: Values to mark beside the learned ones: a `SparsePauliOp`, a dict by label, or one number for
            each term.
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
        >>> plots.coefficients(result, true={"X": 0.8}).get_ylabel()
        'coefficient (rad/us)'
    """
    _check(result)
    truth = None if true is None else true_coeffs(result, true)
    ax = axes_or_new(ax, (7, 3.5))
    draw_terms(ax, result, determined(result), label="learned, with 95% interval")
    if truth is not None:
        size = 7 if len(truth) <= _NAMED_TERMS else 3
        ax.plot(truth, "x", color=ORANGE, markersize=size, markeredgewidth=size / 7, zorder=3, label="true")
    ax.set_ylabel(f"coefficient ({coefficient_unit(result)})")
    legend_above(ax)
    return ax


def learned_against_true(result: LearningResult, true: Truth, *, ax: Axes | None = None) -> Axes:
    """Plot the learned coefficients, with their 95% intervals, against the true ones.

    Args:
        result: A `LearningResult`.
        true: The true values: a `SparsePauliOp`, a dict by label, or one number for each term.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, plots
        >>> hidden = SparsePauliOp(["ZZ", "IX", "YI"], [0.8, 0.3, -0.6])
        >>> pub = TrotterEvolution(hidden), Model(hidden, bound=1)
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1)
        >>> result = learner.run([pub], shots=10_000).result()[0]
        >>> plots.learned_against_true(result, hidden).get_xlabel()
        'true (rad/unit of time)'
    """
    _check(result)
    truth, learned = true_coeffs(result, true), determined(result)
    ax = axes_or_new(ax, (4.2, 4))
    ax.errorbar(truth, learned, _interval(result), fmt="o", color=BLUE, markersize=3.5, linewidth=1)
    ax.axline((truth[0], truth[0]), slope=1, color=GREY, linewidth=0.8, zorder=0)
    ax.locator_params(nbins=5)
    unit = coefficient_unit(result)
    ax.set(xlabel=f"true ({unit})", ylabel=f"learned ({unit})")
    lines = [f"{unknown} undetermined"] if (unknown := np.isnan(learned).sum()) else []
    if unknown < len(learned):
        lines.insert(0, f"largest error {np.nanmax(np.abs(learned - truth)):.2g}")
    ax.text(0.04, 0.96, "\n".join(lines), transform=ax.transAxes, va="top")
    return ax


def draw_terms(ax: Axes, result: LearningResult, values: Floats, *, label: str) -> None:
    """Draw one value for each term, with the result's 95% intervals."""
    count = len(values)
    few = count <= _NAMED_TERMS
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    style = {"markersize": 4, "capsize": 3, "linewidth": 1} if few else {"markersize": 2, "linewidth": 0.6}
    ax.errorbar(range(count), values, _interval(result), fmt="o", color=BLUE, label=label, **style)  # type: ignore[arg-type]
    for number, term in enumerate(np.flatnonzero(np.isnan(values))):
        name = None if number else "undetermined"
        ax.axvspan(term - 0.5, term + 0.5, color=GREY, alpha=0.2, linewidth=0, label=name)
    ticks = range(0, count, 1 if few else -(-count // 20))
    names = term_names(result.model, result.record.layout)
    upright = sum(len(names[tick]) + 1 for tick in ticks) > 50
    ax.set_xticks(
        ticks, [names[tick] for tick in ticks], rotation=90 * upright, fontsize=8 if upright else None
    )
    margin = max(0.5, count / 100)
    ax.set_xlim(-margin, count - 1 + margin)


def legend_above(ax: Axes) -> None:
    """Put the legend where it hides no point."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=8, borderpad=0)


def _check(result: LearningResult) -> None:
    check_result(result)
    if not result.model.terms:
        raise ValueError(
            "This plot shows the constant terms, and the model has none. plots.coefficients_in_time shows "
            "those of its signals."
        )


def _interval(result: LearningResult) -> Floats:
    return np.where(np.isfinite(result.data.stds), 1.96 * result.data.stds, np.nan)
