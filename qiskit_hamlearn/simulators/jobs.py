"""What our samplers share: seeds, a job that can be cancelled, and packed results."""

from __future__ import annotations

import hashlib
import json
import threading
import uuid
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike
from qiskit.providers import JobStatus

from ..waiting import wait_for

DEFAULT_SHOTS = 1024

Results: TypeAlias = PrimitiveResult[SamplerPubResult]
Seeded = tuple[SamplerPub, np.random.SeedSequence]
Block = tuple[int, NDArray[np.intp], list[NDArray[np.uint8]]]
"""A PUB's index, some of its bindings, and each register's (binding, shot, byte) array."""


class LocalSampler(BaseSamplerV2):
    """A sampler that runs in this program and gives every PUB a random stream of its own."""

    def __init__(self, seed: int | np.random.Generator | None) -> None:
        self._entropy = int(np.random.default_rng(seed).integers(2**63))
        self._repeats: Counter[int] = Counter()
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on with the same random streams. The executor stays behind: no shot depends on it."""
        with self._lock:
            state = vars(self) | {"_repeats": self._repeats.copy(), "_lock": None}
        return state | ({"_executor": None} if "_executor" in state else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> SamplerJob:
        """Start sampling circuits, as any Qiskit Sampler does.

        The sampler's seed fixes every shot. Each PUB, each set of parameter values and each call still gets
        independent noise, also when the same PUB is sent again.

        Args:
            pubs: A list of Sampler PUBs: circuits, or tuples `(circuit, parameter_values, shots)`.
            shots: The number of shots for the PUBs that state none. The default is 1024.

        Returns:
            A job that can be cancelled. Its `result()` contains one `SamplerPubResult` for each PUB.

        Example:
            >>> from qiskit import QuantumCircuit
            >>> from qiskit_hamlearn import AerMPSSampler
            >>> circuit = QuantumCircuit(2)
            >>> _ = circuit.x(0)
            >>> circuit.measure_all()
            >>> AerMPSSampler(seed=1).run([circuit], shots=100).result()[0].data.meas.get_counts()
            {'01': 100}
        """
        if isinstance(pubs, QuantumCircuit):
            raise TypeError("run() takes a list of PUBs, not a bare circuit. Pass [circuit].")
        coerced = [SamplerPub.coerce(pub, DEFAULT_SHOTS if shots is None else shots) for pub in pubs]
        for pub in coerced:
            if not np.isfinite(binding_table(pub)).all():
                raise ValueError("A parameter value is NaN or infinite. Bind finite numbers.")
        metadata: dict[str, Any] = {"version": 2}
        blocks = self._start([(pub, self._stream(pub)) for pub in coerced], metadata)
        return SamplerJob(lambda stop: PrimitiveResult(_collect(coerced, blocks, stop), metadata=metadata))

    def _check_ahead(self, circuits: Iterable[QuantumCircuit]) -> None:
        """Refuse operations that `run` would refuse, so that a learner can tell before its first job."""
        if getattr(self.run, "__func__", None) is not LocalSampler.run:
            return  # Another `run` may rewrite the circuits first.
        longest_first = sorted(circuits, key=len, reverse=True)
        for circuit in {frozenset(circuit.count_ops()): circuit for circuit in longest_first}.values():
            self._check_operations(circuit)

    @abstractmethod
    def _check_operations(self, circuit: QuantumCircuit) -> None:
        """Refuse a circuit with an operation that this sampler lacks."""

    @abstractmethod
    def _start(self, pubs: list[Seeded], metadata: dict[str, Any]) -> Iterator[Block]:
        """Refuse what cannot run, add to the result's `metadata`, and return a lazy iterator of the shots."""

    def _stream(self, pub: SamplerPub) -> np.random.SeedSequence:
        # Keyed by content, not by call order: a resumed run restarts the sampler, and must not
        # replay the noise of its first job on a later one.
        key = _fingerprint(pub)
        with self._lock:
            self._repeats[key] += 1
            return np.random.SeedSequence([self._entropy, key, self._repeats[key]])


