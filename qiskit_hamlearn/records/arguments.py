"""What the user knows of recorded data and they do not say: the arguments of `analyze`."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..experiment.estimate import listing
from ..experiment.process import Process
from ..experiment.units import EXPONENTS, all_converted, check_unit
from ..model.dissipators import Dissipator
from ..model.flat import flattened
from ..model.model import Model, candidates_of, made_for, origin_of, revised, with_candidates
from ..model.numbers import plain
from ..model.paulis import short_name
from ..model.signal import Signal
from ..model.waveform import Waveform
from .data import merged
from .record import Record, load_record
from .signals import flat_for, with_own_shapes
from .tables.read import read_table
from .tables.waveforms import Waveforms, waveform_in_unit

# Times that were typed or converted may miss a limit, or a whole number of layers, by this share.
_ROUNDING = 1e-9


def record_for(
    source: Any,
    model: Model | None,
    *,
    evolution: Any = None,
    readout: ArrayLike | None = None,
    max_time: float | None = None,
    time_unit: str | None = None,
    waveforms: Waveforms | None = None,
) -> Record:
    """Load the data, and apply the arguments that `analyze` describes. `evolution` is an `Evolution`."""
    max_time, readout = plain(max_time), plain(readout)
    unit = None if time_unit is None else check_unit(time_unit)
    errors = None if readout is None else _checked_readout(readout)
    if max_time is not None and (
        isinstance(max_time, bool) or not isinstance(max_time, (int, float)) or not max_time > 0
    ):
        raise ValueError(f"`max_time` must be a positive number. Got {max_time!r}.")
    options: dict[str, Any] = {
        "num_qubits": model.num_qubits if model else None,
        "time_unit": unit,
        "corrected": errors is not None and not errors.any(),
        "coupled": model is not None and any(len(support) > 1 for support in flattened(model).supports),
        "stepped": evolution is not None and not evolution.in_layers,
        "signals": [signal.name for signal in model.signals] if model else (),
        "waveforms": waveforms,
    }
    if isinstance(source, Record):
        record = source
    elif isinstance(source, (str, os.PathLike)):
        record = load_record(Path(source), **options)
    else:
        record = Record.of(read_table(source, **options))
    model = model or record.model
    if model is None or model.num_qubits != record.num_qubits:
        return record  # `analyze` says what is wrong.
    if record.parts:
        given: dict[str, Any] = {
            "evolution": evolution,
            "readout": readout,
            "max_time": max_time,
            "time_unit": unit,
        }
        whole = merged([record_for(part, model, **given) for part in record.parts])
        return Record.of(replace(whole, model=record.model))
    record = with_own_shapes(record, {signal.name for signal in model.signals if not signal.shape})
    if unit is not None:
        record = in_unit(record, unit)
    if max_time is not None:
        record = _until(record, float(max_time))
    if evolution is not None:
        record = _under(record, flat_for(record, model), evolution)
    return record if errors is None else replace(record, known_readout=_per_qubit(errors, record.num_qubits))


def _checked_readout(readout: ArrayLike) -> NDArray[np.float64]:
    forms = "Give one number, one for each qubit, or for each qubit a pair (P(read 1 | 0), P(read 0 | 1))."
    try:
        errors = np.array(readout, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"`readout` is {readout!r}. {forms}") from None
    if isinstance(readout, bool) or errors.shape[1:] not in ((), (2,)):
        raise ValueError(f"`readout` has shape {errors.shape}, or is not numeric. {forms}")
    if errors.ndim < 2:
        errors = np.stack([errors, errors], axis=-1)
    if (outside := errors[~((errors >= 0) & (errors <= 1))]).size:
        raise ValueError(f"`readout` contains {outside[0]}. Give probabilities, from 0 to 1.")
    if (errors.sum(axis=-1) >= 1).any():
        raise ValueError(
            "`readout` has a qubit whose two errors add up to 1 or more, which is no better than a coin. "
            "Give the errors, not the fidelities or the assignment matrix."
        )
    return errors


def _per_qubit(errors: NDArray[np.float64], num_qubits: int) -> NDArray[np.float64]:
    if errors.ndim == 2 and len(errors) != num_qubits:
        raise ValueError(
            f"`readout` is for {len(errors)} qubits, but the data have {num_qubits}. One qubit's two errors "
            "are written as [(0.01, 0.03)]."
        )
    return np.broadcast_to(errors, (num_qubits, 2)).copy()


def in_unit(record: Record, unit: str) -> Record:
    process = record.process
    if process.unit == unit or process.thermal:
        return record
    if not process.unit:
        return replace(record, process=replace(process, unit=unit)) if process.imported else record
    # A run of our own is fitted with priors, pulse edges and a model that are all in its own unit.
    if not process.imported or process.stepped or process.unit not in EXPONENTS:
        raise ValueError(
            f"This run counts its time in {process.unit!r}, and so do its model and its result. Only an "
            "imported table can be converted: leave the unit out."
        )
    times = all_converted(record.settings.times, process.unit, unit)
    sequences = {
        own: replace(
            own, signals=tuple((name, _level_in_unit(s, process.unit, unit)) for name, s in own.signals)
        )
        for own in set(record.settings.sequences)
    }
    settings = replace(
        record.settings, times=times, sequences=[sequences[s] for s in record.settings.sequences]
    )
    return replace(record, settings=settings, process=replace(process, unit=unit))


def _level_in_unit(level: Any, old: str, new: str) -> Any:
    return waveform_in_unit(level, old, new) if isinstance(level, Waveform) else level


def model_in_unit(model: Model, old: str, new: str | None) -> Model:
    """Return a model that is in one unit of time in another, if both are known."""
    if old == new or old not in EXPONENTS or new not in EXPONENTS:
        return model
    factor, ties = 10.0 ** (EXPONENTS[new] - EXPONENTS[old]), model.ties
    assert new is not None
    scaled = revised(
        model,
        signals=[
            Signal(
                s.name,
                model_in_unit(s.model, old, new),
                shape=_level_in_unit(s.shape, old, new),
                values=s.values,
            )
            for s in model.signals
        ],
        _knots=model._knots
        and model._knots._replace(times=tuple(time / factor for time in model._knots.times)),
        bound=factor * model.bounds,
        nominal=factor * model.nominal,
        ties=None
        if ties is None
        else replace(ties, bounds=factor * ties.bounds, nominal=factor * ties.nominal),
        dissipators=[
            Dissipator(each.jump, each.qubits, bound=factor * each.bound, name=each.name)
            for each in model.dissipators
        ],
    )
    sought = candidates_of(model)
    sought = sought and replace(sought, bound=factor * sought.bound)
    return with_candidates(made_for(scaled, origin_of(model)), sought)


def _under(record: Record, model: Model, evolution: Any) -> Record:
    """Return the record with the evolution's process."""
    scale = float(model.magnitudes.max())
    evolution = evolution.driven_by(model, to_run=False).bind(
        num_qubits=model.num_qubits, scale=scale, backend=evolution.backend, smooth=False
    )
    if evolution.num_qubits != record.num_qubits:
        raise ValueError(
            f"The evolution has {evolution.num_qubits} qubits, but the data have {record.num_qubits}."
        )
    own, process = record.process, Process(**evolution.process())
    if own.thermal != process.thermal:
        raise ValueError(
            "Gibbs states go with a column 'beta', and every other evolution with a column 'time'."
        )
    if record.protocol and not own.imported:
        if process.stepped and list(map(dict, process.stages)) != list(map(dict, own.stages)):
            raise ValueError(
                "This run was taken with another evolution, which its record already describes. Leave "
                "`evolution` out."
            )
        return record
    if not process.stepped:
        if any(sequence.steps for sequence in set(record.settings.sequences)):
            raise ValueError("The table gives numbers of steps, but the evolution has none. Give it `steps`.")
        return record
    terms = set(model.terms)
    lacking = list(dict.fromkeys(p for stage in process.stages for p in stage if p not in terms))
    if lacking and candidates_of(model) is None:
        raise ValueError(
            f"The evolution's gates rotate about {listing(map(short_name, lacking))}, which the model lacks. "
            "Add these terms, or take the model from models.layer."
        )
    _check_times(record, process, evolution)
    return replace(record, process=replace(process, unit=process.unit or own.unit, recorded=True))


