"""The data of the rough χ², reduced to one number for each Pauli expectation that they tell of.

The rows are y = M x for the expectations x, with the shots N. Then Σ N (y − M x)² = |ŷ − R x|² + constant,
where RᵀR = MᵀNM and Rᵀŷ = MᵀN y. Hundreds of random bases so shrink to 3 numbers a qubit, and 9 a pair.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

from ...predictors.base import Rows
from ...predictors.table import Ints, tabulate
from ...theory.layout import Floats
from ..data import Dataset

_UNSEEN = 1e-9  # of a support's largest weight: the bases say nothing of such a combination
_TIMES_FOR_A_LEVEL = 4  # a curve with fewer has no mean of its own


@dataclass(frozen=True, eq=False)
class Curves:
    """The `rows` x to predict, the `mixing` R, and the `observed` ŷ.

    Attributes:
        times: Of each row.
        curve: For each row, the number of its curve: one support's readings from one preparation.
        levels: For each row, the mean of its Pauli over all times, which decoherence would end at.
    """

    rows: Rows
    mixing: csr_array
    observed: Floats
    times: Floats
    curve: Ints
    levels: Floats

    @staticmethod
    def of(data: Dataset) -> Curves:
        """Reduce the readings of all positive times."""
        support, setting = np.nonzero((np.isfinite(data.means) & (data.settings.times > 0)[:, None]).T)
        used, renumbered = np.unique(setting, return_inverse=True)
        settings = data.settings[used]
        table, matrix = tabulate(Rows(settings, tuple(data.supports), support, renumbered))
        weighted = csr_array(matrix.T @ diags_array(data.settings.shots[setting].astype(float)))
        normal = csr_array(weighted @ matrix)
        projected = weighted @ data.means[setting, support]
        mixing, inverse = _roots(normal)
        rows = table.as_rows(settings)

        prep = table.circuits.prep_of[table.circuit]
        curve = np.unique(prep * len(data.supports) + rows.support, return_inverse=True)[1]
        line = np.unique(prep * len(table.paulis) + table.pauli, return_inverse=True)[1]
        levels = np.bincount(line, projected) / np.bincount(line, normal.diagonal())
        levels = np.where(np.bincount(line) >= _TIMES_FOR_A_LEVEL, levels.clip(-1, 1), 0.0)
        return Curves(rows, mixing, inverse @ projected, rows.settings.times, curve, levels[line])

    def until(self, max_time: float) -> Curves:
        """Return the part up to a time."""
        kept = np.flatnonzero(self.times <= max_time)
        rows = Rows(
            self.rows.settings[kept], self.rows.supports, self.rows.support[kept], np.arange(len(kept))
        )
        curve = np.unique(self.curve[kept], return_inverse=True)[1]
        mixing = self.mixing[kept][:, kept]
        return Curves(rows, mixing, self.observed[kept], self.times[kept], curve, self.levels[kept])


def _roots(normal: csr_array) -> tuple[csr_array, csr_array]:
    """Return the symmetric root of a block-diagonal matrix, and the root's pseudo-inverse."""
    label = connected_components(normal, directed=False)[1]
    order = np.argsort(label, kind="stable")
    sizes = np.bincount(label)[label[order]]
    parts = []
    for size in np.unique(sizes):
        members = order[sizes == size].reshape(-1, size)
        rows = np.repeat(members, size, axis=1).ravel()
        columns = np.tile(members, size).ravel()
        weights, vectors = np.linalg.eigh(normal[rows, columns].reshape(-1, size, size))
        seen = weights > _UNSEEN * weights[:, -1:]
        roots = np.sqrt(np.where(seen, weights, 1.0))
        powers = [(vectors * (seen * roots**power)[:, None]) @ vectors.mT for power in (1, -1)]
        parts.append((rows, columns, *(each.ravel() for each in powers)))
    rows, columns, root, inverse = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((root, (rows, columns)), normal.shape), csr_array(
        (inverse, (rows, columns)), normal.shape
    )
