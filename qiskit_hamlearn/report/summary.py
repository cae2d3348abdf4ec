"""The few lines that a command prints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..experiment.estimate import listing
from ..exports.learned import threshold
from ..primitive.result import LearningResult
from .chip import Chip, Edge, chip_of
from .gates import coherent_figures, gate_rows
from .terms import (
    KHZ,
    Floats,
    changing,
    coefficient_unit,
    decay_names,
    determined,
    dissipator_names,
    listed_jumps,
    name_on,
    rounded,
    term_names,
    time_unit,
    with_error,
)

_ALL_ROWS, _FIRST_ROWS = 24, 6


def summary(result: LearningResult, *, true: Floats | None, seed: int | None, backend: Any = None) -> str:
    """Return a short account of a result, with every warning."""
    if backend is None:
        blocks = [
            _coefficients(result, true),
            _changing(result),
            _rates(result),
            _gates(result),
            _listed(_figures(result, true)),
        ]
    else:
        blocks = _device(result, chip_of(result, backend), true)
    warnings = [f"Warning: {text}" for text in result.warnings]
    warnings += [f"Note: {finding.message}" for finding in result.findings if not finding.warning]
    return "\n\n".join("\n".join(lines) for lines in [[title(result, seed)], *blocks, warnings] if lines)


def title(result: LearningResult, seed: int | None) -> str:
    model = result.model
    how = f"method {result.metadata['method']}" + ("" if seed is None else f", seed {seed}")
    what = f"{counted(result._flat.num_terms, 'term')} on {counted(model.num_qubits, 'qubit')}"
    rounds = result.metadata["rounds"]
    within = f" in {rounds} rounds" * (rounds > max(1, len(result.record.parts)))
    return f"Learned {what} from {result.record.shots:,} shots{within} ({how})."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align a table, its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([f"  {name:<{widths[0]}}", *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    ]


def _coefficients(result: LearningResult, true: Floats | None) -> list[str]:
    if not result.model.terms:
        return []
    if result.model.ties is not None and len(result.data.parameters) and true is None:
        learned = map(with_error, result.data.parameters, result.data.parameter_stds)
        rows = [[name, text] for name, text in zip(result.model.ties.names, learned, strict=True)]
        return _shortened(["parameter", f"learned ({coefficient_unit(result)})"], rows)
    names = term_names(result.model, result.record.layout)
    seconds = result.metadata["time_unit"] == "s"
    header = ["term", f"learned ({coefficient_unit(result)})", *["θ/2π (kHz)"] * seconds]
    rows = []
    for term, (value, std) in enumerate(zip(result.data.coeffs, result.data.stds, strict=True)):
        rows.append([names[term], with_error(value, std), *[with_error(KHZ * value, KHZ * std)] * seconds])
        if true is not None:
            rows[-1].append(rounded(true[term], std))
    return _shortened([*header, *["true"] * (true is not None)], rows)


def _changing(result: LearningResult) -> list[str]:
    """List the knots' and the signals' terms, or a ready-made signal's gains."""
    tied = {name: own for name, own in result.signals.items() if own.model.ties is not None}
    rows = [
        [f"{name_on(each.term, result.record.layout)} {each.when}", with_error(each.value, each.std)]
        for each in changing(result)
        if each.signal not in tied
    ]
    for name, own in tied.items():
        learned = map(with_error, own.parameters, own.parameter_stds)
        rows += [
            [f"{key} of {name}", text] for key, text in zip(own.model.parameters.names, learned, strict=True)
        ]
    return (
        _shortened(["changing part", "learned" + ", for a signal of 1" * bool(result.signals)], rows)
        if rows
        else []
    )


def _rates(result: LearningResult) -> list[str]:
    if names := decay_names(result):
        rates, stds = 1e3 * result.data.decay_rates, 1e3 * result.data.decay_rate_stds
        rows = [[names[k], with_error(rates[k], stds[k], sign="")] for k in np.argsort(-rates)]
        return _shortened(["Paulis", "mean decay (per 1,000 layers)"], rows)
    learned = zip(dissipator_names(result), listed_jumps(result), strict=True)
    rows = [[name, with_error(rate, std, sign="")] for name, (_, rate, std) in learned]
    return _shortened(["dissipator", f"rate (1/{time_unit(result)})"], rows) if rows else []


def _gates(result: LearningResult) -> list[str]:
    rows = gate_rows(result)
    return _shortened(["gates on", "error (%)", "calibration"], rows) if rows else []


def _shortened(header: list[str], rows: list[list[str]]) -> list[str]:
    if len(rows) <= _ALL_ROWS:
        return columns([header, *rows])
    rest = f"  and {len(rows) - _FIRST_ROWS:,} more: --json and --out give them all"
    return [*columns([header, *rows[:_FIRST_ROWS]]), rest]


