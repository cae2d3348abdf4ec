"""`--model`: the laboratories' ready-made models, from the flags that shape them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qiskit_hamlearn import LearningResult, Model

Edges = list[tuple[int, int]]


class Ready(str, Enum):
    xy = "xy"
    ising = "ising"
    rydberg = "rydberg"
    hopping = "hopping"


_FLAGS = {
    None: (),
    Ready.xy: ("positions", "exponent"),
    Ready.ising: ("positions", "exponent"),
    Ready.rydberg: ("positions", "c6"),
    Ready.hopping: ("edges", "weak_edges"),
}


@dataclass(frozen=True)
class Shape:
    """The flags of a ready-made model, as they were typed."""

    name: Ready | None = None
    positions: str | None = None
    exponent: float | None = None
    c6: float | None = None
    edges: str | None = None
    weak_edges: str | None = None

    def __post_init__(self) -> None:
        for flag, value in vars(self).items():
            if value is not None and flag not in ("name", *_FLAGS[self.name]):
                users = " or ".join(name.value for name, flags in _FLAGS.items() if name and flag in flags)
                raise ValueError(f"--{flag.replace('_', '-')} goes with --model {users}.")
        if self.name is Ready.rydberg and None in (self.positions, self.c6):
            raise ValueError("--model rydberg needs the atoms' --positions, and --c6.")

    @property
    def has_width(self) -> bool:
        return self.positions is not None or self.edges is not None

    def model(self, width: int, bound: float, *, driven: bool = False) -> Model:
        """Return the model. `width` is the length of the chain that stands in for positions or edges."""
        from qiskit_hamlearn import models

        points = width if self.positions is None else parse_positions(self.positions)
        if self.name is Ready.rydberg:
            return models.rydberg(points, c6=self.c6 or 0.0, bound=bound, driven=driven)
        if self.name is Ready.hopping:
            edges, weak = _graph(self.edges, self.weak_edges)
            return models.hopping(edges or width, bound=bound, weak=weak)
        make = models.long_range_xy if self.name is Ready.xy else models.long_range_ising
        return make(points, bound=bound, exponent=self.exponent)


def parse_positions(text: str) -> list[list[float]]:
    """Read points such as '0,6.5,13' or '0:0,0:6.5', or a file with the columns x, and perhaps y and z."""
    from ..records.positions import read_positions

    if not re.fullmatch(r"[-+0-9.eE:, ]+", text):
        return read_positions(Path(text).expanduser())
    try:
        return [
            [float(number) for number in point.split(":")] for point in re.split("[, ]+", text.strip(", "))
        ]
    except ValueError:
        raise ValueError(f"--positions takes points such as 0,6.5,13 or 0:0,0:6.5. Got {text!r}.") from None


def _graph(edges: str | None, weak: str | None) -> tuple[Edges, Edges]:
    """A lattice's sites are numbered row by row."""
    from .lattices import grid_shape

    if (shape := grid_shape(edges or "")) is None:
        return _pairs(edges, "--edges"), _pairs(weak, "--weak-edges")
    rows, columns = shape

    def steps(*moves: tuple[int, int]) -> Edges:
        return [
            (row * columns + column, (row + down) * columns + column + right)
            for row in range(rows)
            for column in range(columns)
            for down, right in moves
            if row + down < rows and 0 <= column + right < columns
        ]

    return steps((0, 1), (1, 0)), steps((1, 1), (1, -1)) if weak == "diagonals" else _pairs(
        weak, "--weak-edges"
    )


def _pairs(text: str | None, flag: str) -> Edges:
    if text is None:
        return []
    parts = re.split(r"[,\s]+", text.strip(", "))
    if bad := [part for part in parts if not re.fullmatch(r"[0-9]{1,9}-[0-9]{1,9}", part)]:
        raise ValueError(
            f"{flag} takes pairs such as 0-1,1-2, or a lattice and its diagonals. Got {bad[0]!r}."
        )
    return [(int(first), int(second)) for first, second in (part.split("-") for part in parts)]


def power_law_line(result: LearningResult, shape: Shape) -> str:
    """Return a line on the power law through free long-range couplings, or '' where there is none."""
    from qiskit_hamlearn import models

    if shape.name not in (Ready.xy, Ready.ising) or shape.exponent is not None:
        return ""
    try:
        law = models.power_law(result, None if shape.positions is None else parse_positions(shape.positions))
    except ValueError:
        return ""
    return (
        f"\nAs a power law J / r^α: J = {law.coupling:.4g} ± {law.coupling_std:.2g}, "
        f"α = {law.exponent:.3f} ± {law.exponent_std:.2g} (χ²/dof {law.reduced_chi2:.1f})."
    )
