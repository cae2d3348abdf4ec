"""What makes a Hamiltonian change: known signals, and the knots of shapes that nobody knows."""

from __future__ import annotations

import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .limits import MAX_SIGNAL_VALUES, check_limit
from .numbers import plain
from .waveform import Level, Waveform
from .words import counted

GAIN_BOUND = 0.2
"""How far from 1 the ready-made models allow a signal's gain to lie."""

# A table's own columns, and the first argument of a function of time.
_TAKEN = (
    "t",
    "time",
    "beta",
    "prep",
    "basis",
    "axes",
    "observable",
    "outcome",
    "count",
    "expectation",
    "shots",
)
_TAKEN_TOO = ("std", "qubit", "waveform", "setting", "batch", "hamlearn", "steps")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Signal:
    """A known quantity s(t), such as a drive's amplitude, with the unknown terms H_s that it multiplies.

    H(t) = H₀ + Σ s(t) H_s

    Give it to a `Model` in `signals=`. The same Pauli may appear in H₀ and in several signals. Only
    `method="fit"` takes signals, and only for an evolution in time. With neither `shape` nor `values`, the
    signal comes from recorded data: a table's column of its name, or the `waveforms` of `analyze`.

    The learner passes the signal to the evolution by its name:

    - A function `f(t, **signals)` gets it as a keyword. A swept signal is a number. A shape is a function of
      time, with its samples as `.times` and `.values`, and a function that knows the shape need not take it.
    - A circuit gets it as a further `Parameter`. That takes one value, so it serves for sweeps only.
    - A `LayerEvolution` gets it as an unbound `Parameter`. Under a shape, copy n of the layer gets the mean
      from time n to n + 1.
    - A `TrotterEvolution` takes the name in its own `signals=`.
    - A `Drive` takes the name as its amplitude or its detuning.

    If a circuit rotates about the same Pauli in several places, a signal must scale all of them alike. A
    `precision` applies to each coefficient at its signal's largest value. Control, the echoes of an idle
    device and the plan for a layer's noise need a constant Hamiltonian, so with signals the plan uses plain
    circuits, and its notes say so.

    Runs with different values or shapes can be fitted together. If planned runs differ in a signal's shape,
    or the model gives it none, each run keeps its own. Otherwise the model's shape applies, so that you can
    try another shape on the same shots.

    Args:
        name: The signal's name, which must be a Python identifier and not a column of a table, such as
            `time`.
        model: A `Model` of H_s, with its bounds, nominal values and ties, all for a signal of 1.
        shape: A waveform `(times, values)` that every circuit plays from 0 up to its own time. It starts at
            time 0 and is linear between its samples, and two samples at one time make a jump. No circuit runs
            past its end.
        values: The constant values of a sweep. Each circuit uses one, and the planner chooses among them.

    Example:
        >>> from qiskit_hamlearn import Model, Signal
        >>> drive = Signal("amplitude", Model(["IX", "ZX"], bound=20), values=[0.1, 0.2, 0.3])
        >>> Model(["ZZ", "IZ"], bound=1, signals=[drive])
        <Model: 2 terms and the signal amplitude on 2 qubits, bound 1>
    """

    name: str
    model: Any
    shape: Waveform | None
    values: tuple[float, ...] | None

    def __init__(self, name: str, model: Any, *, shape: Any = None, values: ArrayLike | None = None) -> None:
        if (
            not isinstance(name, str)
            or not (name.isidentifier() and len(name) <= 64)
            or keyword.iskeyword(name)
        ):
            raise ValueError(
                f"A signal's name must be a word of letters, digits and underscores. Got {name!r}."
            )
        if name.lower() in _TAKEN + _TAKEN_TOO:
            raise ValueError(f"A signal cannot be named {name!r}, which has a meaning of its own in a table.")
        if not hasattr(model, "parameter_of"):
            raise TypeError(
                f"The signal {name!r} takes a Model, such as Model(['X'], bound=1). Got {model!r}."
            )
        if shape is not None and values is not None:
            raise ValueError(f"The signal {name!r} has both a shape and values. Give one of them.")
        vars(self).update(
            name=name,
            model=model,
            shape=None if shape is None else Waveform.of(shape, f"The shape of {name!r}"),
            values=None if values is None else _checked_values(values, name),
        )

    def of(self, model: Any) -> Signal:
        """Return the same signal on another model."""
        return Signal(self.name, model, shape=self.shape, values=self.values)

    @property
    def peak(self) -> float:
        """The largest size that it is known to take, or 0."""
        return self.shape.peak if self.shape else max(map(abs, self.values or (0.0,)))

    def __repr__(self) -> str:
        kind = f"{len(self.values)} values" if self.values else self.shape or "from the data"
        return f"<Signal {self.name}: {counted(self.model.num_terms, 'term')}, {kind}>"


class Knots(NamedTuple):
    """The coefficients of some `terms`, by their index, are unknown at these `times` and linear between."""

    times: tuple[float, ...]
    terms: tuple[int, ...]

    def hats(self) -> list[Waveform]:
        """Return for each knot the waveform that is 1 there, and 0 at the others."""
        times = np.unique([0.0, *self.times])
        return [Waveform(times, np.interp(times, self.times, row)) for row in np.eye(len(self.times))]


@dataclass(frozen=True)
class Channel:
    """What multiplies some terms of a flat model: a signal over its `scale`, so that it stays within ±1.

    Attributes:
        name: Of the signal, or "" for a shape of the model's own.
        label: Follows a term's name in messages.
        knot: The time at which a hat function peaks.
        presence: The mean share of the time in which its terms act.
    """

    name: str
    label: str
    scale: float = 1.0
    shape: Waveform | None = None
    values: tuple[float, ...] | None = None
    knot: float | None = None
    presence: float = 1.0

    def level(self, signals: Mapping[str, Level]) -> Level:
        """Return the unscaled signal of a circuit with these. At time 0 it may have none."""
        return signals.get(self.name, self.shape or 0.0)


def _checked_values(values: ArrayLike, name: str) -> tuple[float, ...]:
    array = np.asarray(plain(list(values) if isinstance(values, range) else values))
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all() or not array.any():
        raise ValueError(
            f"The values of {name!r} must be a list of finite real numbers, not all 0. Got {values!r}."
        )
    check_limit(len(array), MAX_SIGNAL_VALUES, f"values of {name!r}")
    return tuple(np.unique(array + 0.0).tolist())