def _check_times(record: Record, process: Process, evolution: Any) -> None:
    if process.unit and record.process.unit not in ("", process.unit):
        raise ValueError(
            f"The evolution counts time in {process.unit}s, but the table's is in {record.process.unit}. "
            "Give the number of repeats in its place."
        )
    times = np.unique(record.settings.times)
    for time, possible in zip(times, evolution.snap(times), strict=True):
        if not math.isclose(time, possible, rel_tol=_ROUNDING):
            raise ValueError(
                f"The table has the time {time:g}, which the evolution cannot run: the nearest is "
                f"{possible:g}. With a layer, time counts its repeats."
            )


def _until(record: Record, max_time: float) -> Record:
    settings = record.settings
    kept = settings.times <= max_time * (1 + _ROUNDING)
    if kept.all():
        return record
    if not settings.times[kept].any():
        first = settings.times[settings.times > 0].min()
        raise ValueError(f"max_time={max_time:g} leaves no data: the first time above 0 is {first:g}.")
    return replace(
        record,
        settings=settings[kept],
        bits=None if record.bits is None else record.bits[np.repeat(kept, settings.shots)],
        means=None if record.means is None else record.means[kept],
        # A protocol that weighs groups of settings does not hold for a part of them.
        protocol={} if (settings.groups >= 0).any() else record.protocol,
    )
