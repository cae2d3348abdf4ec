"""What a twin's device really is: its snapshot, and the flaws that no snapshot holds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import SparsePauliOp

from ...model.devices import calibration

Floats = NDArray[np.float64]

# Frequencies are in Hz. docs/how-it-works/simulators.md says which of these sizes were measured or assumed.
DETUNING_SPREAD = 5e3
_ROUGH_DETUNING = 6e3, 13e3
_PARITY, _PARITY_RANGE = 3.4e3, (0.8e3, 7e3)
_OUTLIER_SHARE, _OUTLIER_PARITY = 0.04, (30e3, 90e3)
_RAMSEY_OVER_ECHO, _RAMSEY_SPREAD, _LEAST_RAMSEY = 0.78, 0.2, 0.3
_DIFFUSION = 0.4e3 / math.sqrt(90)  # per √s
_T1_SPREAD = 0.2
_THERMAL_POPULATION = 0.005, 0.02
_FAR_ZZ = 0.1e3
_OVER_ROTATION = 3e-3, 5e-3
_GATE_ANGLE = 0.01
_READOUT_CROSSTALK = 1e-4, 1e-3
# By whether the couplers are tunable, as on Heron and Nighthawk, or fixed, as on Eagle.
_RESET_ERROR = {True: 0.002, False: 0.01}
_TYPICAL_ZZ = {True: (3e3, 14e3), False: (-30e3, -90e3)}


@dataclass(frozen=True, eq=False)
class Truth:
    """H/h = Σ detuning·n + Σ (zz + far_zz) n n′, with n = (1 − Z)/2, and the noise. Units are Hz and s.

    Attributes:
        zz, far_zz: Symmetric matrices, of neighbours and of next neighbours.
        t2: Of an echo.
        readout_error: For each qubit, P(read 1 | 0) and P(read 0 | 1).
        parity: The frequency is off by ± this, at random in each shot.
        slow_noise: The standard deviation of the frequency from shot to shot.
        diffusion: How far the frequency's random walk goes in one second.
        thermal_population: That of |1⟩ after a long wait.
        reset_error: The chance that a shot starts in |1⟩.
        over_rotation: Of each pulse, in radians.
        readout_crosstalk: What an excited qubit (row) adds to the readout errors of another (column).
        gate_angles: For each edge, the angles about ZZ, and about Z on its low and its high qubit, that
            follow its two-qubit gate.
        notes: What was made up for lack of a figure in the snapshot.
    """

    detuning: Floats
    zz: Floats
    edges: list[tuple[int, int]]
    t1: Floats
    t2: Floats
    readout_error: Floats
    far_zz: Floats
    parity: Floats
    slow_noise: Floats
    thermal_population: Floats
    reset_error: Floats
    over_rotation: Floats
    readout_crosstalk: Floats
    diffusion: float = 0.0
    notes: tuple[str, ...] = ()
    gate_angles: Mapping[tuple[int, int], tuple[float, ...]] = field(default_factory=dict)

    def hamiltonian(self) -> SparsePauliOp:
        """Return H in Paulis, in radians per second."""
        pairs = [*self.edges, *map(tuple, np.argwhere(np.triu(self.far_zz)).tolist())]
        fields = -(2 * math.pi * self.detuning) / 2
        couplings = 2 * math.pi * (self.zz + self.far_zz) / 4
        for pair in pairs:
            fields[list(pair)] -= couplings[pair]
        terms = [("Z", [qubit], value) for qubit, value in enumerate(fields)]
        terms += [("ZZ", list(pair), couplings[pair]) for pair in pairs]
        return SparsePauliOp.from_sparse_list(terms, len(fields))


def smooth_truth(backend: Any, rng: np.random.Generator) -> Truth:
    """Return the snapshot's own figures, with drawn detunings and no flaw."""
    known = calibration(backend)
    width, t1 = len(known.t1), _filled(known.t1)
    each, pairs = np.zeros(width), np.zeros((width, width))
    return Truth(
        detuning=rng.normal(0, DETUNING_SPREAD, width),
        zz=_symmetric(list(known.zz), np.nan_to_num(list(known.zz.values())), width),
        edges=list(known.zz),
        t1=t1,
        t2=np.minimum(_filled(known.t2), 2 * t1),
        readout_error=_readout_errors(backend, known.readout),
        far_zz=pairs,
        parity=each,
        slow_noise=each,
        thermal_population=each,
        reset_error=each,
        over_rotation=each,
        readout_crosstalk=pairs,
    )


