"""`--signal`: the terms that a table's column or its waveforms multiply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qiskit_hamlearn import Model, Signal

from ..model.model import revised
from .options import parse_positive


class Driven(NamedTuple):
    """One flag NAME=TERMS, or NAME=TERMS:BOUND with the bound for a signal of 1."""

    name: str
    terms: str
    bound: float | None

    @staticmethod
    def parse(text: str) -> Driven:
        name, _, rest = (part.strip() for part in text.partition("="))
        terms, _, last = rest.rpartition(":")
        try:
            float(last)
        except ValueError:  # A file's name may hold a colon too.
            terms, last = rest, ""
        if not name or not terms:
            raise ValueError(f"--signal takes a name and its terms, as in flux=Z or amp=IX,ZX. Got {text!r}.")
        return Driven(name, terms, parse_positive(last) if last else None)


def with_signals(
    model: Model, named: Sequence[tuple[Driven, list[str]]], bound: float, peaks: Mapping[str, float]
) -> Model:
    """Return the model with these signals, in place of its own of the same names.

    One with no bound of its own has `bound` at its largest value in the data.
    """
    signals = {signal.name: signal for signal in model.signals}
    for flag, terms in named:
        old = signals.get(flag.name)
        peak = peaks.get(flag.name) or (old and old.peak) or 1.0
        own = Model(terms, bound=flag.bound or bound / peak, num_qubits=model.num_qubits)
        signals[flag.name] = old.of(own) if old else Signal(flag.name, own)
    return revised(model, signals=signals.values()) if named else model
