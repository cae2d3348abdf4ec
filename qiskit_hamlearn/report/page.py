"""A device's report as one HTML page, which loads nothing and runs no script."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qiskit_hamlearn import LearningResult, __version__

from .canvas import BLUE, GREY, rendered
from .chip import Chip, Value
from .device_map import LABELS, draw_chip, map_size
from .summary import chip_figures, edge_name, strongest_edges, title
from .terms import rounded, with_error

_ROWS = 10
_CONVENTIONS = (
    "H = Σ θ P and U = exp(−iHt). The ZZ of an edge is 4θ/2π: how far one qubit's frequency moves when the "
    "other is excited. A detuning is the qubit's frequency in the frame of its drive, with its neighbours in "
    "|0⟩. Every ± is one standard error. On the maps, dead qubits are crossed out, grey means undetermined "
    "or not chosen, and an arrow on a colour bar means outliers beyond its end."
)


def device_page(result: LearningResult, chip: Chip, backend: Any, *, simulated: bool) -> str:
    """Return the page. All text that is not ours is escaped."""

    def chart(quantity: str) -> str:
        figure = Figure(map_size(chip, backend), layout="constrained")
        draw_chip(figure.subplots(), chip, backend, quantity)
        return _image(figure, f"The chip, coloured by {LABELS[quantity]}")

    heading = f"{chip.name}: the idle Hamiltonian"
    source = "The shots come from a simulated twin of this calibration snapshot, not from a QPU." * simulated
    cards = (_tag("div", _text("dt", name) + _text("dd", text)) for name, text in chip_figures(chip).items())
    body = [
        _text("h1", heading),
        _text("p", f"{title(result, None)} {source}"),
        *(f'<p class="warning"><b>Warning:</b> {escape(text)}</p>' for text in result.warnings),
        _tag("dl", "".join(cards)),
        _text("h2", "Static ZZ and detuning"),
        _row(chart("zz"), chart("detuning")),
        _text("h2", "Worst edges"),
        _row(*_edge_tables(chip)),
        _text("h2", "Quality of the fit"),
        _row(chart("fit"), _tag("div", _quality(result, chip))),
        _text("h2", "Differences from the backend's calibration"),
        _text("p", "The calibration has errors of its own, which are not shown, and a device drifts."),
        _image(_comparison(chip), "Learned values against the backend's calibration"),
        _differences(chip),
        _text("h2", "All values"),
        _tag("details", _text("summary", "Edges") + _edge_table(chip, chip.zz, "")),
        _tag("details", _text("summary", "Qubits") + _qubit_table(chip)),
        _text("footer", f"{_CONVENTIONS} Made by qiskit-hamlearn {__version__}."),
    ]
    head = [
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">',
        _text("title", heading),
        _tag("style", files(__package__).joinpath("page.css").read_text(encoding="utf-8")),
    ]
    return "\n".join(
        ['<!DOCTYPE html><html lang="en"><head>', *head, "</head><body>", *body, "</body></html>\n"]
    )


def _edge_tables(chip: Chip) -> list[str]:
    compared = [edge for edge, value in chip.zz.items() if math.isfinite(value.score)]
    moved = sorted(compared, key=lambda edge: -abs(chip.zz[edge].score))[:_ROWS]
    return [
        _edge_table(chip, strongest_edges(chip)[:_ROWS], "The strongest ZZ"),
        _edge_table(chip, moved, "The farthest from the calibration, in standard errors"),
    ]


def _edge_table(chip: Chip, edges: Iterable[tuple[int, int]], caption: str) -> str:
    rows = []
    for edge in edges:
        value = chip.zz[edge]
        known = (rounded(number, value.std) for number in (value.calibrated, value.difference))
        rows.append([edge_name(edge), with_error(*value[:2]), *known, rounded(value.score, 1)])
    return _table(caption, ["edge", "ZZ (kHz)", "calibration", "difference", "in errors"], rows)


def _qubit_table(chip: Chip) -> str:
    names = ("t1", "t2", "readout")
    rows = [
        [str(qubit), with_error(*chip.detuning[qubit][:2])]
        + [text for name in names for text in _beside(getattr(chip, name)[qubit])]
        for qubit in sorted(chip.detuning)
    ]
    header = [
        "qubit",
        LABELS["detuning"],
        *(text for name in names for text in (LABELS[name], "calibration")),
    ]
    return _table("", header, rows)


def _beside(value: Value) -> list[str]:
    return [with_error(*value[:2], sign=""), rounded(value.calibrated, value.std, sign="")]


def _quality(result: LearningResult, chip: Chip) -> str:
    chi2, p_value = result.data.reduced_chi2, result.data.p_value
    if not math.isfinite(chi2):
        return _text("p", "This method does not test the model against the data.")
    judged = [qubit for qubit, value in chip.fit.items() if math.isfinite(value.learned)]
    worst = sorted(judged, key=lambda qubit: -chip.fit[qubit].learned)[: _ROWS // 2]
    rows = [[str(qubit), f"{chip.fit[qubit].learned:.2f}"] for qubit in worst]
    dead = ", ".join(f"{qubit} ({reason})" for qubit, reason in chip.dead.items())
    verdict = (
        f"χ² per degree of freedom is {chi2:.3f}, with a p-value of {p_value:.2g}. It is near 1 when the "
        "model explains the data down to shot noise."
    )
    table = _table("The qubits that fit worst", ["qubit", "χ²/dof"], rows)
    return _text("p", verdict) + table + (_text("p", f"Dead and left out: {dead}.") if dead else "")


def _compared(chip: Chip) -> Mapping[str, list[Value]]:
    return {
        LABELS[name]: [value for value in getattr(chip, name).values() if math.isfinite(value.difference)]
        for name in ("zz", "t1", "t2", "readout")
    }


def _comparison(chip: Chip) -> Figure:
    figure = Figure((12.8, 3.3), layout="constrained")
    for ax, (label, values) in zip(figure.subplots(1, 4), _compared(chip).items(), strict=True):
        ax.set_title(label, fontsize=10)
        if not values:
            ax.text(0.5, 0.5, "nothing to compare", ha="center", color=GREY)
            ax.set(xticks=[], yticks=[])
            continue
        learned, stds, calibrated = np.transpose(values)
        ax.errorbar(calibrated, learned, stds, fmt="o", color=BLUE, markersize=2.5, linewidth=0.5)
        ax.axline((calibrated[0], calibrated[0]), slope=1, color=GREY, linewidth=0.8, zorder=0)
        ax.set(xlabel="calibration", ylabel="learned")
    return figure


def _differences(chip: Chip) -> str:
    rows = [
        [
            label,
            str(len(values)),
            f"{np.median([abs(value.difference) for value in values]):.3g}",
            f"{np.median([value.std for value in values]):.3g}",
            str(sum(abs(value.score) <= 3 for value in values)),
        ]
        for label, values in _compared(chip).items()
        if values
    ]
    header = ["", "compared", "median difference", "median standard error", "within 3 errors"]
    return _table("", header, rows)


def _table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return _text("p", f"{caption}: none." if caption else "None.")
    lines = ["".join(_text("th", cell) for cell in header)]
    lines += ["".join(_text("td", cell) for cell in row) for row in rows]
    table = _tag("table", _text("caption", caption) + "".join(_tag("tr", line) for line in lines))
    return f'<div class="scroll">{table}</div>'


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(rendered(figure, "svg")).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{data}">'


def _row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>'


def _text(name: str, text: str) -> str:
    return _tag(name, escape(text))


def _tag(name: str, html: str) -> str:
    return f"<{name}>{html}</{name}>"
