"""A stand-in for a whole device, built from its calibration snapshot."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from scipy.sparse import csr_array

from ...model.numbers import plain_arguments
from ...threads import coerce_executor
from ..gates import Matrices, Step, distinct_rows, flatten
from ..jobs import Block, LocalSampler, Seeded, binding_table, misread, pack, register_columns
from ..noisy.sweeps import report_error
from .chunks import Chunks
from .drift import Drift, Walk
from .gate_runs import GateRun, TwinNoise
from .kernel import Physics, find_clusters, run_shots
from .schedule import Schedule, checked, schedule
from .truth import Floats, rough_truth, smooth_truth, with_gate_angles

MAX_CLUSTER = 16

_GATES_AT_ONCE = 1 << 18
_BITS_AT_ONCE = 1 << 21
_REPETITION_DELAY = 250e-6  # seconds, where a backend states none

Schedules = list[tuple[NDArray[np.intp], Schedule]]


class Batch(NamedTuple):
    """A few bindings of one schedule, on the qubits that it uses."""

    rows: NDArray[np.intp]
    timing: Schedule
    physics: Physics
    gates: Matrices
    clusters: NDArray[np.int64]


class DeviceTwin(LocalSampler):
    """Runs idle experiments and circuits of gates at the full width of a device.

    During the delays of an idle experiment, Z, ZZ, relaxation and dephasing act on all qubits together, and
    one-qubit gates take no time. In a circuit with two-qubit gates, each gate has the snapshot's duration and
    error, and qubits decay while they wait. A circuit's qubit i is the device's qubit i. A job runs in
    chunks, and its result reports them, as on IBM's service.

    Args:
        backend: Gives ZZ, T1, T2 and the readout errors.
        seed: Fixes all shots, and what no snapshot holds, such as the detunings.
        rough: Adds the flaws of a real chip: charge parity, slow frequency noise, drift, a T1 away from
            its calibration, imperfect reset and pulses, thermal excitation, ZZ between next neighbours,
            and readout that depends on the neighbours. ZZ that the snapshot lacks is drawn. Circuits of gates
            get coherent gate errors, detunings and static ZZ.
        executor: An executor or a Dask client for circuits of gates on many qubits. No shot depends on it.

    Attributes:
        backend: The device.
        hamiltonian: The true H on physical qubits, in radians per second, before any drift.
        t1: Each qubit's true T1, in seconds.
        t2: Each qubit's true echo T2, in seconds.
        readout_error: For each qubit, P(read 1 | 0) and P(read 0 | 1).
        truth: All of the device's true figures, with those of its flaws.
        notes: What was drawn because the snapshot lacks it. They are logged too.
    """

    circuit_cost = 10.0
    """About how many shots take as long as one more binding of a sweep."""

    chunk_size = 100
    """About how many circuits of a job get all their shots before the next ones start."""

    @plain_arguments
    def __init__(
        self,
        backend: Any,
        *,
        seed: int | np.random.Generator | None = None,
        rough: bool = False,
        executor: Any = None,
    ) -> None:
        if not isinstance(rough, (bool, np.bool_)):
            raise TypeError(f"rough is {rough!r}, but it is a switch. Give True or False.")
        rng = np.random.default_rng(seed)
        super().__init__(rng)
        self.backend = backend
        self.rough = bool(rough)
        self.truth = (rough_truth if rough else smooth_truth)(backend, rng)
        self.hamiltonian = self.truth.hamiltonian()
        self.t1, self.t2, self.readout_error = self.truth.t1, self.truth.t2, self.truth.readout_error
        self.notes = self.truth.notes
        self._drift = Drift(self.truth.diffusion, len(self.t1), int(rng.integers(2**63)) if rough else 0)
        self.truth = with_gate_angles(self.truth, rng) if rough else self.truth
        self._noise = TwinNoise(backend.target, self.truth, rough=self.rough)
        self._executor = coerce_executor(executor)
        for figures in (self.t1, self.t2, self.readout_error):
            figures.setflags(write=False)
        for note in self.notes:
            logging.getLogger(__name__).warning(note)

    def _check_operations(self, circuit: QuantumCircuit) -> None:
        self._prepared(SamplerPub.coerce((circuit, np.zeros(circuit.num_parameters), 1)), whole=False)

    def _prepared(self, pub: SamplerPub, *, whole: bool = True) -> GateRun | Schedules:
        """Refuse what cannot run. Unless the check is `whole`, it leaves out what depends on the bindings."""
        circuit = pub.circuit
        if circuit.num_qubits > len(self.t1):
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, but {self.backend.name} has {len(self.t1)}. "
                "Use a narrower circuit or a larger device."
            )
        steps = list(flatten(circuit))
        if any(step.is_gate and len(step.qubits) > 1 for step in steps):
            return GateRun(pub, steps, self._noise)
        steps = checked(steps)
        plan = self._schedules(pub, steps) if whole else []
        for batch in self._batches(pub, plan):
            _check_clusters(batch)
        return plan

    def _start(self, pubs: list[Seeded], metadata: dict[str, Any]) -> Iterator[Block]:
        plans = [self._prepared(pub) for pub, _ in pubs]
        if not pubs:
            return iter(())
        seconds = [self._seconds(pub, plan) for (pub, _), plan in zip(pubs, plans, strict=True)]
        chunks = Chunks.cut(seconds, self.chunk_size)
        with self._lock:
            walk = self._drift.next_job(chunks.duration, pubs[0][0].circuit.metadata.get("hamlearn_job", 0))
        metadata["executor"] = chunks.timing(walk.start)

        def blocks() -> Iterator[Block]:
            for index, ((pub, seed), plan) in enumerate(zip(pubs, plans, strict=True)):
                rng = np.random.default_rng(seed)
                if isinstance(plan, GateRun):
                    yield from ((index, *block) for block in plan.shots(rng, self._executor))
                    continue
                for row, packed in self._sample(pub, plan, walk, partial(chunks.progress, index), rng):
                    yield index, np.array([row]), packed
            report_error([plan.sweep for plan in plans if isinstance(plan, GateRun)], metadata)

        return blocks()

    def _seconds(self, pub: SamplerPub, plan: GateRun | Schedules) -> Floats:
        """Return how long the device would take for all shots of each binding."""
        rest = getattr(self.backend, "default_rep_delay", None) or _REPETITION_DELAY
        if isinstance(plan, GateRun):
            return np.full(pub.size, pub.shots * (rest + plan.seconds))
        seconds = np.zeros(pub.size)
        for rows, timing in plan:
            seconds[rows] = pub.shots * (rest + timing.waits.sum())
        return seconds

    def _schedules(self, pub: SamplerPub, steps: list[Step]) -> Schedules:
        """Return the bindings that share their delays, each set with its schedule."""
        circuit = pub.circuit
        table, parameters = binding_table(pub), list(circuit.parameters)
        in_delays = set().union(*(step.parameters for step in steps if step.name == "delay"))
        _, group = distinct_rows(table[:, [p in in_delays for p in parameters]])
        plan = []
        for label in range(group.max(initial=-1) + 1):
            rows = np.flatnonzero(group == label)
            values = dict(zip(parameters, table[rows[0]], strict=True))
            plan.append(
                (rows, schedule(steps, values, num_clbits=circuit.num_clbits, dt=self.backend.target.dt))
            )
        return plan

    def _physics(self, qubits: NDArray[np.intp]) -> Physics:
        truth, pairs = self.truth, np.ix_(qubits, qubits)
        couplings = csr_array(2 * math.pi * (truth.zz + truth.far_zz)[pairs])
        thermal = truth.thermal_population[qubits]
        return Physics(
            energies=2 * math.pi * truth.detuning[qubits],
            starts=couplings.indptr.astype(np.int64),
            neighbours=couplings.indices.astype(np.int64),
            couplings=couplings.data,
            weak=truth.far_zz[pairs][couplings.nonzero()] != 0,
            relaxation=(1 - thermal) / truth.t1[qubits],
            excitation=thermal / truth.t1[qubits],
            dephasing=1 / truth.t2[qubits] - 0.5 / truth.t1[qubits],
        )

    def _batches(self, pub: SamplerPub, plan: Schedules) -> Iterator[Batch]:
        table = binding_table(pub)
        for members, timing in plan:
            physics = self._physics(timing.qubits)
            size = max(1, _GATES_AT_ONCE // (len(timing.qubits) * len(timing.moments)))
            for rows in np.split(members, range(size, len(members), size)):
                columns = dict(zip(pub.circuit.parameters, table[rows].T, strict=True))
                gates = timing.gates(columns, len(rows), self.truth.over_rotation)
                yield Batch(rows, timing, physics, gates, find_clusters(gates, physics, flawed=self.rough))

    def _sample(
        self,
        pub: SamplerPub,
        plan: Schedules,
        walk: Walk,
        progress_of: Callable[[int, int], Floats],
        rng: np.random.Generator,
    ) -> Iterator[tuple[int, list[NDArray[np.uint8]]]]:
        registers = register_columns(pub.circuit)
        for rows, timing, physics, gates, clusters in self._batches(pub, plan):
            flips, block = self.readout_error[timing.sources], _BITS_AT_ONCE // len(timing.qubits)
            crosstalk = csr_array(self.truth.readout_crosstalk[np.ix_(timing.qubits, timing.qubits)])
            for row, own_gates, labels in zip(rows, gates, clusters, strict=True):
                parts = []
                for progress in np.split(progress_of(row, pub.shots), range(block, pub.shots, block)):
                    starts, shifts = self._conditions(timing.qubits, progress, walk, rng)
                    bits = run_shots(physics, own_gates, timing.waits, labels, starts, shifts, rng)
                    if self.rough:
                        bits ^= rng.random(bits.shape) < bits @ crosstalk
                    parts.append(pack(misread(bits, timing.places, flips, rng), registers))
                yield row, [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]

    def _conditions(
        self, qubits: NDArray[np.intp], progress: Floats, walk: Walk, rng: np.random.Generator
    ) -> tuple[NDArray[np.uint8], Floats]:
        """Draw the bit that each shot starts each qubit in, and the shift of its energy in rad/s."""
        shape, truth = (len(progress), len(qubits)), self.truth
        if not self.rough:
            return np.zeros(shape, np.uint8), np.zeros(shape)
        starts = (rng.random(shape) < truth.reset_error[qubits]).astype(np.uint8)
        hertz = walk.at(progress, qubits)
        hertz += truth.parity[qubits] * (1 - 2 * rng.integers(2, size=shape))
        hertz += truth.slow_noise[qubits] * rng.standard_normal(shape)
        return starts, np.ascontiguousarray(2 * math.pi * hertz)


def _check_clusters(batch: Batch) -> None:
    sizes = np.bincount(batch.clusters[batch.clusters >= 0], minlength=1)
    if sizes.max() > MAX_CLUSTER:
        first = batch.timing.qubits[np.nonzero(batch.clusters == sizes.argmax())[1][0]]
        raise ValueError(
            f"The circuit interferes {sizes.max()} coupled qubits at once, from qubit {first} on, and "
            f"DeviceTwin simulates at most {MAX_CLUSTER} exactly. Prepare or measure some qubits between "
            "them along Z."
        )
