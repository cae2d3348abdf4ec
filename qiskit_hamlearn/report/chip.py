"""An idle device's result in the units of a laboratory, by physical qubit and edge."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..exports.devices import check_same_device
from ..exports.figures import lifetimes
from ..exports.learned import seconds_in
from ..model.devices import Calibration, calibration
from ..primitive.result import LearningResult
from .terms import KHZ, physical_qubits

Edge = tuple[int, int]
_Z = 3


class Value(NamedTuple):
    """A learned value, its standard error, and the backend's own figure. NaN stands for unknown."""

    learned: float = math.nan
    std: float = math.nan
    calibrated: float = math.nan

    @property
    def difference(self) -> float:
        return self.learned - self.calibrated

    @property
    def score(self) -> float:
        """The difference in standard errors."""
        return self.difference / self.std if self.std > 0 else math.nan


@dataclass(frozen=True, eq=False)
class Chip:
    """What was learned of a device. Each dict of values has every qubit with a Z term.

    Attributes:
        zz: In kHz: 4θ/2π, the shift of one qubit's frequency when the other is excited.
        detuning: In kHz: a qubit's frequency (E₁ − E₀)/h in the drive's frame, its neighbours in |0⟩.
        t1: In µs.
        t2: In µs. Where the run had echoes, it is theirs.
        readout: In percent, the mean chance of a misreading.
        fit: Each qubit's χ² per degree of freedom.
        dead: Why each dead one among the chosen qubits was left out.
        t2_ramsey: In µs: when a Ramsey curve's envelope, without its beat, falls to 1/e.
        parity: In kHz: the ν by which charge parity moves the frequency up or down in each shot.
        thermal: In percent, the population of |1⟩ after a long wait. These three are empty if not fitted.
        marked, marked_edges: Why the values of a qubit or an edge are in doubt.
    """

    name: str
    zz: dict[Edge, Value]
    detuning: dict[int, Value]
    t1: dict[int, Value]
    t2: dict[int, Value]
    readout: dict[int, Value]
    fit: dict[int, Value]
    dead: dict[int, str]
    t2_ramsey: dict[int, Value] = field(default_factory=dict)
    parity: dict[int, Value] = field(default_factory=dict)
    thermal: dict[int, Value] = field(default_factory=dict)
    marked: dict[int, str] = field(default_factory=dict)
    marked_edges: dict[Edge, str] = field(default_factory=dict)


def chip_of(result: LearningResult, backend: Any = None) -> Chip:
    """Convert a result in real time, and set the backend's calibration beside it, if one is given."""
    if seconds_in(result.metadata["time_unit"]) is None:
        raise ValueError("A device map needs a result in seconds, such as that of an IdleEvolution.")
    check_same_device(result, getattr(backend, "name", None))
    physical, data = physical_qubits(result), result.data
    own = _no_calibration(max(physical) + 1) if backend is None else calibration(backend)
    if max(physical) >= len(own.t1):
        raise ValueError(f"The result has a qubit {max(physical)}, which {backend.name} does not have.")
    diagonal = {
        support: term
        for term, (support, factors) in enumerate(
            zip(result.model.supports, result.model.factors, strict=True)
        )
        if all(letter == _Z for _, letter in factors)
    }
    zz = {}
    for support, term in diagonal.items():
        if len(support) == 2:
            low, high = sorted(physical[qubit] for qubit in support)
            zz[low, high] = _value(data.coeffs[term], data.stds[term], 4 * KHZ / _seconds(result))._replace(
                calibrated=own.zz.get((low, high), math.nan) / 1e3
            )
    live = {physical[support[0]]: support[0] for support in diagonal if len(support) == 1}
    times = {p: [_value(*own, 1e6) for own in lifetimes(result, qubit)] for p, qubit in live.items()}
    return Chip(
        name=result.record.device or "" if backend is None else backend.name,
        zz=zz,
        detuning={p: _detuning(result, qubit, set(diagonal.values())) for p, qubit in live.items()},
        t1={p: times[p][0]._replace(calibrated=1e6 * own.t1[p]) for p in live},
        t2={p: times[p][1]._replace(calibrated=1e6 * own.t2[p]) for p in live},
        readout={p: _readout(result, q)._replace(calibrated=100 * own.readout[p]) for p, q in live.items()},
        fit={p: Value(data.qubit_chi2[q]) if len(data.qubit_chi2) else Value() for p, q in live.items()},
        dead={p: reason for p, reason in own.dead.items() if p in physical and p not in live},
        t2_ramsey={p: _lifetime(result, "t2_ramsey", q) for p, q in live.items() if "slow_noise" in data},
        parity={
            p: _field(result, "parity", q, 1e-3 / _seconds(result))
            for p, q in live.items()
            if "parity" in data
        },
        thermal={p: _thermal(result, q) for p, q in live.items() if "excitation" in data},
        marked={physical[q]: why for q, why in getattr(data, "marked_qubits", {}).items()},
        marked_edges={
            (min(physical[a], physical[b]), max(physical[a], physical[b])): why
            for (a, b), why in getattr(data, "marked_edges", {}).items()
        },
    )


def _seconds(result: LearningResult) -> float:
    return seconds_in(result.metadata["time_unit"]) or 1.0


def _no_calibration(width: int) -> Calibration:
    unknown = np.full(width, math.nan)
    return Calibration({}, unknown, unknown, unknown, {})


def _field(result: LearningResult, name: str, qubit: int, scale: float) -> Value:
    return _value(result.data[name][qubit], result.data[f"{name}_stds"][qubit], scale)


def _lifetime(result: LearningResult, name: str, qubit: int) -> Value:
    """A rate that is not clearly above 0 allows any long lifetime."""
    value = _field(result, name, qubit, 1e6 * _seconds(result))
    return value if value.learned > 2 * value.std else Value()


def _thermal(result: LearningResult, qubit: int) -> Value:
    """The population is γ↑ T1."""
    return _field(
        result, "excitation", qubit, 1e-4 * _lifetime(result, "t1", qubit).learned / _seconds(result)
    )


def _value(value: float, std: float, scale: float) -> Value:
    return Value(float(scale * value), float(abs(scale) * std)) if math.isfinite(std) else Value()


def _detuning(result: LearningResult, qubit: int, diagonal: set[int]) -> Value:
    """With its neighbours in |0⟩ a qubit feels (θ_Z + Σ θ_ZZ) Z, which splits its levels by twice that."""
    terms = [term for term in result.model.terms_on[qubit] if term in diagonal]
    if not np.isfinite(result.data.stds[terms]).all():
        return Value()
    variance = result.data.covariance[terms][:, terms].sum()
    return _value(result.data.coeffs[terms].sum(), math.sqrt(max(variance, 0)), -2 * KHZ / _seconds(result))


def _readout(result: LearningResult, qubit: int) -> Value:
    if not len(result.data.readout):
        return Value()
    return _value(result.data.readout[qubit].mean(), result.data.readout_stds[qubit].mean(), 100)