def _figures(result: LearningResult, true: Floats | None) -> dict[str, str]:
    data, figures = result.data, {}
    known = np.isfinite(data.stds)
    if known.any():
        stds = data.stds[known]
        if true is not None:
            errors = np.abs(determined(result) - true)
            worst = term_names(result.model, result.record.layout)[np.nanargmax(errors)]
            figures["largest error"] = f"{np.nanmax(errors):.3g} ({worst}), median {np.nanmedian(errors):.2g}"
            figures["within 2 errors"] = f"{(errors[known] <= 2 * stds).sum():,} of {known.sum():,} terms"
        figures["standard error"] = f"median {np.median(stds):.2g}, largest {stds.max():.2g}"
        if data.bias[known].any():
            figures["likely bias"] = f"up to {np.abs(data.bias[known]).max():.2g}"
    figures |= coherent_figures(result)
    if data.time_offset_std:
        figures["time offset"] = f"{data.time_offset:+.3g} ± {data.time_offset_std:.2g}"
    if np.isfinite(data.reduced_chi2):
        figures["χ²/dof"] = f"{data.reduced_chi2:.2f}"
    return figures


def _device(result: LearningResult, chip: Chip, true: Floats | None) -> list[list[str]]:
    rows = []
    for edge in strongest_edges(chip)[:_FIRST_ROWS]:
        learned, std, calibrated = chip.zz[edge]
        name = edge_name(edge) + " (in doubt)" * (edge in chip.marked_edges)
        rows.append([name, with_error(learned, std), rounded(calibrated, std)])
    figures = chip_figures(chip)
    coupled = np.array([len(support) == 2 for support in result.model.supports])
    if true is not None and (coupled := coupled & np.isfinite(result.data.stds)).any():
        errors = np.abs(result.data.coeffs - true)[coupled]
        within = (errors <= 3 * result.data.stds[coupled]).sum()
        figures["ZZ against the twin"] = (
            f"median error {4e3 * KHZ * np.median(errors):,.0f} Hz, "
            f"{within} of {len(errors)} edges within 3 standard errors"
        )
    if np.isfinite(result.data.reduced_chi2):
        figures["χ²/dof"] = f"{result.data.reduced_chi2:.2f}"
    header = ["strongest edges", "ZZ = 4θ/2π (kHz)", "calibration"]
    return [columns([header, *rows]) if rows else [], _listed(figures)]


def chip_figures(chip: Chip) -> dict[str, str]:
    """Return the medians over the chip, by name."""
    quantities = {
        "median ZZ": ([value.learned for value in chip.zz.values()], "kHz"),
        "its standard error": ([1e3 * value.std for value in chip.zz.values()], "Hz"),
        "median |detuning|": ([abs(value.learned) for value in chip.detuning.values()], "kHz"),
        "median T1": ([value.learned for value in chip.t1.values()], "µs"),
        "median T2": ([value.learned for value in chip.t2.values()], "µs"),
        "median Ramsey T2": ([value.learned for value in chip.t2_ramsey.values()], "µs"),
        "median charge parity": ([value.learned for value in chip.parity.values()], "kHz"),
        "median thermal population": ([value.learned for value in chip.thermal.values()], "%"),
        "median readout error": ([value.learned for value in chip.readout.values()], "%"),
    }
    size = f"{counted(len(chip.detuning), 'qubit')}, {counted(len(chip.zz), 'edge')}"
    figures = {chip.name: size + (f", dead: {', '.join(map(str, chip.dead))}" if chip.dead else "")}
    for name, (values, unit) in quantities.items():
        if known := [value for value in values if np.isfinite(value)]:
            part = f" ({len(known)} determined)" if len(known) < len(values) else ""
            figures[name] = f"{float(f'{np.median(known):.3g}'):g} {unit}{part}"
    if doubtful := [*map(str, chip.marked), *map(edge_name, chip.marked_edges)]:
        figures["in doubt"] = listing(doubtful, most=8)
    return figures


def strongest_edges(chip: Chip) -> list[Edge]:
    """Return the edges whose ZZ stands out from noise, the largest first."""
    least = threshold(len(chip.zz))
    known = [edge for edge, value in chip.zz.items() if abs(value.learned) > least * value.std]
    return sorted(known, key=lambda edge: -abs(chip.zz[edge].learned))


def edge_name(edge: Edge) -> str:
    return f"{edge[0]}–{edge[1]}"


def _listed(figures: dict[str, str]) -> list[str]:
    width = max(map(len, figures), default=0)
    return [f"  {name:<{width}}   {text}" for name, text in figures.items()]
