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
from .markup import cards, image, page, row, table, tag, text
from .opening import verdict
from .summary import chip_figures, edge_name, strongest_edges, title
from .terms import physical_qubits, rounded, with_error

_ROWS = 10
_CONVENTIONS = (
    "H = Σ θ P and U = exp(−iHt). The ZZ of an edge is 4θ/2π: how far one qubit's frequency moves when the "
    "other is excited. A detuning is the qubit's frequency in the frame of its drive, with its neighbours in "
    "|0⟩. Every ± is one standard error. On the maps, red is positive and blue negative, dead qubits are "
    "crossed out, grey means undetermined or not chosen, and an arrow on a colour bar means outliers beyond "
    "its end."
)


def device_page(result: LearningResult, chip: Chip, backend: Any) -> str:
    """Return the page. The `backend` gives the chip's shape."""

    def charts(*quantities: str) -> list[str]:
        drawn = []
        for name in quantities:
            if any(math.isfinite(value.learned) for value in getattr(chip, name).values()):
                figure = Figure(map_size(chip, backend), layout="constrained")
                draw_chip(figure.subplots(), chip, backend, name)
                drawn.append(image(figure, f"The chip, coloured by {LABELS[name]}"))
        return drawn

    heading = f"{chip.name}: the idle Hamiltonian"
    body = [
        text("p", title(result, None)),
        cards(chip_figures(chip)),
        *verdict([result]),
        *_section("Static ZZ and detuning", charts("zz", "detuning")),
        *_section("Lifetimes", charts("t1", "t2")),
        *_section("Largest couplings", _edge_tables(chip) if chip.zz else []),
        *_marked(chip),
        *_section("Quality of the fit", [*charts("fit"), tag("div", _quality(result, chip))]),
    ]
    if _compared(chip):
        body += [
            text("h2", "Differences from the backend's calibration"),
            text("p", "The calibration has errors of its own, which are not shown, and a device drifts."),
            image(_comparison(chip), "Learned values against the backend's calibration"),
            _differences(chip),
        ]
    body.append(text("h2", "All values"))
    body += [tag("details", text("summary", "Edges") + _edge_table(chip, chip.zz, ""))] * bool(chip.zz)
    body.append(tag("details", text("summary", "Qubits") + _qubit_table(chip)))
    return page(heading, body, _CONVENTIONS)


def _section(heading: str, parts: list[str]) -> list[str]:
    return [text("h2", heading), row(*parts)] if parts else []


def _edge_tables(chip: Chip) -> list[str]:
    """Rank only what stands out from noise. Among a hundred edges, some are always a few errors off."""
    compared = [edge for edge, value in chip.zz.items() if math.isfinite(value.score)]
    least = threshold(len(compared))
    moved = [edge for edge in compared if abs(chip.zz[edge].score) > least]
    moved.sort(key=lambda edge: -abs(chip.zz[edge].difference))
    caption = f"The largest differences from the calibration, beyond {least:.1f} standard errors"
    return [
        _edge_table(chip, strongest_edges(chip)[:_ROWS], "Largest significant ZZ couplings"),
        *[_edge_table(chip, moved[:_ROWS], caption)] * bool(compared),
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
    return table(
        caption, ["edge", "ZZ (kHz)", "calibration", "difference", "difference / standard error"], rows
    )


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
    judged = (
        f"χ² per degree of freedom is {chi2:.3f}, with a p-value of {p_value:.2g}. It is near 1 when the "
        "model explains the data down to shot noise."
    )
    misfits = table("Qubits that fit worse than noise allows", ["qubit", "χ²/dof"], rows)
    return text("p", judged) + misfits + (text("p", f"Dead and left out: {dead}.") if dead else "")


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
    """Return the quantities that both the result and the calibration state."""
    both = {
        LABELS[name]: [value for value in getattr(chip, name).values() if math.isfinite(value.difference)]
        for name in ("zz", "t1", "t2", "readout")
    }
    return {label: values for label, values in both.items() if values}


def _comparison(chip: Chip) -> Figure:
    figure, compared = Figure((12.8, 3.3), layout="constrained"), _compared(chip)
    for ax, (label, values) in zip(
        figure.subplots(1, len(compared), squeeze=False)[0], compared.items(), strict=True
    ):
        ax.set_title(label, fontsize=10)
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
    ]
    header = ["", "compared", "median difference", "median standard error", "within 3 standard errors"]
    return table("", header, rows)
