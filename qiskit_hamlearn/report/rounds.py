"""How the error fell from round to round."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from ..primitive.result import LearningResult, flat_result
from ..primitive.rounds.stopping import error_of
from ..records.rounds import history_of
from .canvas import BLUE, GREY, axes_or_new, check_result
from .terms import coefficient_unit


def rounds(result: LearningResult, *, ax: Axes | None = None) -> Axes:
    """Plot the expected largest error after each round, against the number of shots so far.

    The first rounds, which only find the size of the coefficients, have no fit and no point. A dashed line
    shows how the error would have fallen by repeating the shots of the first fit.

    Args:
        result: A `LearningResult` from `adaptive=True` or `previous=`. Any other result has just one point.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution, plots
        >>> pub = TrotterEvolution(SparsePauliOp("X", 0.7)), Model(["X"], bound=1)
        >>> learner = HamiltonianLearner(AerMPSSampler(seed=1), adaptive=True, seed=1)
        >>> plots.rounds(learner.run([pub], shots=10_000).result()[0]).get_xlabel()
        'shots so far'
    """
    check_result(result)
    last = [result.record.shots, error_of(flat_result(result))]
    points = np.array([*history_of(result.record), last], dtype=float)
    shots, errors = points[np.isfinite(points[:, 1])].T
    if not shots.size:
        raise ValueError("Some coefficient is undetermined after every round, so there is no error to draw.")
    ax = axes_or_new(ax, (6, 4))
    ax.loglog(shots, errors, "o-", color=BLUE, label="after each round")
    ax.loglog(shots, errors[0] * np.sqrt(shots[0] / shots), "--", color=GREY, label="1/√shots")
    ax.set(xlabel="shots so far", ylabel=f"expected largest error ({coefficient_unit(result)})")
    ax.legend(frameon=False)
    return ax
