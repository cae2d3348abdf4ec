"""What all plots share."""

from __future__ import annotations

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..primitive.result import LearningResult

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8d8d8d"


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    # Only here is pyplot wanted: the commands draw on bare figures, and need no display.
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def check_result(result: Any) -> None:
    if not isinstance(result, LearningResult):
        raise TypeError(f"Give one PUB's result, as in job.result()[0]. Got a {type(result).__name__}.")


def rendered(figure: Figure, kind: str) -> bytes:
    """Return a figure as the content of a "png" or "svg" file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()
