"""What the fit reads from the shots: the mean product of the outcomes on a few qubits, a support."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..experiment.settings import Settings
from ..model.graph import FEW_QUBITS, coupling_graph
from ..model.model import Model
from ..predictors.base import Rows
from ..predictors.cones.generators import Ints, ranges

Floats = NDArray[np.float64]
Support = tuple[int, ...]

# Readout bias mixes the parts of a support into its mean. Each omitted qubit brings a factor of a few per
# cent, so few omissions matter, and the parts of a heavy support would be too many to predict.
_MOST_OMITTED = 3
_HEAVY_SUPPORT = 6


class Subsets(NamedTuple):
    """The `rows` of one weight, and their `qubits`.

    Row i without the places `omissions[k]` is row `sources[i, k]`, where −1 is the empty product.
    """

    rows: Ints
    qubits: Ints
    omissions: list[Support]
    sources: Ints


def supports_of(model: Model, *, thermal: bool = False) -> list[Support]:
    """Return each qubit and each coupled pair; for thermal states, each term's support too.

    A missing coupling shows in a thermal state only on its own pair, so there a few qubits give all pairs.
    """
    supports: set[Support] = {(qubit,) for qubit in range(model.num_qubits)}
    supports.update(tuple(sorted(edge)) for edge in coupling_graph(model).edges)
    if thermal and model.num_qubits <= FEW_QUBITS:
        supports.update(combinations(range(model.num_qubits), 2))
    return sorted(supports.union(model.supports if thermal else ()), key=_support_order)


def _support_order(support: Support) -> tuple[int, Support]:
    return len(support), support


def _omissions(weight: int) -> Iterator[Support]:
    """Yield the sets of places that a support's parts leave out."""
    for count in range(min(weight, _MOST_OMITTED if weight <= _HEAVY_SUPPORT else 1) + 1):
        yield from combinations(range(weight), count)


def _without(support: Support, positions: Support) -> Support:
    return tuple(qubit for position, qubit in enumerate(support) if position not in positions)


@dataclass(frozen=True, eq=False)
class Readings:
    """Means of products of outcomes, by support and setting.

    Attributes:
        shots: Behind each row. It is 0 for rows that are only needed to predict others.
        row_of: The row of each support and setting, or −1.
    """

    rows: Rows
    shots: Floats
    row_of: Ints

    @staticmethod
    def of(
        settings: Settings, supports: Sequence[Support], known: NDArray[np.bool_] | None = None
    ) -> Readings:
        """Lay out the `known` pairs of setting and support; by default, all whose qubits are read."""
        if known is None:
            known = np.array([(settings.bases[:, support] > 0).all(axis=1) for support in supports]).T
        observed = dict(zip(supports, known.T, strict=True))
        needed: dict[Support, NDArray[np.bool_]] = {}
        for support, column in observed.items():
            for positions in _omissions(len(support)):
                if part := _without(support, positions):
                    needed[part] = needed.get(part, False) | column
        ordered = tuple(sorted(needed, key=_support_order))
        grid = np.array([needed[support] for support in ordered])
        support_of, setting_of = np.nonzero(grid)
        row_of = np.where(grid, grid.cumsum().reshape(grid.shape) - 1, -1)
        unseen = np.zeros(len(settings), dtype=bool)
        shots = (
            np.array([observed.get(support, unseen) for support in ordered])[grid]
            * settings.shots[setting_of]
        )
        return Readings(Rows(settings, ordered, support_of, setting_of), shots.astype(float), row_of)

    def part(self, chosen: NDArray[np.bool_]) -> tuple[Readings, Ints]:
        """Return the readings of some of the settings, and where their rows lie among these."""
        rows = self.rows
        kept = np.flatnonzero(chosen[rows.setting])
        used, support = np.unique(rows.support[kept], return_inverse=True)
        setting = (np.cumsum(chosen) - 1)[rows.setting[kept]]
        row_of = np.full((len(used), np.count_nonzero(chosen)), -1)
        row_of[support, setting] = np.arange(len(kept))
        own = Rows(rows.settings[chosen], tuple(rows.supports[index] for index in used), support, setting)
        return Readings(own, self.shots[kept], row_of), kept

    def __len__(self) -> int:
        return len(self.shots)

    @cached_property
    def support_index(self) -> dict[Support, int]:
        return {support: index for index, support in enumerate(self.rows.supports)}

    @cached_property
    def qubits_of_supports(self) -> csr_array:
        """The incidence of supports and qubits."""
        start, qubits = ranges(self.rows.supports)
        shape = len(self.rows.supports), self.rows.settings.num_qubits
        return csr_array((np.ones(len(qubits)), qubits, start), shape=shape)

    @cached_property
    def subsets(self) -> list[Subsets]:
        """The rows of each weight, with the rows of the parts of their supports."""
        groups = []
        weights = np.array([len(support) for support in self.rows.supports])
        for weight in np.unique(weights).tolist():
            supports = [support for support in self.rows.supports if len(support) == weight]
            rows = np.flatnonzero(weights[self.rows.support] == weight)
            local = self.rows.support[rows] - self.support_index[supports[0]]
            omissions = list(_omissions(weight))
            parts = np.array(
                [[self.support_index.get(_without(s, o), -1) for o in omissions] for s in supports]
            )
            sources = np.where(parts[local] < 0, -1, self.row_of[parts[local], self.rows.setting[rows, None]])
            groups.append(Subsets(rows, np.array(supports)[local], omissions, sources))
        return groups

    @cached_property
    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """The rows of pairs whose single outcomes come from the same shots, and the rows of those."""
        for rows, qubits, _, sources in self.subsets:
            if qubits.shape[1] == 2:
                trio = np.array([rows, sources[:, 2], sources[:, 1]])
                pair, first, second = trio[:, (self.shots[trio] > 0).all(axis=0) & (trio >= 0).all(axis=0)]
                return pair, first, second
        return (np.zeros(0, dtype=np.int64),) * 3