def rough_truth(backend: Any, rng: np.random.Generator) -> Truth:
    """Return the snapshot with the flaws of a real chip."""
    smooth = smooth_truth(backend, rng)
    width, edges = len(smooth.t1), smooth.edges
    tunable = "cz" in backend.operation_names

    def signed(low: float, high: float) -> Floats:
        return np.asarray(rng.choice([-1, 1], width) * rng.uniform(low, high, width))

    t1 = smooth.t1 * rng.lognormal(0, _T1_SPREAD, width)
    with np.errstate(divide="ignore"):  # A simulator's qubits may live for ever.
        t2 = 1 / (1 / smooth.t2 - 0.5 / smooth.t1 + 0.5 / t1)
    unknown = [edge for edge in edges if not smooth.zz[edge]]
    far = _next_neighbours(edges)
    crosstalk = _log_uniform(*_READOUT_CROSSTALK, len(edges), rng)
    return replace(
        smooth,
        detuning=signed(*_ROUGH_DETUNING),
        zz=smooth.zz + _symmetric(unknown, _log_uniform(*_TYPICAL_ZZ[tunable], len(unknown), rng), width),
        t1=t1,
        t2=t2,
        far_zz=_symmetric(far, rng.normal(0, _FAR_ZZ, len(far)), width),
        parity=_parities(width, rng),
        slow_noise=_slow_noise(t2, rng),
        thermal_population=rng.uniform(*_THERMAL_POPULATION, width),
        reset_error=_RESET_ERROR[tunable] * rng.uniform(0.5, 1.5, width),
        over_rotation=signed(*_OVER_ROTATION),
        readout_crosstalk=_symmetric(edges, crosstalk, width),
        diffusion=_DIFFUSION,
        notes=(_drawn_zz_note(backend.name, len(unknown), len(edges), tunable),) if unknown else (),
    )


def with_gate_angles(truth: Truth, rng: np.random.Generator) -> Truth:
    """Return the truth with coherent errors on its two-qubit gates."""
    angles = rng.normal(0, _GATE_ANGLE, (len(truth.edges), 3)).tolist()
    return replace(truth, gate_angles=dict(zip(truth.edges, map(tuple, angles), strict=True)))


def _drawn_zz_note(name: str, unknown: int, edges: int, tunable: bool) -> str:
    low, high = _TYPICAL_ZZ[tunable]
    return (
        f"The snapshot of {name} stores no ZZ for {unknown} of its {edges} edges. The twin draws each "
        f"missing value from {low / 1e3:g} to {high / 1e3:g} kHz, as on other devices of its family."
    )


def _log_uniform(first: float, last: float, count: int, rng: np.random.Generator) -> Floats:
    return np.asarray(first * (last / first) ** rng.random(count))


def _parities(width: int, rng: np.random.Generator) -> Floats:
    usual = (_PARITY * rng.lognormal(0, 0.5, width)).clip(*_PARITY_RANGE)
    return np.where(rng.random(width) < _OUTLIER_SHARE, rng.uniform(*_OUTLIER_PARITY, width), usual)


def _slow_noise(t2: Floats, rng: np.random.Generator) -> Floats:
    """Return the σ for which exp(−t/T2 − (2πσt)²/2) is 1/e at a drawn Ramsey time t."""
    ratio = rng.normal(_RAMSEY_OVER_ECHO, _RAMSEY_SPREAD, len(t2)).clip(_LEAST_RAMSEY, 1)
    return np.asarray(np.sqrt(2 * (1 - ratio)) / (2 * math.pi * ratio * t2))


def _next_neighbours(edges: list[tuple[int, int]]) -> list[tuple[int, int]]:
    graph = nx.Graph(edges)
    return sorted({pair for qubit in graph for pair in combinations(sorted(graph[qubit]), 2)} - set(edges))


def _symmetric(pairs: list[tuple[int, int]], values: Floats, width: int) -> Floats:
    matrix = np.zeros((width, width))
    for (a, b), value in zip(pairs, values, strict=True):
        matrix[a, b] = matrix[b, a] = value
    return matrix


def _filled(lifetimes: Floats) -> Floats:
    known = lifetimes > 0
    return np.where(known, lifetimes, np.median(lifetimes[known]) if known.any() else math.inf)


def _readout_errors(backend: Any, means: Floats) -> Floats:
    errors = np.nan_to_num(np.column_stack([means, means]))
    properties = backend.properties() if hasattr(backend, "properties") else None
    for qubit, entries in enumerate(getattr(properties, "qubits", ())):
        stored = {entry.name: entry.value for entry in entries}
        if {"prob_meas1_prep0", "prob_meas0_prep1"} <= stored.keys():
            errors[qubit] = stored["prob_meas1_prep0"], stored["prob_meas0_prep1"]
    return errors
