"""A device's report as one HTML page, which loads nothing and runs no script."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2 as chi_squared

from ..exports.learned import FALSE_ALARMS, threshold
from ..primitive.result import LearningResult
from .canvas import BLUE, GREY
from .chip import Chip, Value
from .device_map import LABELS, draw_chip, map_size
from .markup import cards, image, page, row, table, tag, text, warning_boxes
from .summary import chip_figures, edge_name, strongest_edges, title
from .terms import physical_qubits, rounded, when, with_error

_ROWS = 10
_CONVENTIONS = (
    "H = Σ θ P and U = exp(−iHt). The ZZ of an edge is 4θ/2π: how far one qubit's frequency moves when the "
    "other is excited. A detuning is the qubit's frequency in the frame of its drive, with its neighbours in "
    "|0⟩. Every ± is one standard error. On the maps, red is positive and blue negative, dead qubits are "
    "crossed out, grey means undetermined or not chosen, and an arrow on a colour bar means outliers beyond "
    "its end."
)


def device_page(result: LearningResult, chip: Chip, backend: Any, *, simulated: bool) -> str:
    """Return the page. All text that is not ours is escaped."""

    def chart(quantity: str) -> str:
        figure = Figure(map_size(chip, backend), layout="constrained")
        draw_chip(figure.subplots(), chip, backend, quantity)
        return image(figure, f"The chip, coloured by {LABELS[quantity]}")

    heading = f"{chip.name}: the idle Hamiltonian"
    source = "The shots come from a simulated twin of this calibration snapshot, not from a QPU." * simulated
    body = [
        text("p", f"{title(result, None)} {when(result)} {source}"),
        *warning_boxes(result.warnings),
        cards(chip_figures(chip)),
        text("h2", "Static ZZ and detuning"),
        row(chart("zz"), chart("detuning")),
        text("h2", "Worst edges"),
        row(*_edge_tables(chip)),
        *_marked(chip),
        text("h2", "Quality of the fit"),
        row(chart("fit"), tag("div", _quality(result, chip))),
        text("h2", "Differences from the backend's calibration"),
        text("p", "The calibration has errors of its own, which are not shown, and a device drifts."),
        image(_comparison(chip), "Learned values against the backend's calibration"),
        _differences(chip),
        text("h2", "All values"),
        tag("details", text("summary", "Edges") + _edge_table(chip, chip.zz, "")),
        tag("details", text("summary", "Qubits") + _qubit_table(chip)),
    ]
    return page(heading, body, _CONVENTIONS)


def _edge_tables(chip: Chip) -> list[str]:
    """Rank only what stands out from noise. Among a hundred edges, some are always a few errors off."""
    compared = [edge for edge, value in chip.zz.items() if math.isfinite(value.score)]
    least = threshold(len(compared))
    moved = [edge for edge in compared if abs(chip.zz[edge].score) > least]
    moved.sort(key=lambda edge: -abs(chip.zz[edge].difference))
    caption = f"The largest differences from the calibration, beyond {least:.1f} standard errors"
    return [
        _edge_table(chip, strongest_edges(chip)[:_ROWS], "Largest significant ZZ couplings"),
        _edge_table(chip, moved[:_ROWS], caption) if compared else text("p", "The backend states no ZZ."),
    ]


def _marked(chip: Chip) -> list[str]:
    reasons = {f"Qubit {qubit}": reason for qubit, reason in chip.marked.items()}
    reasons |= {f"Edge {edge_name(edge)}": reason for edge, reason in chip.marked_edges.items()}
    items = "".join(text("li", f"{name}: {reason}") for name, reason in reasons.items())
    return [text("h2", "Values in doubt (marked *)"), tag("ul", items)] if reasons else []


def _edge_table(chip: Chip, edges: Iterable[tuple[int, int]], caption: str) -> str:
    rows = []
    for edge in edges:
        value = chip.zz[edge]
        known = (rounded(number, value.std) for number in (value.calibrated, value.difference))
        name = edge_name(edge) + " *" * (edge in chip.marked_edges)
        rows.append([name, with_error(*value[:2]), *known, rounded(value.score, 1)])
    return table(caption, ["edge", "ZZ (kHz)", "calibration", "difference", "in errors"], rows)


def _qubit_table(chip: Chip) -> str:
    compared = ("t1", "t2", "readout")
    further = [name for name in ("t2_ramsey", "parity", "thermal") if getattr(chip, name)]
    rows = []
    for qubit in sorted(chip.detuning):
        cells = [str(qubit) + " *" * (qubit in chip.marked), with_error(*chip.detuning[qubit][:2])]
        cells += [cell for name in compared for cell in _beside(getattr(chip, name)[qubit])]
        cells += [with_error(*getattr(chip, name).get(qubit, Value())[:2], sign="") for name in further]
        rows.append([*cells, rounded(chip.fit[qubit].learned, 0.1, sign="")])
    header = ["qubit", LABELS["detuning"]]
    header += [cell for name in compared for cell in (LABELS[name], "calibration")]
    return table("", [*header, *(LABELS[name] for name in further), "χ²/dof"], rows)


def _beside(value: Value) -> list[str]:
    return [with_error(*value[:2], sign=""), rounded(value.calibrated, value.std, sign="")]


def _quality(result: LearningResult, chip: Chip) -> str:
    chi2, p_value = result.data.reduced_chi2, result.data.p_value
    if not math.isfinite(chi2):
        return text("p", "This method does not test the model against the data.")
    worst = _misfits(result, chip)[: _ROWS // 2]
    rows = [[str(qubit), f"{chip.fit[qubit].learned:.2f}"] for qubit in worst]
    dead = ", ".join(f"{qubit} ({reason})" for qubit, reason in chip.dead.items())
    verdict = (
        f"χ² per degree of freedom is {chi2:.3f}, with a p-value of {p_value:.2g}. It is near 1 when the "
        "model explains the data down to shot noise."
    )
    misfits = table("Qubits that fit worse than noise allows", ["qubit", "χ²/dof"], rows)
    return text("p", verdict) + misfits + (text("p", f"Dead and left out: {dead}.") if dead else "")


def _misfits(result: LearningResult, chip: Chip) -> list[int]:
    """A qubit has about as many degrees of freedom as there are settings that read it, or more."""
    counts = (result.record.settings.bases > 0).sum(axis=0)
    freedom = dict(zip(physical_qubits(result), np.maximum(counts, 1), strict=True))
    chance = FALSE_ALARMS / max(len(chip.fit), 1)
    bad = [
        q for q, value in chip.fit.items() if chi_squared.sf(value.learned * freedom[q], freedom[q]) < chance
    ]
    return sorted(bad, key=lambda qubit: -chip.fit[qubit].learned)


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
    return table("", header, rows)
