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
    """A Sampler that simulates the pulses of a `PulseEvolution` on a few coupled three-level transmons.

    It solves their dynamics in the rotating-wave approximation with QuTiP, which the extra `pulse` installs.
    The qubits are the dressed states. A circuit contains one pulse, between one-qubit gates that are ideal
    and instant. Nothing decays, and a transmon that leaks to its third level is measured as 1. All
    frequencies are in Hz, not in radians per second.

    Args:
        frequencies: Each transmon's bare frequency between its levels 0 and 1.
        anharmonicities: One anharmonicity for all, or one for each transmon. It is negative for a transmon.
        couplings: A dict from each coupled pair to its exchange coupling J.
        drive_strengths: The Rabi frequency at the amplitude 1, for all drive lines or for each.
        readout_error: The probability that a bit is measured wrongly: one number, one for each qubit, or for
            each qubit a pair (P(read 1 | 0), P(read 0 | 1)).
        seed: An integer or a NumPy generator, which fixes all shots.

    Attributes:
        circuit_cost: About how many shots take as long as one more distinct circuit. The planner uses it.

    Example:
        >>> from qiskit_hamlearn import Drive, HamiltonianLearner, Model, PulseEvolution, TransmonSampler
        >>> transmons = TransmonSampler([5.0e9, 5.11e9], couplings={(0, 1): 3.5e6}, seed=1)
        >>> pulse = PulseEvolution(Drive(qubit=1, amplitude=0.2, carrier=0), dt=0.5e-9)
        >>> model = Model(["IX", "IY", "IZ", "ZX", "ZY", "ZZ", "ZI"], bound=[5e6] * 6 + [2e7])
        >>> result = HamiltonianLearner(transmons, seed=1).run([(pulse, model)], shots=10_000).result()[0]
        >>> model.terms[abs(result.data.coeffs).argmax()]  # the control's Stark shift
        'ZI'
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
        """Return a sampler with the transmons, couplings and readout errors of a device's snapshot.

        Args:
            backend: A snapshot that publishes its Hamiltonian, as those of fixed-frequency devices do.
            qubits: The physical qubits to simulate. A circuit's qubit i is `qubits[i]`.
            seed: An integer or a NumPy generator, which fixes all shots.

        Returns:
            A `TransmonSampler`.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
            >>> from qiskit_hamlearn import TransmonSampler
            >>> sampler = TransmonSampler.from_backend(FakeManilaV2(), [0, 1], seed=1)
            >>> circuit = QuantumCircuit(2)
            >>> circuit.measure_all()
            >>> counts = sampler.run([circuit]).result()[0].data.meas.get_counts()
            >>> max(counts, key=counts.get)
            '00'
        """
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
