"""Whether a record says what each of a model's signals did."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import TypeVar

from ..experiment.control import has_echoes
from ..experiment.estimate import listing
from ..model.flat import flattened
from ..model.model import Model, is_driven
from ..model.waveform import Waveform, peak_of
from .data import RecordData

Run = TypeVar("Run", bound=RecordData)


def disputed_shapes(runs: Sequence[RecordData]) -> set[str]:
    """Return the signals that the runs' own models do not all give the same shape."""
    shapes = {(signal.name, signal.shape) for run in runs if run.model for signal in run.model.signals}
    names = [name for name, _ in shapes]
    return {name for name in names if names.count(name) > 1}


def with_own_shapes(run: Run, names: Container[str]) -> Run:
    """Write the shapes that a run was planned with into its circuits, where they outrank any model's."""
    signals = run.model.signals if run.model else ()
    if not (shapes := {each.name: each.shape for each in signals if each.shape and each.name in names}):
        return run
    settings, sequences = run.settings, run.settings.sequences.copy()
    played = {
        own: replace(own, signals=tuple(sorted({**shapes, **dict(own.signals)}.items())))
        for own in set(sequences)
    }
    for row in settings.times.nonzero()[0]:
        sequences[row] = played[sequences[row]]
    return replace(run, settings=replace(settings, sequences=sequences))


def check_played(waveforms: object, records: Sequence[RecordData]) -> None:
    """Refuse waveforms that no run could take, since each came with its own circuits."""
    if waveforms is not None and all(
        run.protocol and not run.process.imported for each in records for run in each.parts or (each,)
    ):
        raise ValueError(
            "A planned run already records its signals, so the waveforms would have no effect. Leave them "
            "out."
        )


def largest_signals(record: RecordData) -> dict[str, float]:
    """Return the largest size of each signal in all of a record's runs."""
    peaks: dict[str, float] = {}
    for run in record.parts or (record,):
        for name, level in (pair for sequence in set(run.settings.sequences) for pair in sequence.signals):
            peaks[name] = max(peak_of(level), peaks.get(name, 0.0))
    return peaks


def flat_for(record: RecordData, model: Model) -> Model:
    """Return the flat model, with each signal scaled by its largest value in all runs."""
    for run in record.parts or (record,):
        _check(run, model)
    peaks = largest_signals(record)
    larger = any(peaks.get(signal.name, 0.0) > signal.peak for signal in model.signals)
    return flattened(model, peaks if larger else None)


def _check(run: RecordData, model: Model) -> None:
    if not is_driven(model) and not any(sequence.signals for sequence in set(run.settings.sequences)):
        return
    if model._knots and run.process.in_real_time and has_echoes(run.settings):
        raise ValueError(
            "This run contains an idle device's echoes, whose fit needs one constant Hamiltonian. To learn "
            "knots, take a new run with this model, which is then planned with plain delays."
        )
    bodies = [body for body in run.settings[run.settings.shots > 0].bodies()[0] if body.time]
    levels = [dict(body.sequence.signals) for body in bodies]
    for name in {name for own in levels for name in own} - {signal.name for signal in model.signals}:
        if len(seen := {own.get(name) for own in levels}) > 1 or isinstance(seen.pop(), Waveform):
            raise ValueError(
                f"The signal {name!r} changes within these data, but the model has no signal of that name. "
                f"Give it signals=[Signal({name!r}, terms)]."
            )
    for body, own in zip(bodies, levels, strict=True):
        time = body.time / body.sequence.repeats
        if lacking := [each.name for each in model.signals if not each.shape and each.name not in own]:
            raise ValueError(
                f"The data do not give the values of the signal {listing(map(repr, lacking))}. Give the "
                "table a column of that name, or a column 'waveform' and `waveforms=`, or give the Signal a "
                "shape."
            )
        for signal in model.signals:
            if isinstance(level := own.get(signal.name, signal.shape), Waveform) and not level.covers(time):
                raise ValueError(
                    f"The data have the time {time:g}, but the shape of {signal.name!r} ends at "
                    f"{level.end:g}. Lengthen it, or leave the late data out with `max_time`."
                )
        if model._knots and not model._knots.hats()[0].covers(time):
            raise ValueError(
                f"The data reach the time {max(each.time / each.sequence.repeats for each in bodies):g}, "
                f"past the last knot, {model._knots.times[-1]:g}. Add a knot, or leave the late data out "
                "with `max_time`."
            )
