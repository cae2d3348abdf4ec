"""The record of a run that was taken in rounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..experiment.rounds import APART, HISTORY
from ..experiment.settings import Settings
from .data import RecordData
from .record import Record


def runs_of(rounds: Sequence[Record]) -> list[Record]:
    """Join the rounds that are fitted as one run. All get the last one's model."""
    groups: list[list[Record]] = []
    for number, record in enumerate(rounds):
        if record.protocol.get(APART) or not groups:
            groups.append([])
        groups[-1].append(
            replace(record, settings=replace(record.settings, rounds=np.full(len(record.settings), number)))
        )
    return [replace(_as_one(group), model=rounds[-1].model) for group in groups]


def _as_one(rounds: Sequence[Record]) -> Record:
    parts, first_job = [], 0
    for record in rounds:
        jobs = record.settings.jobs
        parts.append(record.settings if jobs is None else replace(record.settings, jobs=jobs + first_job))
        first_job += 0 if jobs is None else int(jobs.max(initial=-1)) + 1
    return replace(
        rounds[-1],
        settings=Settings.concatenate(parts),
        bits=np.concatenate([record.bits for record in rounds]),
        notes=tuple(dict.fromkeys(note for record in rounds for note in record.notes)),
        date=max((record.date for record in rounds if record.date), default=None),
    )


def count_rounds(record: RecordData) -> int:
    """Return the number of rounds in all of a record's runs. One that was planned at once is one round."""
    numbers = (run.settings.rounds for run in record.parts or (record,))
    return sum(1 if each is None else len(np.unique(each)) for each in numbers)


def history_of(record: RecordData) -> list[list[float]]:
    """Return the shots and the expected largest error after each fit from which a round was planned."""
    return list((record.parts or (record,))[-1].protocol.get(HISTORY, ()))
