"""What each circuit of a plan or a record prepares, runs and measures."""

from __future__ import annotations

from collections import abc
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .sequence import PLAIN, Sequence

PREPARATIONS = {"+": (1, 1), "-": (1, -1), "r": (2, 1), "l": (2, -1), "0": (3, 1), "1": (3, -1)}
"""The letters of `Statevector.from_label`, as (axis, sign)."""

TILTED_PREP = 4
TILTED_BASIS = 5
"""The codes of a direction that is no Pauli. They differ, so that `axes == bases` means the same Pauli."""

MAX_CELLS = 200_000_000

_DTYPES = {
    "times": float,
    "axes": np.uint8,
    "signs": np.int8,
    "bases": np.uint8,
    "shots": np.int64,
    "groups": np.int64,
    "prep_angles": float,
    "basis_angles": float,
    "stds": float,
    "jobs": np.int64,
    "spans": float,
    "rounds": np.int64,
    "sources": np.int64,
}
_UNKNOWN = "The settings contain an unknown preparation or basis."
_PAULI_VECTORS = np.vstack([np.zeros(3), np.eye(3), np.zeros((2, 3))])


class Body(NamedTuple):
    """All that a circuit does between its preparation and its measurement."""

    sequence: Sequence
    time: float


@dataclass(frozen=True, eq=False)
class Settings:
    """One row for each distinct circuit, and one column for each qubit.

    Attributes:
        times: The evolution time, or β for a Gibbs state. At 0 nothing evolves.
        axes: The Pauli whose eigenstate is prepared (1, 2, 3), `TILTED_PREP`, or 0 where the black box
            makes the state.
        signs: Its eigenvalue, ±1.
        bases: The Pauli that is measured (1, 2, 3), `TILTED_BASIS`, or 0 where the qubit is not read.
        shots: How often the circuit runs.
        groups: A number whose meaning the plan's protocol gives, or −1 for none.
        sequences: The `Sequence` of each row. One that is given alone holds for all.
        prep_angles: The Bloch angles (θ, φ) by row and qubit. They count where `axes` is tilted, and are
            None if it nowhere is.
        basis_angles: Likewise for `bases`: the direction whose outcome is 0.
        stds: For a table that states them, the standard error of each row's mean. They then stand for shot
            noise, and `shots` is only the number that would be about as precise.
        jobs: In a record, the number of the sampler job that took each row's first shots. A device may
            drift from one job to the next.
        spans: In a record, the POSIX times between which each row's shots were taken, if the sampler says.
        rounds: In the record of a run that was taken in rounds, the number of each row's round, from 0.
        sources: Where several runs are merged, the number of each row's run. The rows of a run that states no
            standard errors then have NaN in `stds`.
    """

    times: NDArray[np.float64]
    axes: NDArray[np.uint8]
    signs: NDArray[np.int8]
    bases: NDArray[np.uint8]
    shots: NDArray[np.int64]
    groups: NDArray[np.int64]
    sequences: Any = PLAIN
    prep_angles: NDArray[np.float64] | None = None
    basis_angles: NDArray[np.float64] | None = None
    stds: NDArray[np.float64] | None = None
    jobs: NDArray[np.int64] | None = None
    spans: NDArray[np.float64] | None = None
    sources: NDArray[np.int64] | None = None
    rounds: NDArray[np.int64] | None = None

    def __post_init__(self) -> None:
        for name, value in self.arrays().items():
            vars(self)[name] = np.ascontiguousarray(value, dtype=_DTYPES[name])
        vars(self)["sequences"] = np.broadcast_to(np.asarray(self.sequences, dtype=object), self.times.shape)
        if not (
            self.axes.ndim == 2
            and self.axes.shape == self.signs.shape == self.bases.shape
            and self.times.shape == self.shots.shape == self.groups.shape == self.axes.shape[:1]
        ):
            raise ValueError("The arrays of the settings differ in shape.")
        if (np.abs(self.signs) != 1).any():
            raise ValueError(_UNKNOWN)
        vars(self)["prep_angles"] = _checked_angles(self.prep_angles, self.axes, TILTED_PREP)
        vars(self)["basis_angles"] = _checked_angles(self.basis_angles, self.bases, TILTED_BASIS)
        if not np.isfinite(self.times).all() or (self.times < 0).any() or (self.shots < 0).any():
            raise ValueError("The times and shots of the settings must be finite and not negative.")
        if self.stds is not None:
            allowed = (self.stds > 0) | (np.isnan(self.stds) & (self.sources is not None))
            if self.stds.shape != self.times.shape or not allowed.all():
                raise ValueError("The settings need one positive standard error for each row, or none.")
        for name, numbers in (("job", self.jobs), ("round", self.rounds)):
            if numbers is not None and numbers.shape != self.times.shape:
                raise ValueError(f"The settings need one {name} for each row, or none.")
        if self.spans is not None and not (
            self.spans.shape == (len(self), 2) and np.isfinite(self.spans).all()
        ):
            raise ValueError("The settings need a finite start and stop for each row, or none.")

    @property
    def num_qubits(self) -> int:
        return int(self.axes.shape[1])

    @property
    def tilted(self) -> bool:
        """Whether some preparation or basis lies along no Pauli axis."""
        return self.prep_angles is not None or self.basis_angles is not None

    @property
    def plain(self) -> NDArray[np.bool_]:
        """Which rows run the black box once and by its own rule, whatever their signals."""
        known = {sequence: sequence.plain for sequence in set(self.sequences)}
        return np.array([known[sequence] for sequence in self.sequences], dtype=bool)

    def prep_vectors(self) -> NDArray[np.float64]:
        """Return the prepared Bloch vectors by row and qubit, with 0 where the black box makes the state."""
        return _vectors(self.axes, self.prep_angles) * self.signs[:, :, None]

    def basis_vectors(self) -> NDArray[np.float64]:
        """Return the n of the measured n·σ by row and qubit, with 0 where the qubit is not read."""
        return _vectors(self.bases, self.basis_angles)

    def require_paulis(self, user: str) -> None:
        """Refuse tilted settings, on behalf of code that knows only X, Y and Z."""
        if self.tilted:
            raise ValueError(
                f"{user} needs preparations and bases along X, Y or Z, but these data have tilted axes. "
                "Only method='fit' takes those, for the dynamics of a few qubits."
            )

    def arrays(self) -> dict[str, Any]:
        """Return the fields that hold numbers, by name. Those that are None are left out."""
        return {name: array for name in _DTYPES if (array := getattr(self, name)) is not None}

    def bodies(self) -> tuple[list[Body], NDArray[np.int64]]:
        """Return the distinct pairs of sequence and time, and the index of each row's pair.

        Those of one sequence come together, by rising time.
        """
        numbers: dict[Sequence, int] = {}
        number_of_row = [numbers.setdefault(sequence, len(numbers)) for sequence in self.sequences]
        pairs, index = np.unique(np.column_stack([number_of_row, self.times]), axis=0, return_inverse=True)
        sequences = list(numbers)
        return [Body(sequences[int(number)], time) for number, time in pairs.tolist()], index.ravel()

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Settings:
        """Select rows by a slice, a mask or an array of indices."""
        arrays = {name: array[rows] for name, array in self.arrays().items()}
        return Settings(**arrays, sequences=self.sequences[rows])

    @staticmethod
    def concatenate(parts: abc.Sequence[Settings]) -> Settings:
        if len({part.stds is None for part in parts}) > 1:
            raise ValueError("Settings with standard errors cannot be joined with others.")

        def column(part: Settings, name: str) -> Any:
            array = getattr(part, name)
            return np.zeros((*part.axes.shape, 2)) if array is None else array

        names = {"sequences"}.union(*(part.arrays() for part in parts))
        optional = "jobs", "spans", "rounds"
        names -= {name for name in optional if any(getattr(part, name) is None for part in parts)}
        return Settings(**{name: np.concatenate([column(part, name) for part in parts]) for name in names})

    @staticmethod
    def of_runs(runs: abc.Sequence[Settings]) -> Settings:
        """Join the settings of several runs, and note each row's run in `sources`."""
        stated = any(run.stds is not None for run in runs)
        return Settings.concatenate(
            [
                replace(
                    run,
                    sources=np.full(len(run), number),
                    stds=np.full(len(run), np.nan) if stated and run.stds is None else run.stds,
                )
                for number, run in enumerate(runs)
            ]
        )


