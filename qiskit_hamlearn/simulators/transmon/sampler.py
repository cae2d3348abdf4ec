"""A Sampler that runs the gates of `PulseEvolution` on a few simulated transmons."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from ...evolutions.pulse import PulseGate
from ...model.numbers import plain_arguments
from ..gates import Step, flatten, require_matrix, swept_product
from ..jobs import Block, LocalSampler, Seeded, binding_table, pack, register_columns
from .dynamics import LEVELS, Matrix, Transmons

MAX_TRANSMONS = 4


@dataclass(frozen=True, eq=False)
class _Program:
    """Each transmon's gates before and after the pulse, and the transmon that each bit reads, or −1."""

    before: list[list[Step]]
    pulse: Step | None
    after: list[list[Step]]
    sources: list[int]


class _Propagators:
    """Each pulse's propagators by width, remembered. A copy starts with none, so that it can be pickled."""

    def __init__(self, system: Transmons) -> None:
        self._system = system
        self.of = lru_cache(16)(lambda drives, edge: lru_cache(256)(system.pulse(drives, edge)))

    def __reduce__(self) -> tuple[type, tuple[Transmons]]:
        return _Propagators, (self._system,)


class TransmonSampler(LocalSampler):
    """Runs circuits of one-qubit gates around one pulse on coupled three-level transmons.

    Qubits are the dressed states. One-qubit gates are ideal and instant, nothing decays, and a transmon in
    its third level reads as 1. All frequencies are in Hz, not radians per second.

    Args:
        frequencies: Each transmon's bare 0-1 frequency.
        anharmonicities: One for all, or one for each. It is negative for a transmon.
        couplings: The exchange coupling J of each coupled pair.
        drive_strengths: The Rabi frequency at amplitude 1, for all lines or for each.
        readout_error: One probability, one for each qubit, or for each a pair (P(read 1 | 0), P(read 0 | 1)).
        seed: Fixes all shots. Every circuit still gets independent noise.
    """

    circuit_cost = 200.0
    """About how many shots take as long as one more distinct circuit."""

    @plain_arguments
    def __init__(
        self,
        frequencies: ArrayLike,
        *,
        anharmonicities: ArrayLike = -330e6,
        couplings: Mapping[tuple[int, int], float] | None = None,
        drive_strengths: ArrayLike = 100e6,
        readout_error: ArrayLike = 0.0,
        seed: int | np.random.Generator | None = None,
    ) -> None:
        super().__init__(seed)
        self._width = width = _checked_width(np.size(frequencies))
        system = Transmons(
            _each(frequencies, width, "frequencies", 1e8, 1e11),
            _each(anharmonicities, width, "anharmonicities", 1e6, 1e11, signed=True),
            _checked_couplings(couplings or {}, width),
            _each(drive_strengths, width, "drive_strengths", 1e3, 1e10),
        )
        self._readout = _checked_readout(readout_error, width)
        self._excited = system.levels > 0
        self._pulses = _Propagators(system)

    @classmethod
    def from_backend(
        cls, backend: Any, qubits: Sequence[int], *, seed: int | np.random.Generator | None = None
    ) -> TransmonSampler:
        """Take the transmons and readout errors of a snapshot. Circuit qubit i is `qubits[i]`."""
        if len(set(qubits)) != _checked_width(len(qubits)) or not set(qubits) <= set(
            range(backend.num_qubits)
        ):
            raise ValueError(f"Give distinct qubits from 0 to {backend.num_qubits - 1}. Got {list(qubits)}.")
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        stored = (getattr(configuration, "hamiltonian", None) or {}).get("vars", {})
        hertz = {name: value * 1e9 / (2 * math.pi) for name, value in stored.items()}  # from rad/ns
        if not all(hertz.get(f"{name}{q}") for name in ("wq", "delta", "omegad") for q in qubits):
            raise ValueError(
                f"{backend.name} does not publish the Hamiltonian of qubits {list(qubits)}. Use a snapshot "
                "of fixed-frequency transmons, such as FakeBrisbane, or give the parameters by hand."
            )
        properties = [backend.properties().qubit_property(q) for q in qubits]
        return cls(
            [hertz[f"wq{q}"] for q in qubits],
            anharmonicities=[hertz[f"delta{q}"] for q in qubits],
            couplings={
                (i, j): hertz.get(f"jq{min(a, b)}q{max(a, b)}", 0.0)
                for (i, a), (j, b) in combinations(enumerate(qubits), 2)
            },
            drive_strengths=[hertz[f"omegad{q}"] for q in qubits],
            readout_error=[
                [known.get(name, [0.0])[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1")]
                for known in properties
            ],
            seed=seed,
        )

    def _check_operations(self, circuit: QuantumCircuit) -> None:
        _split(circuit, self._width)

    def _start(self, pubs: list[Seeded], metadata: dict[str, Any]) -> Iterator[Block]:
        programs = [_split(pub.circuit, self._width) for pub, _ in pubs]
        return (
            (index, np.array([row]), packed)
            for index, (pub, seed) in enumerate(pubs)
            for row, packed in enumerate(self._sample(pub, programs[index], np.random.default_rng(seed)))
        )

    def _sample(self, pub: SamplerPub, program: _Program, rng: np.random.Generator) -> Iterator[Any]:
        columns = dict(zip(pub.circuit.parameters, binding_table(pub).T, strict=True))
        states = np.zeros((pub.size, LEVELS**self._width), dtype=complex)
        states[:, 0] = 1
        states = _rotate(states, [swept_product(steps, columns, pub.size) for steps in program.before])
        if program.pulse:
            states = states @ self._propagator(program.pulse).T
        states = _rotate(states, [swept_product(steps, columns, pub.size) for steps in program.after])
        registers = register_columns(pub.circuit)
        for weights in np.abs(states) ** 2:
            bits = self._excited[rng.choice(len(weights), pub.shots, p=weights / weights.sum())]
            bits ^= rng.random(bits.shape) < np.where(bits, self._readout[:, 1], self._readout[:, 0])
            unread = np.zeros((pub.shots, 1), dtype=bool)
            yield pack(np.hstack([bits, unread])[None, :, program.sources].astype(np.uint8), registers)

    def _propagator(self, step: Step) -> Matrix:
        gate, place = step.operation, step.qubits
        drives = tuple(replace(d, qubit=place[d.qubit], carrier=place[d.frame]) for d in gate.drives)
        at_width: Callable[[float], Matrix] = self._pulses.of(drives, gate.edge)
        return at_width(float(gate.params[0]))


def _rotate(states: Matrix, gates: list[Matrix]) -> Matrix:
    """Apply one gate for each binding and transmon to its two lowest levels."""
    for qubit, gate in enumerate(gates):
        shaped = states.reshape(len(states), -1, LEVELS, LEVELS**qubit).copy()
        shaped[:, :, :2] = gate[:, None] @ shaped[:, :, :2]
        states = shaped.reshape(states.shape)
    return states


def _split(circuit: QuantumCircuit, width: int) -> _Program:
    before: list[list[Step]] = [[] for _ in range(width)]
    after: list[list[Step]] = [[] for _ in range(width)]
    pulse, sources = None, [-1] * circuit.num_clbits
    measured: set[int] = set()
    for step in flatten(circuit):
        if step.name == "barrier":
            continue
        if max(step.qubits) >= width:
            raise ValueError(f"The circuit uses qubit {max(step.qubits)}, but there are {width} transmons.")
        usable = measured.isdisjoint(step.qubits)
        if step.name == "measure" and usable:
            sources[step.clbits[0]] = step.qubits[0]
            measured.add(step.qubits[0])
        elif isinstance(step.operation, PulseGate) and usable and pulse is None:
            pulse = step
        elif step.is_gate and usable and len(step.qubits) == 1 and not isinstance(step.operation, PulseGate):
            require_matrix(step)
            (after if pulse else before)[step.qubits[0]].append(step)
        else:
            raise ValueError(
                f"TransmonSampler cannot run this {step.name!r}. It takes one-qubit gates, one gate of a "
                "PulseEvolution, and final measurements."
            )
    return _Program(before, pulse, after, sources)


def _checked_width(width: int) -> int:
    if not 1 <= width <= MAX_TRANSMONS:
        raise ValueError(f"TransmonSampler simulates 1 to {MAX_TRANSMONS} transmons. Got {width}.")
    return width


def _each(
    value: ArrayLike, width: int, name: str, least: float, most: float, *, signed: bool = False
) -> NDArray[np.float64]:
    values = np.asarray(value, dtype=float)
    if values.shape not in ((), (width,)):
        raise ValueError(f"Give one of `{name}`, or one for each of the {width} transmons. Got {value!r}.")
    sizes = np.abs(values) if signed else values
    if not ((least <= sizes) & (sizes <= most)).all():
        raise ValueError(f"`{name}` are in Hz, from {least:g} to {most:g} in size. Got {value!r}.")
    return np.broadcast_to(values, width)


def _checked_couplings(
    couplings: Mapping[tuple[int, int], float], width: int
) -> dict[tuple[int, int], float]:
    for pair, value in couplings.items():
        if len(pair) != 2 or pair[::-1] in couplings or not set(pair) <= set(range(width)):
            raise ValueError(f"A coupling joins two of the {width} transmons, and is given once. Got {pair}.")
        if value and not 1e2 <= abs(value) <= 1e9:
            raise ValueError(f"`couplings` are in Hz, from 100 to 1e+09 in size. Got {value!r}.")
    return {pair: float(value) for pair, value in couplings.items()}


def _checked_readout(value: ArrayLike, width: int) -> NDArray[np.float64]:
    errors = np.asarray(value, dtype=float)
    if errors.shape not in ((), (width,), (width, 2)) or not ((errors >= 0) & (errors <= 1)).all():
        raise ValueError(
            f"`readout_error` is one probability, one for each of the {width} qubits, or for each a pair "
            f"(P(read 1 | 0), P(read 0 | 1)). Got {value!r}."
        )
    return np.broadcast_to(errors[:, None] if errors.ndim == 1 else errors, (width, 2))
