"""The report on gate layers, as one HTML page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..exports.learned import is_real, threshold
from ..model.library import device_edges
from ..model.words import counted
from ..primitive.result import LearningResult
from .canvas import BLUE, GREY, ORANGE
from .coefficients import legend_above
from .device_map import PALE, chip_places, draw_qubits, outline
from .devices import Shown, shown_with
from .gates import gate_pairs
from .graph import graph_places
from .markup import cards, image, page, row, table, tag, text
from .opening import verdict
from .summary import angle_table, gate_table, title
from .terms import (
    MRAD,
    Floats,
    decay_names,
    determined,
    dissipator_names,
    listed_jumps,
    physical_qubits,
    term_names,
    with_error,
)

_ROWS = 10
_NAMED_TERMS = 40
_DECAYS = (
    "A Pauli's fidelity in one layer is exp(−decay). Where the layer turns Paulis into each other, only "
    "their mean decay can be learned, and the errors that it turns into each other are given equal rates."
)
_CORRECTED = (
    "This layer ran with the corrections of an earlier round, so its coherent errors are those that "
    "remain. The gates' errors are those of the uncorrected gates."
)
_CONVENTIONS = (
    "A gate's error is its average infidelity, from the noise on its two qubits and its own coherent errors. "
    "A coherent error is the excess angle of a rotation in each layer: exp(−iδP) is 2δ, as in rz and rzz. A "
    "rate γ of Pauli noise applies P with the probability (1 − exp(−2γ))/2 in each layer. Every ± is one "
    "standard error. On the map, wide links with a black rim are gates, and errors that are not "
    "significant are white."
)


def layer_page(results: Sequence[LearningResult], backend: Any = None) -> str:
    """Return the page, with one section for each layer's result."""
    device, shown, several = results[0].record.device, shown_with(results[0], backend), len(results) > 1
    heading = "The errors of " + (f"{len(results)} gate layers" if several else "a gate layer")
    names = [f"Layer {number}" for number in range(1, len(results) + 1)]
    figures = list(map(_figures, results))
    if several:
        columns = list(dict.fromkeys(name for own in figures for name in own))
        rows = [
            [name, *(own.get(key, "–") for key in columns)] for name, own in zip(names, figures, strict=True)
        ]
        body = [table("", ["", *columns], rows), *verdict(results, [f"{name}: " for name in names])]
    else:
        body = [text("p", title(results[0], None)), cards(figures[0]), *verdict(results)]
    for name, result in zip(names, results, strict=True):
        body += [text("h2", name), text("p", title(result, None))] * several
        body += _section(result, shown, "h3" if several else "h2")
    return page(heading + (f" on {device}" if device else ""), body, _CONVENTIONS)


def _errors(result: LearningResult) -> tuple[Floats, np.ndarray]:
    """Return each term's error in mrad, and whether it is significant."""
    errors = MRAD * (determined(result) - result.model.nominal)
    return errors, np.array([is_real(result, [term], nominal=True) for term in range(len(errors))])


def _section(result: LearningResult, shown: Shown, level: str) -> list[str]:
    (errors, real), gates = _errors(result), gate_table(result, shown.calibrated)
    largest = sorted(np.flatnonzero(real).tolist(), key=lambda term: -abs(errors[term]))
    drawing = _map(result, np.where(real, errors, 0 * errors), shown.drawn)
    listed = table("The gates, the worst first", gates.header, gates.rows[:_ROWS]) if gates.rows else ""
    if len(gates.rows) > _ROWS:
        listed += tag("details", text("summary", f"All {len(gates.rows)} gates") + table("", *gates[1:]))
    return [
        *[text("p", _CORRECTED)] * any(result.record.process.corrections.values()),
        *[text(level, "Gates")] * bool(listed),
        row(image(drawing, "The layer's gates, coloured by Z and ZZ errors"), tag("div", listed)),
        text(level, "Coherent errors"),
        _term_table(result, largest[:_ROWS], "Largest significant errors"),
        image(_chart(result, errors, real), "Each term's error with its 95% interval"),
        tag("details", text("summary", "All terms") + _term_table(result, range(len(errors)), "")),
        text(level, "Noise"),
        *(_decays(result) or _noise(result)),
    ]


def _figures(result: LearningResult) -> dict[str, str]:
    data, real = result.data, np.extract(*_errors(result)[::-1])
    figures = {
        "layer": f"{counted(len(gate_pairs(result)), 'two-qubit gate')} on "
        f"{counted(result.model.num_qubits, 'qubit')}",
        "coherent errors found": f"{len(real)} of {result.model.num_terms} terms",
        "their infidelity": f"{np.sum((real / MRAD) ** 2):.2g}",
    }
    if (known := np.isfinite(data.stds)).any():
        figures["median standard error"] = f"{MRAD * np.median(data.stds[known]):.2g} mrad"
    if len(data.readout) and (known := np.isfinite(data.readout_stds).all(axis=1)).any():
        figures["median readout error"] = f"{100 * np.median(data.readout[known].mean(axis=1)):.2g} %"
    if math.isfinite(data.reduced_chi2):
        figures["χ²/dof"] = f"{data.reduced_chi2:.2f}"
    return figures


def _term_table(result: LearningResult, terms: Sequence[int], caption: str) -> str:
    return table(caption, *angle_table(result, terms)[1:])


