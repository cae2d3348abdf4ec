"""The figures that a provider's calibration states too: lifetimes, readout errors and gate errors."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..theory.gates.incoherent import AVERAGE_PER_PROCESS
from .known import known_layer
from .learned import Learned, layout_of, rated_jumps, seconds_in
from .noise_map import twirled_jumps
from .trotter import pair_errors


class Figure(NamedTuple):
    """A value and its standard error, which is infinite where the value is undetermined."""

    value: float = math.nan
    std: float = math.inf


def lifetimes(result: Learned, qubit: int) -> tuple[Figure, Figure]:
    """Return T1 and T2 of one of the model's qubits, in seconds.

    A rate that is not clearly above 0 allows any long lifetime.
    """
    data, unit = result.data, seconds_in(result.metadata["time_unit"]) or 1.0
    if "t1" in data:
        times = [Figure(unit * data[key][qubit], unit * data[f"{key}_stds"][qubit]) for key in ("t1", "t2")]
    else:
        rates = {
            d.name: (rate / unit, std / unit) for d, rate, std in rated_jumps(result) if d.qubits == (qubit,)
        }
        (down, down_std), (phase, phase_std) = (
            rates.get(n, (0, math.inf)) for n in ("relaxation", "dephasing")
        )
        # The two rates are anticorrelated, so adding their variances errs on the safe side.
        both = (down, down_std), (phase + down / 2, math.hypot(phase_std, down_std / 2))
        times = [Figure(1 / rate, std / rate**2) if rate > 0 else Figure() for rate, std in both]
    t1, t2 = (each if each.value > 2 * each.std else Figure() for each in times)
    return t1, t2


def readout_errors(results: Sequence[Learned]) -> dict[int, tuple[tuple[float, float], float]]:
    """Return each physical qubit's P(read 1 | 0) and P(read 0 | 1), with their mean standard error."""
    return {
        qubit: (tuple(np.clip(errors, 0, 1).tolist()), float(stds.mean()))
        for result in results
        for qubit, errors, stds in zip(
            layout_of(result), result.data.readout, result.data.readout_stds, strict=False
        )
        if np.isfinite(stds).all() and errors.any()
    }


def layer_gate_errors(result: Learned) -> dict[tuple[int, ...], Figure]:
    """Return the average infidelity of each of a layer's gates, uncorrected, as benchmarking would find it.

    It holds the noise on the gate's qubits and the significant coherent errors between those two.
    """
    layer, fitted = known_layer(result), pair_errors(result)
    pair_of = {qubit: pair for pair in layer.pairs for qubit in pair}
    rates = dict.fromkeys(layer.pairs, 0.0)
    for term, rate in twirled_jumps(result):
        for pair in {pair_of[qubit] for qubit in term.qubits if qubit in pair_of}:
            rates[pair] += max(rate, 0.0)
    coherent = dict.fromkeys(layer.pairs, 0.0)
    for term, error in layer.errors.items():
        if (pair := pair_of.get(term.qubits[0], ())) and set(pair).issuperset(term.qubits):
            coherent[pair] += math.sin(error.cancelled) ** 2
    stds, errors = _noise_stds(result, pair_of), {}
    for pair in sorted(layer.pairs):
        # Up to second order, the rates act as a depolarising channel would.
        noise = -0.75 * math.expm1(-AVERAGE_PER_PROCESS * rates[pair] / 0.75)
        value, std = fitted.get(pair, (noise, stds.get(pair, math.inf)))
        errors[pair] = Figure(value + AVERAGE_PER_PROCESS * coherent[pair], std)
    return errors


def _noise_stds(result: Learned, pair_of: dict[int, tuple[int, ...]]) -> dict[tuple[int, ...], float]:
    """The infidelity is 3/4 of the mean decay rate, and the rates' errors are taken to go together."""
    layout, data = layout_of(result), result.data
    if len(getattr(data, "decay_paulis", ())):
        supports = [{layout[int(q)] for q in re.findall(r"\d+", name)} for name in data.decay_paulis]
        listed = list(zip(supports, data.decay_rate_stds, strict=True))
    else:
        listed = [({layout[q] for q in d.qubits}, std) for d, _, std in rated_jumps(result)]
    stds: dict[tuple[int, ...], list[float]] = {}
    for qubits, std in listed:
        if (pair := pair_of.get(min(qubits), ())) and qubits <= set(pair):
            stds.setdefault(pair, []).append(std)
    if len(getattr(data, "decay_paulis", ())):
        return {pair: 0.75 * float(np.mean(own)) for pair, own in stds.items()}
    return {pair: AVERAGE_PER_PROCESS * math.hypot(*own) for pair, own in stds.items()}
