"""The fit's parameters: named blocks, end to end in one vector."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Unit(Enum):
    """A parameter's dimension, which tells the descent how far a step turns the signal."""

    NUMBER = "1"
    RATE = "1/time"
    TIME = "time"


@dataclass(frozen=True, eq=False)
class Block:
    """A run of parameters of one kind. Each array holds one number for all, or one for each.

    Attributes:
        width, centre: The standard deviation and the mean of the normal prior.
        lower, upper: Hard limits.
        start: Where the descent begins. By default at the centre.
        typical: What the planner assumes. By default the centre.
        fixed: Whether a parameter keeps its start.
        leverage: How often it acts in one circuit, and so how much a small step changes the derivatives.
        informed: Whether the prior on a coefficient is real knowledge, which may be all that determines it.
    """

    name: str
    size: int
    width: ArrayLike
    centre: ArrayLike = 0.0
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf
    start: ArrayLike | None = None
    typical: ArrayLike | None = None
    fixed: ArrayLike = False
    informed: ArrayLike = False
    unit: Unit = Unit.NUMBER
    leverage: ArrayLike = 1.0


class Layout:
    """Blocks in their order. `layout[name]` is a block's slice, and its arrays span all parameters."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks = tuple(blocks)
        self.size = 0
        self._slices: dict[str, slice] = {}
        for block in self.blocks:
            if block.name in self._slices:
                raise ValueError(f"Two blocks of parameters are named {block.name!r}. Rename one.")
            self._slices[block.name] = slice(self.size, self.size + block.size)
            self.size += block.size
        self.width = self._joined("width")
        self.centre = self._joined("centre")
        self.lower = self._joined("lower")
        self.upper = self._joined("upper")
        self.start = self._joined("start")
        self.typical = self._joined("typical")
        self.leverage = self._joined("leverage")
        self.fixed: Mask = self._joined("fixed") > 0
        self.informed: Mask = self._joined("informed") > 0

    def _joined(self, field: str) -> Floats:
        joined = np.empty(self.size)
        for block in self.blocks:
            value = getattr(block, field)
            joined[self[block.name]] = block.centre if value is None else value
        return joined

    def __getitem__(self, name: str) -> slice:
        """Return a block's slice, which is empty for a block that is not there."""
        return self._slices.get(name, slice(0, 0))

    def mask(self, *names: str) -> Mask:
        """Tell which parameters belong to the named blocks."""
        mask = np.zeros(self.size, dtype=bool)
        for name in names:
            mask[self[name]] = True
        return mask

    def in_unit(self, unit: Unit) -> Mask:
        return self.mask(*(block.name for block in self.blocks if block.unit is unit))

    def split(self, vector: Floats) -> dict[str, Floats]:
        """Return each block's part of a vector, by name."""
        return {name: vector[span] for name, span in self._slices.items()}

    def places_in(self, larger: Layout) -> NDArray[np.int64]:
        """Return where these parameters lie in a layout with more blocks, or longer ones."""
        return np.concatenate([larger[block.name].start + np.arange(block.size) for block in self.blocks])

    def taken_from(self, other: Layout, vector: NDArray[Any], default: NDArray[Any]) -> NDArray[Any]:
        """Return `default`, with what a vector of another layout holds of the blocks of the same name."""
        merged = default.copy()
        for name, part in other.split(vector).items():
            own = merged[self[name]]
            own[: len(part)] = part[: len(own)]
        return merged

    def placed(self, name: str, matrix: csr_array) -> csr_array:
        """Return a matrix on one block as a matrix on all parameters."""
        indices = matrix.indices + self[name].start
        return csr_array((matrix.data, indices, matrix.indptr), (matrix.shape[0], self.size))

    def fixing(self, fixed: Mask) -> Layout:
        """Return the layout in which just these parameters are fixed."""
        changed = copy.copy(self)
        changed.fixed = fixed
        return changed
