"""Whether several runs can be fitted together, and their record if so."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations, product
from typing import Any

import numpy as np

from ..experiment.estimate import listing
from ..experiment.units import EXPONENTS
from ..model.dissipators import action_of
from ..model.flat import flattened
from ..model.model import Model
from ..model.origin import chip_name
from ..model.waveform import Signals, Waveform
from .arguments import in_unit, model_in_unit, record_for
from .data import merged
from .record import Record
from .signals import check_played, disputed_shapes, with_own_shapes

MAX_RUNS = 200
_NO_CHANCE = 20.0  # −log of a probability


def check_count(count: int) -> None:
    if count > MAX_RUNS:
        raise ValueError(
            f"One fit takes up to {MAX_RUNS} runs. Got {count:,}. Join tables that were measured in the same "
            "session into one."
        )


def with_common_model(sources: Sequence[Any], unit: str | None) -> tuple[Model | None, str | None, list[Any]]:
    """Return the model that some of the sources bring, its unit, and the sources as far as read.

    The model is converted to `unit`, if that is given.
    """
    loaded = []
    for source in sources:
        if not isinstance(source, Record):
            # A table from elsewhere may need the model to be read. Its faults are named then.
            with suppress(ValueError):
                source = read if (read := record_for(source, None)).model else source
        loaded.append(source)
    records = [source for source in loaded if isinstance(source, Record)]
    if (model := _common_model(records)) is None:
        return None, unit, loaded
    own = next(record.process.unit for record in records if record.model is model)
    return model_in_unit(model, own, unit), unit or own, loaded


def _common_model(runs: Sequence[Record]) -> Model | None:
    """Return the freest of the runs' own models that has the terms and dissipators of all the others."""
    models = [run.model for run in runs if run.model is not None]

    def content(model: Model) -> set[object]:
        return {*flattened(model).names, *map(action_of, model.dissipators)}

    _check_widths(runs)
    everything = set().union(*map(content, models))
    whole = [model for model in models if content(model) == everything]
    if models and not whole:
        raise ValueError(
            "The runs were planned for models with different terms. Give the one to fit as `model`."
        )
    return max(whole, key=lambda model: len(flattened(model).parameters), default=None)


def numbered(sources: Sequence[Any], model: Model | None, unit: str | None, **given: Any) -> list[Record]:
    """Read each source in the model's unit, with the arguments of `record_for`. An error names its run."""
    if unit in EXPONENTS:
        given["time_unit"] = unit
    records = []
    for number, source in enumerate(sources, 1):
        try:
            records.append(record_for(source, model, **given))
        except ValueError as error:
            if len(sources) == 1:
                raise
            raise ValueError(f"Run {number}: {error}") from error
    check_played(given.get("waveforms"), records)
    return records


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
    for (earlier, one), (number, two) in combinations(enumerate(map(_outcomes, runs), 1), 2):
        if _overlap(one, two):
            raise ValueError(
                f"Runs {earlier} and {number} hold the same shots, in whole or in part, which must not count "
                "twice. Leave one out. A simulator repeats its shots if it is given the same seed."
            )
    disputed = disputed_shapes(runs)
    return Record.of(merged([with_own_shapes(run, disputed) for run in runs]))


def share_shots(one: Record, two: Record) -> bool:
    """Tell whether two records contain the same shots, in whole or in part."""
    pairs = product(*(map(_outcomes, record.parts or (record,)) for record in (one, two)))
    return any(_overlap(*pair) for pair in pairs)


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
    if _corrections(first) != _corrections(other):
        return (
            "their layers were run with different corrections. Give both results to CompensateErrors instead"
        )
    if not (one.in_layers or one.in_real_time or two.in_real_time or one.has_edges):
        return None
    if first.device and other.device and chip_name(first.device) != chip_name(other.device):
        return f"they are of different devices, {first.device} and {other.device}"
    if first.layout and other.layout and tuple(first.layout) != tuple(other.layout):
        return f"they are on different physical qubits, {list(first.layout)} and {list(other.layout)}"
    return None


def _corrections(run: Record) -> dict[str, float]:
    return {label: angle for label, angle in run.process.corrections.items() if angle}


def _intended(model: Model) -> dict[str, float]:
    return {
        term: round(value, 9)
        for term, value in zip(model.terms, model.nominal.tolist(), strict=True)
        if value
    }


def _outcomes(run: Record) -> dict[bytes, dict[bytes, float]]:
    """Return the outcomes of each setting, which are the same for a run and its table in any order of rows.

    With each comes −log of the chance that other shots give just the same.
    """
    qubits = [(qubit,) for qubit in range(run.num_qubits)]
    means = np.nan_to_num(run.parities(qubits)) if run.means is None else run.means[:, None]
    settings = run.settings
    keys = np.column_stack([settings.times, settings.axes * settings.signs, settings.bases, settings.shots])
    swept = {own: _swept(own.signals) for own in set(settings.sequences)}
    read = np.where(settings.bases > 0, means, 1.0)
    surprises = np.log((np.pi * settings.shots * (1 - read**2).max(axis=1)).clip(1)) / 2
    found: dict[bytes, dict[bytes, float]] = defaultdict(dict)
    for key, own, row, surprise in zip(
        keys.astype(np.float32) + 0, settings.sequences, means.astype(np.float32) + 0, surprises, strict=True
    ):
        found[key.tobytes() + swept[own]][row.tobytes()] = surprise
    return dict(found)


def _swept(signals: Signals) -> bytes:
    """Tell programmes apart, but not by the rounding of a file or of another unit."""
    parts = ((s.times, s.values) if isinstance(s, Waveform) else (s,) for _, s in signals)
    return b"".join((np.asarray(each, np.float32) + 0).tobytes() for part in parts for each in part)


def _overlap(one: dict[bytes, dict[bytes, float]], two: dict[bytes, dict[bytes, float]]) -> bool:
    """Tell whether all settings that two runs have in common gave the same, and that can be no chance."""
    surprise = 0.0
    for key in one.keys() & two.keys():
        if not (same := one[key].keys() & two[key].keys()):
            return False
        surprise += max(one[key][row] for row in same)
    return one == two or surprise > _NO_CHANCE
