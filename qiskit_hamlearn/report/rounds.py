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
    """Draw the largest error that the error bars expect, against all shots so far, after each round's fit.

    The rounds that only find the scale have no fit. A dashed line shows how more of the first fit's shots
    would have done.

    Args:
        result: Of `adaptive=True` or `previous=`. Any other has just one point.
        ax: The axes to draw on.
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
