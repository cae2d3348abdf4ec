"""A signal in time: linear between its samples."""

from __future__ import annotations

import hashlib
from collections.abc import Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .limits import MAX_SAMPLES, check_limit
from .numbers import plain

Floats = NDArray[np.float64]

ROUNDING = 1e-6
"""The share of a time by which a waveform may end before it, since files hold rounded numbers."""


class BadSample(ValueError):
    """One sample of a waveform is at fault. `problem` completes a sentence about its time."""

    def __init__(self, index: int, time: float, problem: str) -> None:
        super().__init__(f"sample {index} has the time {time:g}, which {problem}")
        self.index, self.problem = index, problem


@dataclass(frozen=True, eq=False, repr=False)
class Waveform:
    """Call it with times for its values. Two samples at one time are a jump. The last value holds on."""

    times: Floats
    values: Floats

    def __post_init__(self) -> None:
        times, values = (np.array(each, dtype=float) + 0.0 for each in (self.times, self.values))
        if times.ndim != 1 or times.shape != values.shape or len(times) < 2:
            raise ValueError(
                f"it needs two or more times, and a value for each. Got {times.size} and {values.size}"
            )
        check_limit(len(times), MAX_SAMPLES, "samples in one waveform")
        for faulty, problem in (
            (~np.isfinite(times + values), "is not finite, or has a value that is not finite"),
            (np.diff(times, prepend=-np.inf) < 0, "is earlier than the one before it. Sort the samples"),
            (
                np.append([False] * 2, times[2:] == times[:-2]),
                "appears three times. A jump needs only two samples",
            ),
            (times[:1] > ROUNDING * times[-1], "is the first. A waveform must start at time 0"),
        ):
            if faulty.any():
                raise BadSample(int(faulty.argmax()), times[faulty.argmax()], problem)
        times.setflags(write=False)
        values.setflags(write=False)
        vars(self).update(times=times, values=values)

    @staticmethod
    def of(samples: Any, owner: str) -> Waveform:
        """Return the waveform of a user's pair (times, values). `owner` opens the message of an error."""
        if isinstance(samples, Waveform):
            return samples
        if isinstance(samples, str) or not isinstance(samples, Sized) or len(samples) != 2:
            raise TypeError(f"{owner} must be a pair (times, values). Got {type(samples).__name__}.")
        try:
            for each in samples:  # type: ignore[attr-defined]
                check_limit(len(each), MAX_SAMPLES, "samples in one waveform")
            if any(map(np.iscomplexobj, samples)):  # type: ignore[call-overload]
                raise ValueError("it is complex. Give its two quadratures as two signals")
            return Waveform(*map(plain, samples))  # type: ignore[call-overload]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{owner} is not a valid waveform: {str(error).rstrip('.')}.") from None

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.values).max())

    def covers(self, time: float) -> bool:
        return time <= self.end * (1 + ROUNDING)

    def __call__(self, times: ArrayLike) -> Any:
        return np.interp(np.asarray(times, dtype=float), self.times, self.values)

    def integrals(self, times: ArrayLike) -> Floats:
        """Return ∫s, ∫ts and ∫s² from the first sample to each time, as three rows."""
        times = np.asarray(times, dtype=float)
        last = (np.searchsorted(self.times, times, side="right") - 1).clip(0)
        return self._sums[:, last] + _pieces(self.times[last], times, self.values[last], self(times))

    def means(self, starts: ArrayLike, stops: ArrayLike) -> Floats:
        """Return the mean over each of some intervals, none of them empty."""
        return np.asarray((self.integrals(stops)[0] - self.integrals(starts)[0]) / np.subtract(stops, starts))

    @cached_property
    def _sums(self) -> Floats:
        pieces = _pieces(self.times[:-1], self.times[1:], self.values[:-1], self.values[1:])
        return np.pad(pieces.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.times.tobytes() + self.values.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Waveform) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<Waveform {self.digest[:12]}: {len(self.times):,} samples up to {self.end:.4g}>"

    def to_plain(self) -> dict[str, list[float]]:
        """Return JSON data."""
        return {"times": self.times.tolist(), "values": self.values.tolist()}

    @staticmethod
    def from_plain(data: Any) -> Waveform:
        """Undo `to_plain`."""
        return Waveform(data["times"], data["values"])


Level = float | Waveform
"""What a signal does in one circuit."""

Signals = tuple[tuple[str, Level], ...]
"""Each signal's name, in sorted order, with its level."""


def peak_of(level: Level) -> float:
    return level.peak if isinstance(level, Waveform) else abs(level)


def as_waveform(level: Level) -> Waveform:
    """Return a constant as a waveform of no length, whose value holds on."""
    return level if isinstance(level, Waveform) else Waveform(np.zeros(2), np.full(2, level))


def value_at(level: Level, times: ArrayLike) -> Any:
    return level(times) if isinstance(level, Waveform) else np.full(np.shape(times), level)


def _pieces(starts: Floats, stops: Floats, first: Floats, last: Floats) -> Floats:
    """Return the three integrals over straight pieces."""
    moment = (starts * (2 * first + last) + stops * (first + 2 * last)) / 6
    return np.asarray(
        (stops - starts) * np.array([(first + last) / 2, moment, (first**2 + first * last + last**2) / 3])
    )
