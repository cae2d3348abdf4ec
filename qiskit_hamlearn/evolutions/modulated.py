"""The coefficients of a simulated Hamiltonian, where some of its parts follow signals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.operators import as_hamiltonian
from ..model.waveform import Level, Waveform, peak_of
from .splitting import Term

Coefficients = dict[Term, float]

_SAMPLES = 4097  # of a function of time, in one circuit


class Part(NamedTuple):
    """An operator, and its own `shape` if the model's signal of its name is not what multiplies it."""

    coefficients: Coefficients
    shape: Waveform | Callable[[float], float] | None


def coefficients_of(operator: Any, width: int | None = None) -> tuple[Coefficients, int]:
    """Return an operator's terms, and its width."""
    hamiltonian = as_hamiltonian(operator)
    if width not in (None, hamiltonian.num_qubits):
        raise ValueError(f"A signal's operator spans {hamiltonian.num_qubits} qubits, but H spans {width}.")
    terms = hamiltonian.to_sparse_list()
    found = {Term(word, tuple(map(int, qubits))): float(value.real) for word, qubits, value in terms if word}
    return found, hamiltonian.num_qubits


def parts_of(signals: Mapping[str, Any] | None, width: int) -> dict[str, Part]:
    """Read the argument `signals` of `TrotterEvolution`."""
    if not isinstance(signals := {} if signals is None else signals, Mapping):
        raise TypeError(
            f"`signals` must map each name to an operator, or to (operator, shape). Got {signals!r}."
        )
    parts = {}
    for name, given in signals.items():
        operator, shape = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
        if shape is not None and not callable(shape):
            shape = Waveform.of(shape, f"The shape of {name!r}, if it is not a function,")
        parts[name] = Part(coefficients_of(operator, width)[0], shape)
    return parts


@dataclass(frozen=True, eq=False)
class Course:
    """H(t) over one circuit: constant coefficients, and parts that each follow a level."""

    constant: Coefficients
    parts: Sequence[tuple[Coefficients, Level]]
    time: float

    @staticmethod
    def of(
        constant: Coefficients, parts: Mapping[str, Part], levels: Mapping[str, Level], time: float
    ) -> Course:
        found = []
        for name, (coefficients, shape) in parts.items():
            if shape is None and name not in levels:
                raise ValueError(f"The signal {name!r} has no value yet. A learner sets it from its model.")
            if not (shape is None or isinstance(shape, Waveform)):
                times = np.linspace(0.0, abs(time) or 1e-300, _SAMPLES)
                shape = Waveform.of((times, [shape(t) for t in times.tolist()]), f"The function of {name!r}")
            if isinstance(level := shape or levels[name], Waveform) and not level.covers(time):
                raise ValueError(f"The shape of {name!r} ends at {level.end:g}, before the time {time:g}.")
            found.append((coefficients, level))
        return Course(constant, found, abs(time))

    def sizes(self) -> Coefficients:
        """Return the largest that each coefficient can be."""
        sizes = {term: abs(value) for term, value in self.constant.items()}
        for coefficients, level in self.parts:
            for term, value in coefficients.items():
                sizes[term] = sizes.get(term, 0.0) + abs(value) * peak_of(level)
        return sizes

    def frequency(self) -> float:
        """Return that of a sine which rises and falls as much as the busiest waveform."""
        frequencies = [0.0]
        for _, level in self.parts:
            if isinstance(level, Waveform) and level.peak and self.time:
                values = np.append(level.values[level.times < self.time], level(self.time))
                frequencies.append(np.pi / 2 * np.abs(np.diff(values)).sum() / level.peak / self.time)
        return float(max(frequencies))

    def integrals(self, terms: Sequence[Term], start: float, length: float) -> Coefficients:
        """Return each term's coefficient, integrated from `start` on."""
        totals = {term: self.constant.get(term, 0.0) * length for term in terms}
        for coefficients, level in self.parts:
            area = (
                np.diff(level.integrals([start, start + length])[0])[0]
                if isinstance(level, Waveform)
                else level * length
            )
            for term in totals.keys() & coefficients.keys():
                totals[term] += float(area) * coefficients[term]
        return totals
