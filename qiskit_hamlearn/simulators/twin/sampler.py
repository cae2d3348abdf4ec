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

MAX_CLUSTER = 16  # the most coupled qubits that may interfere, since they share one state vector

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
    """A Sampler that simulates a whole device from its calibration snapshot, with a known true Hamiltonian.

    A circuit's qubit i is the device's qubit i. As on IBM's service, a job runs in chunks, and its result
    reports when each chunk ran. The twin's clock starts on 1 January 2000 and advances with its jobs, so a
    second run on a rough twin starts from frequencies that have drifted.

    **A circuit without two-qubit gates** is an idle experiment. During its delays, Z, ZZ, relaxation and
    dephasing act on all qubits together. One-qubit gates take no time, and come as late as the delays and
    barriers allow. Both angles and delays may be swept. The twin refuses too many coupled qubits that
    interfere at once, where a qubit interferes if it is put into superposition more than once. It also
    refuses opaque gates, control flow, a reset after a gate, a gate after a measurement, and measurements at
    different times.

    **A circuit with two-qubit gates** must be in the device's own gates. Each gate has the snapshot's
    duration and error, and qubits decay while they wait. On many qubits the simulation is approximate. The
    sampler's result then estimates the largest error of a mean in `metadata["simulation_error"]`, and above
    0.01 there is a `RuntimeWarning`. The twin refuses a swept parameter between two-qubit gates, swept
    delays, resets, control flow, anything after a measurement, and a qubit with over four neighbours in a
    large circuit.

    Args:
        backend: A backend with a calibration, such as one from `qiskit_ibm_runtime.fake_provider`. It
            supplies the static ZZ, T1, T2, and the errors of readout and gates.
        seed: An integer or a NumPy generator. It fixes all shots, and the values that no snapshot has, such
            as the detunings.
        rough: Whether to add the flaws of a real chip, which `models.idle` does not list. In idle experiments
            these are charge parity, slow frequency noise, drift, a T1 away from its calibration, imperfect
            reset and pulses, thermal excitation, ZZ between next neighbours, and readout crosstalk. Circuits
            with two-qubit gates get coherent gate errors, detunings, static ZZ, imperfect reset and pulses,
            and readout crosstalk.
        executor: A `concurrent.futures.Executor` or a Dask `Client` for circuits with two-qubit gates. A pool
            of processes gains more than one of threads. The shots do not depend on it.

    Attributes:
        backend: The device.
        hamiltonian: The true Z and ZZ terms on physical qubits, in radians per second, before any drift. An
            edge whose ZZ the snapshot lacks has 0, or on a rough twin a typical value.
        t1: Each qubit's true T1, in seconds. Where the snapshot has none, it is the device's median.
        t2: Each qubit's true echo T2, in seconds, which is at most 2 T1.
        readout_error: For each qubit, P(read 1 | 0) and P(read 0 | 1).
        truth: All true values, in Hz and seconds: `detuning`, `zz`, `far_zz`, `parity`, `slow_noise`,
            `diffusion`, `thermal_population`, `reset_error`, `over_rotation`, `readout_crosstalk` and
            `gate_angles`.
        notes: Sentences on the values that were drawn because the snapshot lacks them. They are logged too.
        chunk_size: About how many circuits of a job get all their shots before the next ones start.
        circuit_cost: About how many shots take as long as one more distinct circuit. The planner uses it.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
        >>> from qiskit_hamlearn import DeviceTwin
        >>> twin = DeviceTwin(FakeManilaV2(), seed=1)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0), circuit.delay(twin.t1[0], unit="s")
        >>> circuit.measure_all()
        >>> bits = twin.run([circuit], shots=10_000).result()[0].data.meas
        >>> 0.3 < bits.get_counts()["1"] / 10_000 < 0.42  # about 1/e is left after T1
        True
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
            raise TypeError(f"rough is {rough!r}, but it must be True or False.")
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
            f"In this circuit {sizes.max()} coupled qubits interfere at once, starting from qubit {first}, "
            f"but DeviceTwin simulates at most {MAX_CLUSTER} exactly. Prepare or measure some qubits "
            "between them along Z."
        )
