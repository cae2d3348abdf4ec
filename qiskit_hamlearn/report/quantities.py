"""A result as one list of values in a laboratory's units, for data frames and comparisons."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..exports.learned import physical_terms, rated_jumps, seconds_in
from ..model.model import is_driven
from ..model.paulis import LETTERS, factors_of
from ..primitive.result import LearningResult
from .canvas import check_result
from .chip import chip_of
from .terms import KHZ, MRAD, changing, coefficient_unit, decay_names, physical_qubits, time_unit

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
    """Return everything that a result has learned as a pandas `DataFrame`, in a laboratory's units.

    | result | quantities | unit |
    |---|---|---|
    | an idle device | `zz` (4θ/2π), `detuning`, `parity` | kHz |
    | | `t1`, `t2`, `t2_ramsey` | µs |
    | | `thermal`, `readout` | % |
    | any other with a unit of time | each term's letters, as θ/2π | kHz |
    | | each dissipator's rate | 1/ms |
    | a layer | each term's letters, as the excess angle 2(θ − nominal) | mrad |
    | | each dissipator's rate, and each `decay of` some Paulis | 1/layer |
    | the rest | the coefficients and the rates as they are | that of the data |

    Whatever else was fitted follows, such as added decay, readout and gate errors, coherent errors, slow
    noise, drift and a time offset. Results in seconds and in microseconds are converted to the same units.

    Args:
        result: A `LearningResult`.

    Returns:
        A data frame with the columns `quantity`, `qubits` (a tuple of physical qubits), `value`, `std`,
        `unit` and `note`, which says why a value is in doubt. An undetermined value is NaN. The frame's
        `attrs` contain the `device`, the `date` and the `warnings`.

    Example:
        >>> import numpy as np
        >>> from qiskit_hamlearn import Model, analyze, to_frame
        >>> times = np.linspace(0, 4, 21)
        >>> ones = np.random.default_rng(1).binomial(500, np.sin(0.8 * times) ** 2)
        >>> table = {"time": times, "prep": "0", "P1": ones / 500, "shots": 500}
        >>> result = analyze(table, Model(["X"], bound=0.5, nominal=1), time_unit="us")
        >>> row = to_frame(result).iloc[0]
        >>> print(row["quantity"], row["qubits"], round(row["value"], -1), row["unit"])
        X (0,) 130.0 kHz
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
    """Return all that was learned. An idle device in another unit than seconds gives both of its forms."""
    if not is_idle_device(result):
        return by_term(result)
    if result.metadata["time_unit"] == "s":
        return by_qubit(result)
    terms = by_term(result)
    return [*terms, *(each for each in by_qubit(result) if each.name not in {own.name for own in terms})]


def by_term(result: LearningResult) -> list[Quantity]:
    """Return the coefficients, the rates and the effects."""
    return [
        *_coefficients(result),
        *_changing(result),
        *_rates(result),
        *_decays(result),
        *_readout(result),
        *_effects(result),
    ]


def by_qubit(result: LearningResult) -> list[Quantity]:
    """Return an idle device's ZZ, detunings, lifetimes and effects."""
    chip = list(_of_chip(result))
    return [*chip, *(each for each in _effects(result) if each.name not in _OF_A_CHIP)]


def stored_quantities(content: Mapping[str, Any]) -> list[Quantity]:
    """Return the coefficients and rates of a result.json. Real times are taken in its own unit."""
    layout, unit = content["qubits"], content["time_unit"] or "unit of time"
    found = []
    parts = [("", content), *((f" of {name}", own) for name, own in content.get("signals", {}).items())]
    if knots := content.get("knots"):
        rows = zip(knots["times"], knots["coeffs"], knots["stds"], strict=True)
        parts += [(f" at {time:g}", knots | {"coeffs": coeffs, "stds": stds}) for time, coeffs, stds in rows]
    for when, own in parts:
        for label, value, std in zip(own["terms"], own["coeffs"], own["stds"], strict=True):
            letters, qubits = _placed(label, layout)
            found.append(_quantity(letters + when, qubits, value, std, f"rad/{unit}"))
    for entry in content["dissipators"]:
        qubits = tuple(int(layout[qubit]) for qubit in entry["qubits"])
        found.append(_quantity(str(entry["name"]), qubits, entry["rate"], entry["std"], f"1/{unit}"))
    for qubit, rates, stds in zip(
        layout, content.get("decay", ()), content.get("decay_stds", ()), strict=False
    ):
        for name, rate, std in zip(("relaxation", "dephasing"), rates, stds, strict=True):
            found.append(_quantity(name, (int(qubit),), rate, std, f"1/{unit}"))
    return found + [_decay(each["paulis"], each["rate"], each["std"]) for each in content.get("decays", ())]


