"""The order in which IBM's service runs a job's circuits, and its report of that order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A twin's clock is its own, so that a seed fixes the spans too, and a resumed run gets the same ones.
_EPOCH = datetime(2000, 1, 1, tzinfo=timezone.utc)


class Part(NamedTuple):
    """The next `size` rows of the PUB `idx_item`."""

    idx_item: int
    size: int


class Span(NamedTuple):
    """One chunk, with the attributes that the Runtime client gives it."""

    start: datetime
    stop: datetime
    parts: list[Part]


class Timing(NamedTuple):
    """What a Runtime result has as `metadata["executor"]`."""

    chunk_timing: list[Span]


@dataclass(frozen=True, eq=False)
class Chunks:
    """A job cut into chunks. Each takes a slice of every PUB's rows, and cycles through them shot by shot.

    Attributes:
        of_row: For each PUB, the chunk of each row.
        edges: The seconds from the job's start at which each chunk starts, and at which the last one stops.
    """

    of_row: list[NDArray[np.intp]]
    edges: NDArray[np.float64]

    @classmethod
    def cut(cls, seconds: Sequence[NDArray[np.float64]], size: int) -> Chunks:
        """Return chunks of about `size` circuits, given the time that each row of each PUB takes."""
        count = math.ceil(sum(map(len, seconds)) / size)
        of_row = [((np.arange(len(own)) + 0.5) * count / len(own)).astype(np.intp) for own in seconds]
        lengths = np.zeros(count)
        for chunks, own in zip(of_row, seconds, strict=True):
            np.add.at(lengths, chunks, own)
        return cls(of_row, np.concatenate([[0.0], lengths.cumsum()]))

    @property
    def duration(self) -> float:
        return float(self.edges[-1])

    def progress(self, pub: int, row: int, shots: int) -> NDArray[np.float64]:
        """Return the share of the job that is done at each of a row's shots."""
        start, stop = self.edges[self.of_row[pub][row] :][:2]
        return np.asarray((start + (stop - start) * (np.arange(shots) + 0.5) / shots) / self.duration)

    def timing(self, start: float) -> Timing:
        """Return the report of a job that started so many seconds after the twin was made."""
        times = [_EPOCH + timedelta(seconds=start + edge) for edge in self.edges]
        sizes = np.array([np.bincount(chunks, minlength=len(times) - 1) for chunks in self.of_row])
        return Timing(
            [
                Span(times[k], times[k + 1], [Part(pub, size) for pub, size in enumerate(own) if size])
                for k, own in enumerate(sizes.T.tolist())
            ]
        )
