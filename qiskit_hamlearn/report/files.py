"""The files that `--out` gets, and the page that `result.report` writes."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..methods import METHODS
from ..model.flat import last_time
from ..model.model import is_driven
from ..primitive.result import LearningResult
from ..records.formats.archive import atomic_write
from . import tables
from .canvas import rendered
from .coefficients import coefficients, draw_terms, learned_against_true, legend_above
from .devices import shown_with
from .in_time import chevron, coefficients_in_time, swept_signals
from .layer_page import layer_page
from .model_page import model_page
from .page import device_page
from .residuals import fit_figure
from .summary import mapped_chip
from .terms import Floats, determined, listed_jumps

PAGE = "report.html"


def report_files(result: LearningResult, *, true: Floats | None, backend: Any = None) -> dict[str, bytes]:
    """Return each file's content by its name. With a `backend`, an idle device has tables for pictures."""
    files = {"coefficients.csv": tables.coefficients_csv(result, true)}
    if listed_jumps(result):
        files["rates.csv"] = tables.rates_csv(result)
    if is_driven(result.model):
        files["changing.csv"] = tables.changing_csv(result)
    if backend is not None and (chip := mapped_chip(result, backend)):
        files |= {"edges.csv": tables.edges_csv(chip), "qubits.csv": tables.qubits_csv(chip)}
    else:
        files |= _pictures(result, true)
    page = _page_of_its_kind(result, backend) or model_page(result, true, files)
    return files | {PAGE: page.encode()}


def write_page(result: LearningResult, path: str | os.PathLike[str], backend: Any) -> Path:
    """Write a result's page to a file or into a folder, and return the file."""
    place = Path(path).expanduser()
    place = place / PAGE if place.is_dir() or not (place.suffix or place.exists()) else place
    if place.suffix.lower() not in (".html", ".htm") and place.exists() and place.stat().st_size:
        raise FileExistsError(f"{place} exists and is not a page. Choose a name that ends in .html.")
    shown_with(result, backend)  # refuses another device
    page = _page_of_its_kind(result, backend) or model_page(result, None, _pictures(result, None))
    with atomic_write(place) as file:
        file.write(page.encode())
    return place


def _page_of_its_kind(result: LearningResult, backend: Any) -> str | None:
    if result.metadata["time_unit"] == "layer" and not is_driven(result.model):
        return layer_page([result], backend)
    chip = mapped_chip(result, backend)
    return None if chip is None else device_page(result, chip, shown_with(result, backend).drawn)


def _pictures(result: LearningResult, true: Floats | None) -> dict[str, bytes]:
    files = _changing_pictures(result) if is_driven(result.model) else {}
    if result.model.terms:
        files["coefficients.png"] = rendered(_coefficient_figure(result, true), "png")
    if METHODS[result.metadata["method"]].predicts:
        with suppress(ValueError):  # The times outrun the light cones, of which the result warns.
            if figure := fit_figure(result):
                files["curves.png"] = rendered(figure, "png")
    return files


def _changing_pictures(result: LearningResult) -> dict[str, bytes]:
    files = {}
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
