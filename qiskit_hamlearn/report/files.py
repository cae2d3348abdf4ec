"""The files that `--out` gets."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..methods import METHODS
from ..model.flat import last_time
from ..model.model import is_driven
from ..primitive.result import LearningResult
from . import tables
from .canvas import rendered
from .chip import chip_of
from .coefficients import coefficients, draw_terms, learned_against_true, legend_above
from .in_time import chevron, coefficients_in_time, swept_signals
from .layer_page import layer_page
from .page import device_page
from .residuals import fit_figure
from .terms import Floats, determined, listed_jumps


def report_files(result: LearningResult, *, true: Floats | None, backend: Any = None) -> dict[str, bytes]:
    """Return each file's content by its name."""
    files = {"coefficients.csv": tables.coefficients_csv(result, true)}
    if listed_jumps(result):
        files["rates.csv"] = tables.rates_csv(result)
    if is_driven(result.model):
        files |= _changing_files(result)
    elif result.metadata["time_unit"] == "layer":
        files["report.html"] = layer_page([result]).encode()
    elif backend is not None:
        chip = chip_of(result, backend)
        page = device_page(result, chip, backend, simulated=true is not None)
        files |= {"edges.csv": tables.edges_csv(chip), "qubits.csv": tables.qubits_csv(chip)}
        return files | {"report.html": page.encode()}
    if result.model.terms:
        files["coefficients.png"] = rendered(_coefficient_figure(result, true), "png")
    if METHODS[result.metadata["method"]].predicts:
        with suppress(ValueError):  # The times outrun the light cones, of which the result warns.
            if figure := fit_figure(result):
                files["curves.png"] = rendered(figure, "png")
    return files


def _changing_files(result: LearningResult) -> dict[str, bytes]:
    files = {"changing.csv": tables.changing_csv(result)}
    if np.isfinite(last_time(result._flat)):
        coefficients_in_time(result, ax=(figure := Figure((8, 3.8), layout="constrained")).subplots())
        files["in_time.png"] = rendered(figure, "png")
    if swept_signals(result) and result.record.process.imported:
        with suppress(ValueError):  # as for the curves
            chevron(
                result, ax=(figure := Figure((11, 3.6), layout="constrained")).subplots(1, 3, sharey=True)
            )
            files["chevron.png"] = rendered(figure, "png")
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
