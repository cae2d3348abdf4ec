"""The values and waveforms that a user gives a fitted model's signals, for a prediction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .model import Model
from .numbers import plain
from .waveform import ROUNDING, Level, Signals, Waveform


def asked_signals(
    model: Model, flat: Model, given: Mapping[str, Any] | None, times: ArrayLike, *, needed: bool
) -> Signals:
    """Check the signals of a prediction up to some times. If they are `needed`, none may be left out."""
    if not isinstance(given := {} if given is None else given, Mapping):
        raise TypeError(
            f"`signals` must map each signal's name to a number or to (times, values). Got {given!r}."
        )
    known = [signal.name for signal in model.signals]
    if unknown := [name for name in given if name not in known]:
        raise ValueError(f"The model has no signal {unknown[0]!r}. It has {', '.join(known) or 'none'}.")
    if lacking := [
        each.name for each in model.signals if needed and not each.shape and each.name not in given
    ]:
        raise ValueError(
            f"The prediction depends on the signal {lacking[0]!r}. Give signals={{{lacking[0]!r}: value}}."
        )
    levels = {name: _level(plain(value), name) for name, value in given.items()}
    end = longest_known(flat, levels)
    if (longest := np.max(times, initial=0.0)) > end * (1 + ROUNDING):
        raise ValueError(f"The time {longest:g} lies past the last knot or the end of a waveform, {end:g}.")
    return tuple(sorted(levels.items()))


def longest_known(flat: Model, signals: Mapping[str, Any]) -> float:
    """Return the time at which the first waveform or the knots end, with these signals in place of shapes."""
    levels = [_level(plain(value), name) for name, value in signals.items()]
    levels += [each.shape for each in set(flat.channels) if each and each.shape and each.name not in signals]
    return min((each.end for each in levels if isinstance(each, Waveform)), default=np.inf)


def _level(value: Any, name: str) -> Level:
    if not isinstance(value, (int, float)):
        return Waveform.of(value, f"The signal {name!r}, if it is not a number,")
    if not np.isfinite(value):
        raise ValueError(f"The signal {name!r} must be finite. Got {value}.")
    return float(value)
