"""A result as one list of values in a laboratory's units, for data frames and comparisons."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..exports.learned import physical_terms, seconds_in
from ..model.paulis import LETTERS, factors_of
from ..primitive.result import LearningResult
from .canvas import check_result
from .chip import chip_of
from .terms import KHZ, coefficient_unit, physical_qubits, time_unit

MRAD = 2e3
"""Turns a layer's coefficient into the angle of its gate, in milliradians."""

_OF_A_CHIP = {
    "zz": "kHz",
    "detuning": "kHz",
    "t1": "µs",
    "t2": "µs",
    "t2_ramsey": "µs",
    "parity": "kHz",
    "thermal": "%",
    "readout": "%",
}


class Quantity(NamedTuple):
    """A learned value on physical qubits. An undetermined one is NaN.

    Attributes:
        name: A device's quantity such as "t1", a dissipator's name, or Pauli letters in the order of
            `qubits`.
        note: Why the value is in doubt, if it is.
    """

    name: str
    qubits: tuple[int, ...]
    value: float
    std: float
    unit: str
    note: str = ""


def to_frame(result: LearningResult) -> Any:
    """Return a pandas `DataFrame` with the columns quantity, qubits, value, std, unit and note.

    An idle device gives its ZZ, detunings, lifetimes and readout errors. Any other result in real time gives
    θ/2π in kHz, and a layer the errors of its angles in mrad. `attrs` holds the device, the date and the
    warnings.
    """
    check_result(result)
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas.") from None
    frame = pandas.DataFrame(quantities(result), columns=["quantity", *Quantity._fields[1:]])
    frame.attrs = {"device": result.record.device, "date": result.record.date, "warnings": [*result.warnings]}
    return frame


def quantities(result: LearningResult) -> list[Quantity]:
    """Return all that was learned."""
    if _is_idle_device(result):
        return list(_of_chip(result))
    return [*_coefficients(result), *_rates(result), *_readout(result)]


def stored_quantities(content: Mapping[str, Any]) -> list[Quantity]:
    """Return the coefficients and rates of a result.json, in its own units."""
    layout, unit = content["qubits"], content["time_unit"] or "unit of time"
    found = []
    for label, value, std in zip(content["terms"], content["coeffs"], content["stds"], strict=True):
        factors = sorted((int(layout[qubit]), LETTERS[letter]) for qubit, letter in factors_of(label))
        qubits, letters = zip(*factors, strict=True)
        found.append(_quantity("".join(letters), qubits, value, std, f"rad/{unit}"))
    for entry in content["dissipators"]:
        qubits = tuple(int(layout[qubit]) for qubit in entry["qubits"])
        found.append(_quantity(str(entry["name"]), qubits, entry["rate"], entry["std"], f"1/{unit}"))
    return found


def _quantity(name: str, qubits: tuple[int, ...], value: Any, std: Any, unit: str) -> Quantity:
    known = value is not None and std is not None and math.isfinite(std)
    return Quantity(name, qubits, *((float(value), float(std)) if known else (math.nan, math.nan)), unit)


def _is_idle_device(result: LearningResult) -> bool:
    """Z and ZZ terms in seconds, a Z on each qubit that has anything, and no noise but T1 and T2."""
    terms, noise = physical_terms(result), result.model.dissipators
    fields = {term.qubits[0] for term in terms if term.letters == "Z"}
    layout = physical_qubits(result)
    return (
        result.metadata["time_unit"] == "s"
        and all(term.letters in ("Z", "ZZ") and fields.issuperset(term.qubits) for term in terms)
        and all(d.name in ("relaxation", "dephasing") and layout[d.qubits[0]] in fields for d in noise)
    )


def _of_chip(result: LearningResult) -> Iterator[Quantity]:
    chip = chip_of(result, None)
    for name, unit in _OF_A_CHIP.items():
        for key, value in getattr(chip, name).items():
            qubits, note = (
                (key, chip.marked_edges.get(key)) if name == "zz" else ((key,), chip.marked.get(key))
            )
            yield Quantity(name, qubits, value.learned, value.std, unit, note or "")


def _coefficients(result: LearningResult) -> Iterator[Quantity]:
    values, scale, unit = result.data.coeffs, 1.0, coefficient_unit(result)
    if result.metadata["time_unit"] == "layer":
        values, scale, unit = values - result.model.nominal, MRAD, "mrad"
    elif seconds := seconds_in(result.metadata["time_unit"]):
        scale, unit = KHZ / seconds, "kHz"
    for term, value, std in zip(physical_terms(result), values, result.data.stds, strict=True):
        yield _quantity(term.letters, term.qubits, scale * value, scale * std, unit)


def _rates(result: LearningResult) -> Iterator[Quantity]:
    seconds, layout = seconds_in(result.metadata["time_unit"]), physical_qubits(result)
    scale, unit = (1e-3 / seconds, "1/ms") if seconds else (1.0, f"1/{time_unit(result)}")
    for d, rate, std in zip(result.model.dissipators, result.data.rates, result.data.rate_stds, strict=False):
        yield _quantity(d.name, tuple(layout[qubit] for qubit in d.qubits), scale * rate, scale * std, unit)


def _readout(result: LearningResult) -> Iterator[Quantity]:
    data = result.data
    for qubit, errors, stds in zip(physical_qubits(result), data.readout, data.readout_stds, strict=False):
        yield _quantity("readout", (qubit,), 100 * np.mean(errors), 100 * np.mean(stds), "%")
