"""The files that `--out` gets."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure

from ..methods import METHODS
from ..primitive.result import LearningResult
from . import tables
from .canvas import rendered
from .chip import chip_of
from .coefficients import coefficients, draw_terms, learned_against_true, legend_above
from .layer_page import layer_page
from .page import device_page
from .residuals import fit_figure
from .terms import Floats, determined, listed_jumps


def report_files(result: LearningResult, *, true: Floats | None, backend: Any = None) -> dict[str, bytes]:
    """Return each file's content by its name."""
    files = {"coefficients.csv": tables.coefficients_csv(result, true)}
    if listed_jumps(result):
        files["rates.csv"] = tables.rates_csv(result)
    if result.metadata["time_unit"] == "layer":
        files["report.html"] = layer_page([result]).encode()
    elif backend is not None:
        chip = chip_of(result, backend)
        page = device_page(result, chip, backend, simulated=true is not None)
        files |= {"edges.csv": tables.edges_csv(chip), "qubits.csv": tables.qubits_csv(chip)}
        return files | {"report.html": page.encode()}
    files["coefficients.png"] = rendered(_coefficient_figure(result, true), "png")
    if METHODS[result.metadata["method"]].predicts:
        with suppress(ValueError):  # The times outrun the light cones, of which the result warns.
            if figure := fit_figure(result):
                files["curves.png"] = rendered(figure, "png")
    return files


def _coefficient_figure(result: LearningResult, true: Floats | None) -> Figure:
    figure = Figure((7, 3.8) if true is None else (11, 4.2), layout="constrained")
    if true is None:
        coefficients(result, ax=figure.subplots())
        return figure
    left, right = figure.subplots(1, 2, width_ratios=(2, 3))
    learned_against_true(result, true, ax=left)
    draw_terms(right, result, determined(result) - true, label="with 95% interval")
    right.set_ylabel("learned − true")
    legend_above(right)
    return figure