def bloch_vectors(angles: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return (sin θ cos φ, sin θ sin φ, cos θ) for the pairs (θ, φ) on the last axis."""
    theta, phi = angles[..., 0], angles[..., 1]
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def _vectors(codes: NDArray[np.uint8], angles: NDArray[np.float64] | None) -> NDArray[np.float64]:
    vectors = _PAULI_VECTORS[codes]
    if angles is not None:
        vectors[codes > 3] = bloch_vectors(angles[codes > 3])
    return vectors


def _checked_angles(
    angles: NDArray[np.float64] | None, codes: NDArray[np.uint8], tilted: int
) -> NDArray[np.float64] | None:
    if codes.max(initial=0) <= 3:
        return None
    if angles is None or (codes[codes > 3] != tilted).any():
        raise ValueError(_UNKNOWN)
    if angles.shape != (*codes.shape, 2) or not np.isfinite(angles).all():
        raise ValueError("Tilted settings need two finite angles for each row and qubit.")
    return angles


def check_size(circuits: int, num_qubits: int) -> None:
    """Refuse a plan whose settings would not fit in memory."""
    if circuits * num_qubits > MAX_CELLS:
        raise ValueError(
            f"The plan needs at least {circuits:,} circuits on {num_qubits:,} qubits, but the limit on "
            f"their product is {MAX_CELLS:,}. Measure the terms in parallel, or learn a part of the model."
        )
