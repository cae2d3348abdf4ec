"""Whether several runs can be fitted together, and their record if so."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from ..experiment.estimate import listing
from ..experiment.units import EXPONENTS
from ..model.model import Model
from ..model.origin import chip_name
from .arguments import in_unit
from .data import merged
from .record import Record

MAX_RUNS = 200


def check_count(count: int) -> None:
    if count > MAX_RUNS:
        raise ValueError(
            f"One fit takes up to {MAX_RUNS} runs. Got {count:,}. Join tables of one sitting into one."
        )


def common_model(runs: Sequence[Record]) -> Model | None:
    """Return the first of the runs' own models that has the terms and dissipators of all the others."""
    models = [run.model for run in runs if run.model is not None]

    def content(model: Model) -> set[object]:
        return {*model.terms, *((each.qubits, each.jump.tobytes()) for each in model.dissipators)}

    _check_widths(runs)
    everything = set().union(*map(content, models))
    whole = next((model for model in models if content(model) == everything), None)
    if models and whole is None:
        raise ValueError(
            "The runs were planned for models with different terms. Give the one to fit as `model`."
        )
    return whole


def joined(runs: Sequence[Record], *, unit: str | None) -> Record:
    """Return the record of the runs together. Tables are converted to `unit`, if the model's is known.

    Raises:
        ValueError: If they cannot have one Hamiltonian, or if two hold the same shots.
    """
    runs = [part for run in runs for part in run.parts or (run,)]
    check_count(len(runs))
    _check_widths(runs)
    runs = _in_one_unit(runs, unit)
    first = runs[0]
    for number, run in enumerate(runs[1:], 2):
        if (cause := _difference(first, run)) is not None:
            raise ValueError(f"Runs 1 and {number} cannot be fitted together: {cause}.")
    # A run may not know its qubits or its layer, and so hide a difference between two others.
    for known in ([run for run in runs if run.layout], [run for run in runs if run.device]):
        for run in known[1:]:
            if (cause := _difference(known[0], run)) is not None:
                numbers = runs.index(known[0]) + 1, runs.index(run) + 1
                raise ValueError("Runs {} and {} cannot be fitted together: ".format(*numbers) + f"{cause}.")
    seen: dict[bytes, int] = {}
    for number, run in enumerate(runs, 1):
        if (earlier := seen.setdefault(_digest(run), number)) != number:
            raise ValueError(
                f"Runs {earlier} and {number} hold the same shots, which must not count twice. Leave one "
                "out. A simulator repeats its shots if it is given the same seed."
            )
    return Record.of(merged(runs))


def _check_widths(runs: Sequence[Record]) -> None:
    for number, run in enumerate(runs, 1):
        if run.num_qubits != runs[0].num_qubits:
            raise ValueError(
                f"Runs 1 and {number} cannot be fitted together: they have {runs[0].num_qubits} and "
                f"{run.num_qubits} qubits."
            )


def _in_one_unit(runs: Sequence[Record], unit: str | None) -> list[Record]:
    units = list(dict.fromkeys(run.process.unit for run in runs))
    if len(units) == 1 or any(run.process.thermal for run in runs):
        return list(runs)
    named = listing(repr(each) if each else "no stated unit" for each in units)
    if "layer" in units:
        raise ValueError(f"The runs count time in different units, {named}, and layers cannot be converted.")
    if unit not in EXPONENTS:
        raise ValueError(f"The runs count time in different units: {named}. Give the model's as `time_unit`.")
    assert unit is not None
    converted = []
    for number, run in enumerate(runs, 1):
        try:
            converted.append(in_unit(run, unit))
        except ValueError:
            raise ValueError(
                f"The runs count time in different units, {named}, and run {number} cannot be converted to "
                f"{unit!r}. Give the model in {run.process.unit!r}, with time_unit={run.process.unit!r}."
            ) from None
    return converted


def _difference(first: Record, other: Record) -> str | None:
    """A circuit that we program is the same Hamiltonian on any qubits. A device's own is not."""
    one, two = first.process, other.process
    if one.thermal != two.thermal:
        return "one holds Gibbs states, and the other an evolution in time"
    if one.in_layers and list(map(dict, one.stages)) != list(map(dict, two.stages)):
        return "their layers have different gates"
    if one.in_layers and first.model and other.model and _intended(first.model) != _intended(other.model):
        return "their layers have different gates"
    if not (one.in_layers or one.in_real_time or two.in_real_time or one.has_edges):
        return None
    if first.device and other.device and chip_name(first.device) != chip_name(other.device):
        return f"they are of different devices, {first.device} and {other.device}"
    if first.layout and other.layout and tuple(first.layout) != tuple(other.layout):
        return f"they are on different physical qubits, {list(first.layout)} and {list(other.layout)}"
    return None


def _intended(model: Model) -> dict[str, float]:
    return {
        term: round(value, 9)
        for term, value in zip(model.terms, model.nominal.tolist(), strict=True)
        if value
    }


def _digest(run: Record) -> bytes:
    """Return what is the same for a run and its table, in any order of rows and shots and any unit."""
    qubits = [(qubit,) for qubit in range(run.num_qubits)]
    outcomes = np.nan_to_num(run.parities(qubits)) if run.means is None else run.means[:, None]
    settings = run.settings
    rows = np.column_stack(
        [settings.times, settings.axes * settings.signs, settings.bases, settings.shots, outcomes]
    )
    return hashlib.sha256(np.unique(rows.astype(np.float32) + 0, axis=0).tobytes()).digest()