def _decays(result: LearningResult) -> list[str]:
    """List what can be learned of Pauli noise, if the fit gives that."""
    if not (names := decay_names(result)):
        return []
    rates, stds = 1e3 * result.data.decay_rates, 1e3 * result.data.decay_rate_stds

    def listed(chosen: Sequence[int], caption: str) -> str:
        rows = [[names[k], with_error(rates[k], stds[k], sign="")] for k in chosen]
        return table(caption, ["Paulis", "mean decay (per 1,000 layers)"], rows)

    return [
        text("p", _DECAYS),
        listed(np.argsort(-rates)[:_ROWS].tolist(), "The fastest decays"),
        tag("details", text("summary", "All decay rates") + listed(range(len(names)), "")),
        tag("details", text("summary", "The rates of individual Pauli errors") + "".join(_noise(result))),
    ]


def _noise(result: LearningResult) -> list[str]:
    rates, stds = np.reshape([pair for _, *pair in listed_jumps(result)], (-1, 2)).T
    names = dissipator_names(result)
    if not len(rates):
        return [text("p", "The model has no dissipators.")]

    def listed(chosen: Sequence[int], caption: str) -> str:
        rows = [[names[k], with_error(1e3 * rates[k], 1e3 * stds[k], sign="")] for k in chosen]
        return table(caption, ["dissipator", "rate (per 1,000 layers)"], rows)

    real = sorted(np.flatnonzero(rates > threshold(len(rates)) * stds).tolist(), key=lambda k: -rates[k])
    unknown = int((~np.isfinite(stds)).sum())
    note = (
        f"{unknown} of the {len(rates)} rates are undetermined: repeating a layer reveals only certain sums "
        "of them."
    )
    return [
        listed(real[:_ROWS], "Largest significant rates"),
        *[text("p", note)] * bool(unknown),
        tag("details", text("summary", "All rates") + listed(range(len(rates)), "")),
    ]


def _map(result: LearningResult, errors: Floats, backend: Any) -> Figure:
    """Colour each qubit by its Z error and each link by its ZZ error, on the chip if there is one."""
    model = result.model
    graph = nx.empty_graph(model.num_qubits)
    graph.add_edges_from(support for support in model.supports if len(support) == 2)
    chip = None if backend is None else chip_places(backend)
    places = graph_places(graph) if chip is None else chip[list(physical_qubits(result))]
    gates = gate_pairs(result)
    shown = {
        support: error
        for support, label, error in zip(model.supports, model.terms, errors, strict=True)
        if set(label) <= {"I", "Z"} and math.isfinite(error)
    }
    largest = max(map(abs, shown.values()), default=0.0) or 1.0
    scale = ScalarMappable(Normalize(-largest, largest), colormaps["RdBu_r"])
    colours = {support: scale.to_rgba(error) for support, error in shown.items()}
    width, height = np.maximum(np.ptp(places, axis=0) + 1.1, (6, 1) if chip is None else (7.1, 3.1))
    figure = Figure((6.4, float(np.clip(6.2 * height / width + 0.9, 2, 7))), layout="constrained")
    ax = figure.subplots()
    if chip is not None:
        links = [chip[list(edge)] for edge in device_edges(backend.target) or ()]
        ax.add_collection(LineCollection(links, colors=[PALE], linewidths=1.5, zorder=0))
        ax.plot(*chip.T, "o", color=PALE, markersize=5, zorder=0)
    for is_gate, thickness in ((True, 8), (False, 3)):
        edges = [edge for edge in map(tuple, map(sorted, graph.edges)) if (edge in gates) == is_gate]
        links = [places[list(edge)] for edge in edges]
        if is_gate:
            ax.add_collection(LineCollection(links, colors="black", linewidths=thickness + 2.5, zorder=0.6))
        outline(ax, links, thickness)
        ax.add_collection(
            LineCollection(
                links, colors=[colours.get(e, PALE) for e in edges], linewidths=thickness, zorder=1
            )
        )
    faces = {qubit: colours.get((qubit,), PALE) for qubit in graph}
    draw_qubits(ax, places, faces, radius=0.27, names=physical_qubits(result))
    x, y = (places.min(axis=0) + places.max(axis=0)) / 2
    ax.set(xlim=(x - width / 2, x + width / 2), ylim=(y - height / 2, y + height / 2), aspect="equal")
    ax.set_axis_off()
    figure.colorbar(
        scale, ax=ax, label="error of the Z or ZZ angle (mrad)", location="bottom", shrink=0.7, aspect=35
    )
    return figure


def _chart(result: LearningResult, errors: Floats, real: np.ndarray) -> Figure:
    figure = Figure((12.8, 3.2), layout="constrained")
    ax = figure.subplots()
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    for chosen, colour, label in ((~real, BLUE, "not significant"), (real, ORANGE, "significant")):
        terms = np.flatnonzero(chosen & np.isfinite(errors))
        bars = 1.96 * MRAD * result.data.stds[terms]
        ax.errorbar(
            terms, errors[terms], bars, fmt="o", color=colour, markersize=3.5, linewidth=1, label=label
        )
    names = term_names(result.model, physical_qubits(result))
    ticks = range(0, len(names), -(-len(names) // _NAMED_TERMS))
    ax.set_xticks(ticks, [names[tick] for tick in ticks], rotation=90 * (len(ticks) > 16), fontsize=9)
    ax.set(xlim=(-1, len(names)), ylabel="error (mrad), 95% interval")
    legend_above(ax)
    return figure
