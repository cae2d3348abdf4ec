"""Cutting a plan into sampler jobs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..experiment.settings import Body, Settings

JOB_OVERHEAD_SECONDS = 2.0  # the time that IBM's approximate formula bills for each job
_SERVICE_EXECUTIONS = 10_000_000  # the most shots, over all circuits, in one job on IBM's service
# A job that overruns is billed and returns no shot, so a run is cut into about so many. Shorter jobs than
# the least would pay over 3% for their overhead, and longer ones than the most would be too much to lose.
_SERVICE_JOBS = 10
_LEAST_JOB_SECONDS, _MOST_JOB_SECONDS = 60, 600
# The Runtime client holds a byte for each bit of a result, and 32 for each qubit of a setting.
_SERVICE_BITS = 1 << 28
_SERVICE_CELLS = 1 << 21
# Stock samplers hold a Python string for each shot, and a circuit for each setting.
_LOCAL_EXECUTIONS = 1 << 18
_LOCAL_CIRCUITS = 2000
# Jobs that are too full are dealt again into one more for each so many. Finer steps would take longer.
_GROWTH = 20


@dataclass(frozen=True)
class Limits:
    """The most that one job holds.

    Attributes:
        shots: Of one circuit.
        executions: Shots times circuits.
        mixed_times: Whether a job holds the sweeps of several bodies, as it should where jobs queue.
        interleaved: Whether settings that need several jobs are dealt out in turn, so that drift from one
            job to the next hits all bodies alike.
        loads: For each of `Settings.bodies`, the share of a job's memory that one circuit fills, if known.
    """

    shots: int
    executions: int
    circuits: int
    mixed_times: bool
    interleaved: bool = False
    loads: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Task:
    """One sampler job: some settings, each for the same number of shots.

    Attributes:
        rows: The settings, those of one body together. One with many shots may come several times.
        starts: For each of them, where its shots belong among the record's.
    """

    shots: int
    rows: NDArray[np.intp]
    starts: NDArray[np.int64]

    @property
    def executions(self) -> int:
        return self.shots * len(self.rows)


def service_limits(
    num_qubits: int, shot_seconds: float, max_shots: int | None, *, run_seconds: float = math.inf
) -> Limits:
    """Return a job's limits if the longest shot takes `shot_seconds`, and all shots `run_seconds`."""
    job_seconds = min(max(run_seconds / _SERVICE_JOBS, _LEAST_JOB_SECONDS), _MOST_JOB_SECONDS)
    by_time = max(1, int(job_seconds / shot_seconds))
    executions = min(_SERVICE_EXECUTIONS, by_time, _SERVICE_BITS // num_qubits)
    shots = min(max_shots or executions, executions)
    # With the settings dealt out in turn, the other jobs of a lost one still hold every time.
    return Limits(shots, executions, _SERVICE_CELLS // num_qubits, mixed_times=True, interleaved=True)


def local_limits(max_shots: int | None) -> Limits:
    """Return limits that bound a simulator's memory, and let a run show progress and stop."""
    shots = min(max_shots or _LOCAL_EXECUTIONS, _LOCAL_EXECUTIONS)
    return Limits(shots, _LOCAL_EXECUTIONS, _LOCAL_CIRCUITS, False)


def split(settings: Settings, limits: Limits) -> list[Task]:
    """Return jobs that take each planned shot once."""
    body_of_row = settings.bodies()[1]
    # The longest circuits come first: if the sampler cannot run them, nothing has been spent.
    order = np.lexsort((body_of_row, -settings.times))
    pieces = -(-settings.shots[order] // limits.shots)
    rows = np.repeat(order, pieces)
    offsets = (np.arange(len(rows)) - np.repeat(np.cumsum(pieces) - pieces, pieces)) * limits.shots
    shots = np.minimum(settings.shots[rows] - offsets, limits.shots)
    starts = (np.cumsum(settings.shots) - settings.shots)[rows] + offsets
    groups: dict[tuple[int, int], list[int]] = {}
    for piece, (body, count) in enumerate(zip(body_of_row[rows].tolist(), shots.tolist(), strict=True)):
        groups.setdefault((0 if limits.mixed_times else body, count), []).append(piece)
    loads = _loads(limits, body_of_row)[rows]
    return [
        Task(count, rows[part], starts[part])
        for (_, count), members in groups.items()
        for part in _parts(np.array(members), _capacity(count, limits), loads, limits)
    ]


def _parts(
    members: NDArray[np.intp], capacity: int, loads: NDArray[np.float64], limits: Limits
) -> list[NDArray[np.intp]]:
    """Cut circuits of equal shots into jobs, none of them with more than `capacity` or a load above 1."""
    count = -(-len(members) // capacity)
    parts = _dealt(members, count) if limits.interleaved else np.array_split(members, count)
    count = max(count, math.ceil(loads[members].sum()))
    while any(loads[part].sum() > 1 for part in parts):
        # Dealt out in turn, deep and shallow circuits spread evenly.
        parts = _dealt(members, min(count, len(members)))
        count += 1 + count // _GROWTH
    return parts


def _dealt(members: NDArray[np.intp], count: int) -> list[NDArray[np.intp]]:
    return [members[first::count] for first in range(count)]


def _loads(limits: Limits, body_of_row: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.array(limits.loads)[body_of_row] if limits.loads else np.zeros(len(body_of_row))


def count_service_jobs(settings: Settings, limits: Limits) -> int:
    """Return the number of jobs that `split` makes of mixed times, without making them.

    Where deep circuits fill the jobs, `split` may need a few more.
    """
    whole, rest = np.divmod(settings.shots, limits.shots)
    loads = _loads(limits, settings.bodies()[1])
    counts, which, circuits = np.unique(rest[rest > 0], return_inverse=True, return_counts=True)
    filled = np.bincount(which, loads[rest > 0])
    groups = [
        (limits.shots, sum(whole.tolist()), float(loads @ whole)),
        *zip(counts.tolist(), circuits.tolist(), filled.tolist(), strict=True),
    ]
    return sum(max(-(-size // _capacity(count, limits)), math.ceil(load)) for count, size, load in groups)


def sweeps(task: Task, settings: Settings) -> Iterator[tuple[Body, Settings]]:
    """Yield the body and the settings of each of a job's PUBs."""
    taken = settings[task.rows]
    bodies, body_of_row = taken.bodies()
    for rows in np.split(np.arange(len(taken)), np.flatnonzero(np.diff(body_of_row)) + 1):
        yield bodies[body_of_row[rows[0]]], taken[rows]


def _capacity(shots: int, limits: Limits) -> int:
    return max(1, min(limits.circuits, limits.executions // shots))
