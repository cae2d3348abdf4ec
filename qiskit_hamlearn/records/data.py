"""What a record holds, apart from the files that it is read from and written to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..experiment.process import Process
from ..experiment.settings import Settings
from ..experiment.source import ran_elsewhere
from ..model.model import Model
from ..model.origin import chip_name

_CHUNK_BITS = 1 << 21


@dataclass(frozen=True, eq=False, repr=False)
class RecordData:
    """An experiment and its outcomes, as plain data. It holds either `bits` or `means`.

    Attributes:
        settings: The circuits, with the times and shots really used.
        bits: One row for each shot, setting after setting. Qubit q is bit q % 8 of byte q // 8,
            and 1 stands for the eigenvalue −1. Qubits that were not read hold 0.
        means: For data given as expectations: for each setting, the mean of the product of its bases.
        model: The model that the experiment was planned for.
        process: How time acted.
        protocol: JSON data from the planner. Its "method" is the one that was planned for.
        layout: The physical qubit behind each of the model's qubits, on hardware.
        device_qubits: The width of that device.
        notes: Warnings from the taking of the data, which every analysis repeats.
        known_readout: Each qubit's P(1|0) and P(0|1), where the user has given them.
        device: The name of the backend that the circuits were compiled for.
        date: When the last shots were taken, in ISO 8601 and UTC.
        parts: For several runs together, the record of each. `merged` says what the other attributes then
            hold.
    """

    settings: Settings
    bits: NDArray[np.uint8] | None = None
    means: NDArray[np.float64] | None = None
    model: Model | None = None
    process: Process = field(default_factory=Process)
    protocol: Mapping[str, Any] = field(default_factory=dict)
    layout: tuple[int, ...] | None = None
    device_qubits: int | None = None
    notes: tuple[str, ...] = ()
    known_readout: NDArray[np.float64] | None = None
    device: str | None = None
    date: str | None = None
    parts: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        if (self.bits is None) == (self.means is None):
            raise ValueError("A record holds either bits or means.")
        shape = (int(self.settings.shots.sum()), (self.num_qubits + 7) // 8)
        if self.bits is not None and (self.bits.shape != shape or self.bits.dtype != np.uint8):
            raise ValueError(f"The settings need packed bytes of shape {shape}. Got {self.bits.shape}.")
        if self.means is not None:
            # Means that come with their errors may have been corrected for readout, and so pass ±1.
            possible = np.abs(self.means) <= 1 if self.settings.stds is None else np.isfinite(self.means)
            if self.means.shape != (len(self.settings),) or not possible.all():
                raise ValueError("A record of means needs one for each setting, between -1 and 1.")
        if self.known_readout is not None and np.shape(self.known_readout) != (self.num_qubits, 2):
            raise ValueError(f"Known readout errors come as a pair for each of the {self.num_qubits} qubits.")
        if self.model is not None and self.model.num_qubits != self.num_qubits:
            raise ValueError(f"The model has {self.model.num_qubits} qubits, the data {self.num_qubits}.")
        if self.layout is not None and len(self.layout) != self.num_qubits:
            raise ValueError(f"The layout has {len(self.layout)} qubits, the data {self.num_qubits}.")

    @property
    def num_qubits(self) -> int:
        return self.settings.num_qubits

    @property
    def shots(self) -> int:
        return sum(part.shots for part in self.parts) if self.parts else int(self.settings.shots.sum())

    @property
    def handled(self) -> bool:
        """Whether a person has put the outcomes together, and so may have mixed up a convention."""
        return self.process.imported or ran_elsewhere(self.protocol)

    @cached_property
    def _starts(self) -> NDArray[np.int64]:
        return np.concatenate([[0], np.cumsum(self.settings.shots)])

    def packed(self, setting: int) -> NDArray[np.uint8]:
        """Return the rows of `bits` that belong to one setting."""
        if self.bits is None:
            raise ValueError("This record holds expectations, not single shots.")
        return self.bits[self._starts[setting] : self._starts[setting + 1]]

    def outcomes(self, setting: int) -> Iterator[NDArray[np.uint8]]:
        """Yield one setting's shots as 0/1 arrays of shape (shots, qubits), in pieces of bounded size."""
        packed, size = self.packed(setting), max(1, _CHUNK_BITS // self.num_qubits)
        for start in range(0, len(packed), size):
            yield np.unpackbits(
                packed[start : start + size], axis=1, count=self.num_qubits, bitorder="little"
            )

    def parities(self, supports: Sequence[Sequence[int]]) -> NDArray[np.float64]:
        """Return the mean product of the ±1 outcomes, by setting and support; NaN where there is none."""
        # Short supports are padded with a spare qubit, which is always read as +1.
        columns = np.full((len(supports), max(map(len, supports), default=1)), self.num_qubits)
        for row, support in zip(columns, supports, strict=True):
            row[: len(support)] = support
        read = self.settings.bases > 0
        known = np.pad(read, ((0, 0), (0, 1)), constant_values=True)[:, columns].all(axis=2)
        known &= self.settings.shots[:, None] > 0
        if self.means is not None:
            known &= read.sum(axis=1)[:, None] == (columns < self.num_qubits).sum(axis=1)
            return np.where(known, self.means[:, None], np.nan)
        odd = np.zeros(known.shape)
        for setting in range(len(self.settings)):
            for piece in self.outcomes(setting):
                planes = np.zeros((self.num_qubits + 1, (len(piece) + 7) // 8), dtype=np.uint8)
                planes[:-1] = np.packbits(np.ascontiguousarray(piece.T), axis=1)
                odd[setting] += np.bitwise_count(np.bitwise_xor.reduce(planes[columns], axis=1)).sum(axis=1)
        return np.where(known, 1 - 2 * odd / np.maximum(self.settings.shots, 1)[:, None], np.nan)

    def __repr__(self) -> str:
        return (
            f"<Record: {self.shots:,} shots in {len(self.settings):,} settings on {self.num_qubits} qubits>"
        )


def placed_run(parts: Sequence[RecordData]) -> RecordData | None:
    """Return the first run that knows its physical qubits, unless another was on different ones."""
    known = [part for part in parts if part.layout]
    places = {tuple(part.layout or ()) for part in known}
    chips = {chip_name(part.device) for part in known if part.device}
    return known[0] if len(places) == 1 and len(chips) <= 1 else None


def merged(parts: Sequence[RecordData]) -> RecordData:
    """Return the record of several runs, which keeps each as it is.

    Its process and model are those of the first, and its date is the last. It has physical qubits if the
    parts that know theirs agree. For plots, its settings
    and outcomes are those of all parts that have the first one's form, of counts or of expectations.
    """
    first = parts[0]
    alike = np.array([(part.bits is None) == (first.bits is None) for part in parts])
    settings = Settings.of_runs([part.settings for part in parts])
    form = "means" if first.bits is None else "bits"
    outcomes: dict[str, Any] = {
        form: np.concatenate([getattr(parts[k], form) for k in np.flatnonzero(alike).tolist()])
    }
    settings = settings[alike[settings.sources]]
    placed = placed_run(parts)
    agree = len({chip_name(part.device) for part in parts if part.device}) == 1
    return RecordData(
        settings if first.bits is None else replace(settings, stds=None),
        **outcomes,
        model=first.model,
        process=first.process,
        layout=placed.layout if placed else None,
        device_qubits=placed.device_qubits if placed else None,
        notes=tuple(f"Run {number}: {note}" for number, part in enumerate(parts, 1) for note in part.notes),
        device=next((part.device for part in parts if part.device), None) if agree else None,
        date=max((part.date for part in parts if part.date), default=None),
        parts=tuple(parts),
    )