def in_unit_of(values: Sequence[Quantity], others: Sequence[Quantity]) -> list[Quantity]:
    """Convert stored quantities to the others' unit of time, if both are real times."""
    old, new = (side[0].unit.partition("/")[2] if side else "" for side in (values, others))
    if (before := seconds_in(old)) is None or (after := seconds_in(new)) is None:
        return list(values)
    scale = after / before
    return [
        q._replace(value=scale * q.value, std=scale * q.std, unit=f"{q.unit.partition('/')[0]}/{new}")
        for q in values
    ]


def _quantity(name: str, qubits: tuple[int, ...], value: Any, std: Any, unit: str) -> Quantity:
    known = value is not None and std is not None and math.isfinite(std)
    return Quantity(name, qubits, *((float(value), float(std)) if known else (math.nan, math.nan)), unit)


def is_idle_device(result: LearningResult) -> bool:
    """Tell whether it has Z and ZZ in real time, a Z on each qubit in use, and only T1 and T2 as noise."""
    terms, noise = physical_terms(result), result.model.dissipators
    fields = {term.qubits[0] for term in terms if term.letters == "Z"}
    layout = physical_qubits(result)
    return (
        seconds_in(result.metadata["time_unit"]) is not None
        and not is_driven(result.model)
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


def _changing(result: LearningResult) -> Iterator[Quantity]:
    """Yield whole coefficients, also for a layer: a signal's slope has no intended angle."""
    seconds, layout = seconds_in(result.metadata["time_unit"]), physical_qubits(result)
    scale, unit = (KHZ / seconds, "kHz") if seconds else (1.0, coefficient_unit(result))
    for each in changing(result):
        letters, qubits = _placed(each.term, layout)
        yield _quantity(f"{letters} {each.when}", qubits, scale * each.value, scale * each.std, unit)


def _placed(label: str, layout: Sequence[int]) -> tuple[str, tuple[int, ...]]:
    """Return a term's letters, in the order of its physical qubits."""
    qubits, letters = zip(*sorted((int(layout[q]), LETTERS[k]) for q, k in factors_of(label)), strict=True)
    return "".join(letters), qubits


def _rates(result: LearningResult) -> Iterator[Quantity]:
    seconds, layout = seconds_in(result.metadata["time_unit"]), physical_qubits(result)
    scale, unit = (1e-3 / seconds, "1/ms") if seconds else (1.0, f"1/{time_unit(result)}")
    for d, rate, std in rated_jumps(result):
        yield _quantity(d.name, tuple(layout[qubit] for qubit in d.qubits), scale * rate, scale * std, unit)


def _decays(result: LearningResult) -> Iterator[Quantity]:
    """A layer's single rates are one of many ways to share these."""
    if names := decay_names(result):
        yield from map(_decay, names, result.data.decay_rates, result.data.decay_rate_stds)


def _decay(paulis: str, rate: Any, std: Any) -> Quantity:
    qubits = tuple(sorted({int(qubit) for qubit in re.findall(r"\d+", paulis)}))
    return _quantity(f"decay of {paulis}", qubits, rate, std, "1/layer")


def _effects(result: LearningResult) -> Iterator[Quantity]:
    """Yield what else the fit has learned of the device."""
    data, layout = result.data, physical_qubits(result)
    seconds = seconds_in(result.metadata["time_unit"])
    rate = (1e-3 / seconds, "1/ms") if seconds else (1.0, f"1/{time_unit(result)}")
    frequency = (1e-3 / seconds, "kHz") if seconds else rate
    coefficient = (KHZ / seconds, "kHz") if seconds else (1.0, coefficient_unit(result))
    units = {"parity": frequency, "slow_noise": frequency, "z_drift": coefficient, "polarisation": rate}
    for name, (scale, unit) in units.items():
        if name in data:
            for qubit, value, std in zip(layout, data[name], data[f"{name}_stds"], strict=True):
                yield _quantity(name, (qubit,), scale * value, scale * std, unit)
    if "fading" in data:
        yield _quantity("fading", (), rate[0] * data.fading, rate[0] * data.fading_std, rate[1])
    if any(finding.code == "time_offset_added" for finding in result.findings) and data.time_offset_std:
        scale, unit = (1e9 * seconds, "ns") if seconds else (1.0, time_unit(result))
        yield _quantity("time_offset", (), scale * data.time_offset, scale * data.time_offset_std, unit)
    if "gate_errors" in data:
        for pair, error, std in zip(data.gate_pairs, data.gate_errors, data.gate_error_stds, strict=True):
            yield _quantity("gate_error", tuple(layout[qubit] for qubit in pair), 100 * error, 100 * std, "%")
        for name, angle, std in zip(data.stray_names, data.stray_angles, data.stray_angle_stds, strict=True):
            qubits = tuple(int(factor[1:]) for factor in name.split())
            yield _quantity(f"coherent error {name}", qubits, 1e3 * angle, 1e3 * std, "mrad")


def _readout(result: LearningResult) -> Iterator[Quantity]:
    data = result.data
    for qubit, errors, stds in zip(physical_qubits(result), data.readout, data.readout_stds, strict=False):
        yield _quantity("readout", (qubit,), 100 * np.mean(errors), 100 * np.mean(stds), "%")
