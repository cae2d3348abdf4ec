"""Gathering the jobs' shots into a record, with one copy of the bits."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..records.record import Record
from .experiment import Experiment
from .repeats import REPEATED_NOISE, repeats_noise
from .tasks import Task, split


class Outcomes(NamedTuple):
    """What one job gave.

    Attributes:
        bits: By circuit, shot and byte.
        date: When it ended. A store of version 1 kept none.
        spans: The POSIX times between which each circuit ran, if they are known.
        simulation_error: What an approximate simulator estimates of its own.
    """

    bits: NDArray[np.uint8]
    date: str | None
    spans: NDArray[np.float64] | None
    simulation_error: float = 0.0


class Shots:
    """The shots of one experiment, as they arrive."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.tasks = split(experiment.plan.settings, experiment.limits)
        self._bits = np.zeros((experiment.plan.shots, self.row_bytes), dtype=np.uint8)
        self.simulation_error = 0.0
        self._dates: list[str] = []
        self._spans: dict[Task, NDArray[np.float64] | None] = {}
        self._taken: dict[Task, int] = {}

    @property
    def row_bytes(self) -> int:
        return (self.experiment.frame.num_qubits + 7) // 8

    def has(self, task: Task) -> bool:
        return task in self._taken

    def add(self, task: Task, outcomes: Outcomes) -> None:
        """Put a job's shots in their places."""
        for start, shots in zip(task.starts.tolist(), outcomes.bits, strict=True):
            self._bits[start : start + len(shots)] = shots
        self._dates += [outcomes.date] if outcomes.date else []
        self.simulation_error = max(self.simulation_error, outcomes.simulation_error)
        self._spans[task] = outcomes.spans
        self._taken[task] = outcomes.bits.shape[1]

    def record(self) -> Record:
        """Return the shots so far. Settings that have none are left out."""
        experiment, taken = self.experiment, dict(self._taken)
        settings, bits, notes = experiment.plan.settings, self._bits, experiment.blank.notes
        settings = replace(settings, jobs=self._jobs(taken), spans=self._joined_spans(taken))
        whole = [task for task in self.tasks if taken.get(task) == task.shots]
        if repeats_noise(bits, whole, experiment.frame.read):
            notes += (REPEATED_NOISE,)
        if len(whole) < len(self.tasks):
            counts, kept = np.zeros_like(settings.shots), np.zeros(len(bits), dtype=bool)
            for task, shots in taken.items():
                np.add.at(counts, task.rows, shots)
                kept[task.starts[:, None] + np.arange(shots)] = True
            notes += (f"Only {counts.sum():,} of the {len(bits):,} planned shots were taken.",)
            settings, bits = replace(settings, shots=counts)[counts > 0], bits[kept]
        date = max(self._dates, default=None)
        return replace(experiment.blank, settings=settings, bits=bits, notes=notes, date=date)

    def _joined_spans(self, taken: Collection[Task]) -> NDArray[np.float64] | None:
        """Return when each setting's first shots began and its last ones ended, if every job has said so."""
        joined = np.full((len(self.experiment.plan.settings), 2), np.nan)
        for task in taken:
            if (spans := self._spans[task]) is None:
                return None
            np.fmin.at(joined[:, 0], task.rows, spans[:, 0])
            np.fmax.at(joined[:, 1], task.rows, spans[:, 1])
        # A setting with no shots is dropped from the record.
        return np.nan_to_num(joined) if taken else None

    def _jobs(self, taken: Collection[Task]) -> NDArray[np.int64]:
        """Return the first of the jobs that took each setting."""
        jobs = np.full(len(self.experiment.plan.settings), -1)
        for number, task in reversed(list(enumerate(self.tasks))):
            if task in taken:
                jobs[task.rows] = number
        return jobs
