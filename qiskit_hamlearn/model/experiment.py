"""The words that plans and records share: what each circuit does, and how time acts in it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

PREPARATIONS = {"+": (1, 1), "-": (1, -1), "r": (2, 1), "l": (2, -1), "0": (3, 1), "1": (3, -1)}
"""The letters of `Statevector.from_label`, as (axis, sign)."""

_DTYPES = {"times": float, "axes": np.uint8, "signs": np.int8, "bases": np.uint8}


@dataclass(frozen=True, eq=False)
class Settings:
    """One row for each distinct circuit, and one column for each qubit.

    Attributes:
        times: The evolution time, or β for a Gibbs state. At 0 nothing evolves.
        axes: The Pauli whose eigenstate is prepared (1, 2, 3), or 0 where the black box makes the state.
        signs: Its eigenvalue, ±1.
        bases: The Pauli that is measured (1, 2, 3), or 0 where the qubit is not read.
        shots: How often the circuit runs.
        groups: A number whose meaning the plan's protocol gives, or −1 for none.
    """

    times: NDArray[np.float64]
    axes: NDArray[np.uint8]
    signs: NDArray[np.int8]
    bases: NDArray[np.uint8]
    shots: NDArray[np.int64]
    groups: NDArray[np.int64]

    def __post_init__(self) -> None:
        for name, value in self.arrays().items():
            vars(self)[name] = np.ascontiguousarray(value, dtype=_DTYPES.get(name, np.int64))
        if not (
            self.axes.ndim == 2
            and self.axes.shape == self.signs.shape == self.bases.shape
            and self.times.shape == self.shots.shape == self.groups.shape == self.axes.shape[:1]
        ):
            raise ValueError("The arrays of the settings differ in shape.")
        if (self.axes > 3).any() or (self.bases > 3).any() or (np.abs(self.signs) != 1).any():
            raise ValueError("The settings hold an unknown preparation or basis.")
        if not np.isfinite(self.times).all() or (self.times < 0).any() or (self.shots < 0).any():
            raise ValueError("The times and shots of the settings must be finite and not negative.")

    @property
    def num_qubits(self) -> int:
        return int(self.axes.shape[1])

    def arrays(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Any) -> Settings:
        """Select rows by a slice, a mask or an array of indices."""
        return Settings(**{name: array[rows] for name, array in self.arrays().items()})

    @staticmethod
    def concatenate(parts: Sequence[Settings]) -> Settings:
        return Settings(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Settings)))


@dataclass(frozen=True, eq=False)
class Process:
    """How a time t turns into dynamics. It holds no coefficient.

    Attributes:
        kind: One of
            "continuous": exp(−iHt).
            "product": n equal steps. In each, the stages act in their order, stage s as
                exp(−i (t/n) Σ_m stages[s][m] θ_m P_m). Then the terms that no stage lists and the
                dissipators act for t/n. A repeated gate layer has `step` = 1.
            "pulse": exp(−iH(t + t₀)) between two small unknown edge rotations, with t₀ near `offset`.
            "gibbs": the state exp(−tH)/Z.
            "unknown": data from elsewhere, continuous up to a possible offset of the times.
        stages: For "product", the weight of each Pauli label in each stage.
        step: For "product", the longest step: n = ⌈t / step⌉.
        steps: For "product", a fixed n, in place of `step`.
        offset: For "pulse", the time that the edges add, judged by their area.
        unit: The unit of time: "s", "layer", or "" where it is the user's own.
    """

    kind: str = "continuous"
    stages: Sequence[Mapping[str, float]] = ()
    step: float | None = None
    steps: int | None = None
    offset: float = 0.0
    unit: str = ""

    def __post_init__(self) -> None:
        if self.kind not in ("continuous", "product", "pulse", "gibbs", "unknown"):
            raise ValueError(f"Unknown kind of process {self.kind!r}.")
        if self.kind == "product" and not (self.step or self.steps or 0) > 0:
            raise ValueError("A product formula needs a positive `step` or `steps`.")

    def num_steps(self, time: float) -> int:
        """Return the n of a product formula."""
        return self.steps or max(1, math.ceil(time / (self.step or time) - 1e-9))
