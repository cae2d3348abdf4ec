"""The few lines that a command prints."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..experiment.estimate import listing
from ..exports.learned import threshold
from ..model.words import counted
from ..primitive.result import LearningResult
from .chip import Chip, Edge, chip_of
from .devices import shown_with
from .gates import coherent_figures, gate_rows, is_layer
from .quantities import is_idle_device
from .terms import (
    KHZ,
    MRAD,
    Floats,
    changing,
    coefficient_unit,
    decay_names,
    determined,
    dissipator_names,
    listed_jumps,
    name_on,
    physical_qubits,
    rounded,
    term_names,
    time_unit,
    with_error,
)

_ALL_ROWS, _FIRST_ROWS = 24, 6


class Table(NamedTuple):
    """Rounded values, which a command prints and a page shows."""

    title: str
    header: list[str]
    rows: list[list[str]]


def summary(result: LearningResult, *, true: Floats | None, seed: int | None, backend: Any = None) -> str:
    """Return a short account of a result, with every warning."""
    if (chip := mapped_chip(result, backend)) is None:
        tables = filter(None, [coefficient_table(result, true), *further_tables(result, backend)])
        blocks = [*map(_shortened, tables), _listed(fit_figures(result, true))]
    else:
        blocks = _device(result, chip, true)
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


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Align a table, its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([f"  {name:<{widths[0]}}", *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    ]


def mapped_chip(result: LearningResult, backend: Any) -> Chip | None:
    """Return a result as a chip's values, if it is of an idle device that can be drawn."""
    if not is_idle_device(result) or (shown := shown_with(result, backend)).drawn is None:
        return None
    return chip_of(result, shown.calibrated)


def coefficient_table(result: LearningResult, true: Floats | None) -> Table | None:
    if not result.model.terms:
        return None
    if result.model.ties is not None and _shows_parameters(result, true):
        learned = map(with_error, result.data.parameters, result.data.parameter_stds)
        rows = [[name, text] for name, text in zip(result.model.ties.names, learned, strict=True)]
        return Table("Parameters", ["parameter", f"learned ({coefficient_unit(result)})"], rows)
    if is_layer(result):
        sizes = np.nan_to_num(
            np.abs(determined(result) - result.model.nominal) / result.data.stds.clip(1e-300)
        )
        return angle_table(result, np.argsort(-sizes, kind="stable").tolist())
    names = term_names(result.model, result.record.layout)
    seconds = result.metadata["time_unit"] == "s"
    header = ["term", f"learned ({coefficient_unit(result)})", *["θ/2π (kHz)"] * seconds]
    rows = []
    for term, (value, std) in enumerate(zip(result.data.coeffs, result.data.stds, strict=True)):
        rows.append([names[term], with_error(value, std), *[with_error(KHZ * value, KHZ * std)] * seconds])
        if true is not None:
            rows[-1].append(rounded(true[term], std))
    return Table("Coefficients", [*header, *["true"] * (true is not None)], rows)


def _shows_parameters(result: LearningResult, true: Floats | None) -> bool:
    return result.model.ties is not None and len(result.data.parameters) > 0 and true is None


def angle_table(result: LearningResult, terms: Iterable[int]) -> Table:
    """Return some of a layer's terms as their errors from the intended angles."""
    names, nominal, data = (
        term_names(result.model, physical_qubits(result)),
        result.model.nominal,
        result.data,
    )
    rows = [
        [
            names[m],
            f"{2 * nominal[m]:.4g}",
            with_error(MRAD * (data.coeffs[m] - nominal[m]), MRAD * data.stds[m]),
        ]
        for m in terms
    ]
    return Table("Coherent errors", ["term", "intended angle (rad)", "error (mrad)"], rows)


def further_tables(result: LearningResult, backend: Any = None) -> list[Table]:
    """Return what was learned besides the constant coefficients."""
    return [each for each in (_changing(result), gate_table(result, backend), _rates(result)) if each.rows]


def gate_table(result: LearningResult, backend: Any) -> Table:
    header = ["gate" if is_layer(result) else "gates on", "error (%)", "calibration"]
    return Table("Gate errors", header, gate_rows(result, backend))


def _changing(result: LearningResult) -> Table:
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
    return Table(
        "Terms that follow signals or knots",
        ["term", "learned" + ", for a signal of 1" * bool(result.signals)],
        rows,
    )


def _rates(result: LearningResult) -> Table:
    if names := decay_names(result):
        rates, stds = 1e3 * result.data.decay_rates, 1e3 * result.data.decay_rate_stds
        rows = [[names[k], with_error(rates[k], stds[k], sign="")] for k in np.argsort(-rates)]
        return Table("Noise", ["Paulis", "mean decay (per 1,000 layers)"], rows)
    learned = zip(dissipator_names(result), listed_jumps(result), strict=True)
    scale, unit = (1e3, "per 1,000 layers") if is_layer(result) else (1.0, f"1/{time_unit(result)}")
    rows = [[name, with_error(scale * rate, scale * std, sign="")] for name, (_, rate, std) in learned]
    return Table("Noise", ["dissipator", f"rate ({unit})"], rows)


def _shortened(table: Table) -> list[str]:
    _, header, rows = table
    if len(rows) <= _ALL_ROWS:
        return columns([header, *rows])
    rest = f"  and {len(rows) - _FIRST_ROWS:,} more: --json and --out give them all"
    return [*columns([header, *rows[:_FIRST_ROWS]]), rest]


def fit_figures(result: LearningResult, true: Floats | None) -> dict[str, str]:
    """Return how well the fit went, by name."""
    data, figures = result.data, {}
    scale, unit = (MRAD, " mrad") if is_layer(result) else (1.0, "")
    known = np.isfinite(data.stds)
    if known.any():
        stds = data.stds[known]
        if true is not None:
            errors = np.abs(determined(result) - true)
            worst = term_names(result.model, result.record.layout)[np.nanargmax(errors)]
            figures["largest error"] = f"{np.nanmax(errors):.3g} ({worst}), median {np.nanmedian(errors):.2g}"
            figures["within 2 standard errors"] = (
                f"{(errors[known] <= 2 * stds).sum():,} of {known.sum():,} terms"
            )
        if not _shows_parameters(result, true):  # Their errors differ from those of the terms.
            figures["standard error"] = (
                f"median {scale * np.median(stds):.2g}{unit}, largest {scale * stds.max():.2g}{unit}"
            )
        if data.bias[known].any():
            figures["likely bias"] = f"up to {scale * np.abs(data.bias[known]).max():.2g}{unit}"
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
    header = ["largest significant ZZ", "ZZ = 4θ/2π (kHz)", "calibration"]
    return [columns([header, *rows]) if rows else [], _listed(figures)]


def chip_figures(chip: Chip) -> dict[str, str]:
    """Return the medians over the chip, by name."""
    quantities = {
        "median ZZ": ([value.learned for value in chip.zz.values()], "kHz"),
        "median standard error of ZZ": ([1e3 * value.std for value in chip.zz.values()], "Hz"),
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
            part = f" ({len(known)} of {len(values)} determined)" if len(known) < len(values) else ""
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
