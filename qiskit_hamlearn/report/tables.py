"""CSV tables that a spreadsheet opens as they are. An empty cell stands for an undetermined value."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

from ..primitive.result import LearningResult
from .chip import Chip, Value
from .terms import (
    KHZ,
    Floats,
    changing,
    coefficient_unit,
    determined,
    listed_jumps,
    name_on,
    physical_qubits,
    term_names,
    time_unit,
)


def coefficients_csv(result: LearningResult, true: Floats | None) -> bytes:
    """Return the table of coefficients, which `read_hamiltonian` reads back."""
    model, coeffs, stds = result.model, determined(result), result.data.stds
    columns: dict[str, Any] = {
        "term": model.terms,
        "name": term_names(model, physical_qubits(result)),
        "coeff": coeffs,
        "std": stds,
        "bias": result.data.bias,
        **({} if true is None else {"true": true}),
        "unit": [coefficient_unit(result)] * model.num_terms,
    }
    if result.metadata["time_unit"] == "s":
        columns |= {"over_2pi_kHz": KHZ * coeffs, "over_2pi_std_kHz": KHZ * stds}
    return _csv(columns)


def changing_csv(result: LearningResult) -> bytes:
    """Return the coefficients at the knots, and those of the signals for a value of 1."""
    rows, layout = changing(result), physical_qubits(result)
    return _csv(
        {
            "term": [each.term for each in rows],
            "name": [name_on(each.term, layout) for each in rows],
            "signal": [each.signal for each in rows],
            "knot": [each.knot for each in rows],
            "coeff": [each.value for each in rows],
            "std": [each.std for each in rows],
            "unit": [coefficient_unit(result)] * len(rows),
        }
    )


def rates_csv(result: LearningResult) -> bytes:
    jumps, physical = listed_jumps(result), physical_qubits(result)
    return _csv(
        {
            "dissipator": [dissipator.name for dissipator, _, _ in jumps],
            "qubits": [" ".join(str(physical[qubit]) for qubit in d.qubits) for d, _, _ in jumps],
            "rate": [rate if math.isfinite(std) else math.nan for _, rate, std in jumps],
            "std": [std for _, _, std in jumps],
            "unit": [f"1/{time_unit(result)}"] * len(jumps),
        }
    )


def edges_csv(chip: Chip) -> bytes:
    # Two columns, since a spreadsheet reads "3-4" as a date.
    ends = {"qubit_a": [a for a, _ in chip.zz], "qubit_b": [b for _, b in chip.zz]}
    return _csv(
        ends
        | _value_columns("zz", "kHz", chip.zz.values())
        | {"marked": [chip.marked_edges.get(edge, "") for edge in chip.zz]}
    )


def qubits_csv(chip: Chip) -> bytes:
    qubits = sorted({*chip.detuning, *chip.dead})
    columns: dict[str, Any] = {"qubit": qubits}
    for name, unit in (("detuning", "kHz"), ("t1", "us"), ("t2", "us"), ("readout", "percent")):
        columns |= _value_columns(name, unit, (getattr(chip, name).get(qubit, Value()) for qubit in qubits))
    del columns["detuning_calibrated_kHz"]  # No backend states one.
    columns["reduced_chi2"] = [chip.fit.get(qubit, Value()).learned for qubit in qubits]
    columns["dead"] = [chip.dead.get(qubit, "") for qubit in qubits]
    for name, unit in (("t2_ramsey", "us"), ("parity", "kHz"), ("thermal", "percent")):
        if values := getattr(chip, name):
            columns |= _value_columns(name, unit, (values.get(qubit, Value()) for qubit in qubits))
            del columns[f"{name}_calibrated_{unit}"]
    columns["marked"] = [chip.marked.get(qubit, "") for qubit in qubits]
    return _csv(columns)


def _value_columns(name: str, unit: str, values: Iterable[Value]) -> dict[str, Any]:
    rows = list(values)
    names = (f"{name}_{unit}", f"{name}_std_{unit}", f"{name}_calibrated_{unit}")
    return {column: [row[place] for row in rows] for place, column in enumerate(names)}


def _csv(columns: Mapping[str, Iterable[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    # Excel takes a file for UTF-8 only after a byte-order mark, which other readers can do without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run such text as a formula, also after splitting it at a semicolon or tab.
        text = " ".join(value.replace(";", " ").split())
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    return f"{value:.10g}" if math.isfinite(value) else ""