class SamplerJob(BasePrimitiveJob[Results, JobStatus]):
    """Runs `work` on a thread. Cancelling sets the event that `work` is given."""

    def __init__(self, work: Callable[[threading.Event], Results]) -> None:
        super().__init__(str(uuid.uuid4()))
        self._stop = threading.Event()
        self._future: Future[Results] = Future()
        self._ended = threading.Event()
        self._future.add_done_callback(lambda _: self._ended.set())
        threading.Thread(target=self._run, args=(work,)).start()

    def _run(self, work: Callable[[threading.Event], Results]) -> None:
        try:
            self._future.set_result(work(self._stop))
        except BaseException as error:  # result() raises it in the caller's thread
            self._future.set_exception(error)

    def result(self) -> Results:
        """Wait for the shots."""
        if self._stop.is_set():
            raise CancelledError("The job was cancelled.")
        try:
            wait_for(self._ended)
        except KeyboardInterrupt:
            self.cancel()
            raise
        return self._future.result()

    def status(self) -> JobStatus:
        """Return the job's state."""
        if self._stop.is_set():
            return JobStatus.CANCELLED
        if not self._future.done():
            return JobStatus.RUNNING
        return JobStatus.DONE if self._future.exception() is None else JobStatus.ERROR

    def done(self) -> bool:
        """Return whether the job has succeeded."""
        return self.status() is JobStatus.DONE

    def running(self) -> bool:
        """Return whether the job is at work."""
        return self.status() is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether the job was cancelled."""
        return self._stop.is_set()

    def in_final_state(self) -> bool:
        """Return whether the job has ended, in any way."""
        return not self.running()

    def cancel(self) -> bool:
        """Stop after the circuits now running. Return whether there was anything to stop."""
        if not self._future.done():
            self._stop.set()
        return self._stop.is_set()


def binding_table(pub: SamplerPub) -> NDArray[np.float64]:
    """Return one row for each binding, with columns in the order of `circuit.parameters`."""
    values = pub.parameter_values.as_array(pub.circuit.parameters)
    return np.asarray(values, dtype=float).reshape(pub.size, pub.circuit.num_parameters)


def register_columns(circuit: QuantumCircuit) -> list[list[int]]:
    """Return the classical bits of each register, as indices into the circuit's."""
    return [[circuit.find_bit(bit).index for bit in register] for register in circuit.cregs]


def misread(
    bits: NDArray[np.uint8],
    sources: NDArray[np.intp],
    flips: NDArray[np.float64] | None,
    rng: np.random.Generator,
) -> NDArray[np.uint8]:
    """Turn (shot, qubit) bits into classical bits. Each has a qubit or -1, and P(1|0) and P(0|1)."""
    read = bits[:, sources]
    if flips is not None:
        read ^= rng.random(read.shape) < np.where(read, flips[:, 1], flips[:, 0])
    read[:, sources < 0] = 0
    return read


def pack(bits: NDArray[np.uint8], registers: list[list[int]]) -> list[NDArray[np.uint8]]:
    """Pack an array whose last axis is the classical bit into `BitArray`'s byte order."""
    return [
        np.packbits(np.ascontiguousarray(bits[..., columns]), axis=-1, bitorder="little")[..., ::-1]
        for columns in registers
    ]


def _collect(
    pubs: list[SamplerPub], blocks: Iterator[Block], stop: threading.Event
) -> list[SamplerPubResult]:
    arrays = [
        [np.zeros((pub.size, pub.shots, -(-reg.size // 8)), np.uint8) for reg in pub.circuit.cregs]
        for pub in pubs
    ]
    for index, rows, packed in blocks:
        if stop.is_set() or not threading.main_thread().is_alive():
            getattr(blocks, "close", lambda: None)()
            raise CancelledError("The job was cancelled.")
        for array, part in zip(arrays[index], packed, strict=True):
            array[rows] = part
    return [_pub_result(pub, own) for pub, own in zip(pubs, arrays, strict=True)]


def _pub_result(pub: SamplerPub, arrays: list[NDArray[np.uint8]]) -> SamplerPubResult:
    fields = {
        register.name: BitArray(array.reshape(pub.shape + array.shape[1:]), register.size)
        for register, array in zip(pub.circuit.cregs, arrays, strict=True)
    }
    metadata = {"shots": pub.shots, "circuit_metadata": pub.circuit.metadata}
    return SamplerPubResult(DataBin(**fields, shape=pub.shape), metadata=metadata)


def _fingerprint(pub: SamplerPub) -> int:
    digest = hashlib.blake2b(binding_table(pub).tobytes(), digest_size=16)
    digest.update(
        json.dumps([pub.shots, pub.circuit.metadata], default=lambda _: None, skipkeys=True).encode()
    )
    for instruction in pub.circuit.data:
        for value in instruction.params:
            if isinstance(value, (int, float, np.ndarray)):
                digest.update(np.asarray(value).tobytes())
    return int.from_bytes(digest.digest(), "little")
