"""Sparse normal equations, at a cost that is linear in the length of a chain."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, coo_array, csr_array, diags_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

Floats = NDArray[np.float64]

_ROWS_PER_BLOCK = 1024
_MIN_BLOCK = 128


def gram(jacobian: csr_array) -> csr_array:
    """Return JᵀJ. Neighbouring rows share their few columns, so runs of them go to BLAS."""
    size = jacobian.shape[1]
    entries, rows, columns = [], [], []
    for first in range(0, jacobian.shape[0], _ROWS_PER_BLOCK):
        start = jacobian.indptr[first : first + _ROWS_PER_BLOCK + 1]
        index = jacobian.indices[start[0] : start[-1]]
        present = np.zeros(size, dtype=bool)
        present[index] = True
        used = np.flatnonzero(present)
        local = (present.cumsum(dtype=index.dtype) - 1)[index]
        block = csr_array((jacobian.data[start[0] : start[-1]], local, start - start[0]), (len(start) - 1, len(used)))
        dense = block.toarray()
        product = dense.T @ dense
        row, column = np.nonzero(product)
        entries.append(product[row, column])
        rows.append(used[row])
        columns.append(used[column])
    places = np.concatenate(rows), np.concatenate(columns)
    return csr_array(coo_array((np.concatenate(entries), places), shape=(size, size)))


class Factorization:
    """A positive definite matrix plus a diagonal, reordered to be block tridiagonal and eliminated."""

    def __init__(self, matrix: csr_array, diagonal: Floats) -> None:
        size = len(diagonal)
        self._scale = (matrix.diagonal() + diagonal) ** -0.5
        if size <= 2 * _MIN_BLOCK:
            self._order, self._spans = np.arange(size), [slice(0, size)]
            self._inverses = [np.linalg.inv((matrix.toarray() + np.diag(diagonal)) * np.outer(self._scale, self._scale))]
            self._gains: list[Floats] = []
            return
        scale = diags_array(self._scale)
        scaled = csr_array(scale @ (matrix + diags_array(diagonal)) @ scale)
        self._order = reverse_cuthill_mckee(scaled, symmetric_mode=True)
        scaled = scaled[self._order][:, self._order]
        self._spans = _blocks(scaled)
        self._inverses = [np.linalg.inv(scaled[self._spans[0], self._spans[0]].toarray())]
        self._gains = []
        for before, span in pairwise(self._spans):
            coupling = scaled[before, span].toarray()
            self._gains.append(self._inverses[-1] @ coupling)
            self._inverses.append(np.linalg.inv(scaled[span, span].toarray() - coupling.T @ self._gains[-1]))

    def solve(self, vectors: Floats) -> Floats:
        """Apply the inverse to a vector, or to each column of an array."""
        work = (vectors.T * self._scale).T[self._order]
        links = list(zip(pairwise(self._spans), self._gains, strict=True))
        for (before, span), gain in links:
            work[span] -= gain.T @ work[before]
        for span, inverse in zip(self._spans, self._inverses, strict=True):
            work[span] = inverse @ work[span]
        for (before, span), gain in reversed(links):
            work[before] -= gain @ work[span]
        return (work[np.argsort(self._order)].T * self._scale).T

    def _inverse_blocks(self) -> tuple[list[Floats], list[Floats]]:
        """Return the inverse's diagonal blocks and those above them, by Takahashi's recursion."""
        diagonal, above = [self._inverses[-1]], []
        for inverse, gain in zip(self._inverses[-2::-1], self._gains[::-1], strict=True):
            above.append(-gain @ diagonal[-1])
            diagonal.append(inverse - above[-1] @ gain.T)
        return diagonal[::-1], above[::-1]

    def variances(self) -> Floats:
        """Return the inverse's diagonal."""
        diagonal = np.concatenate([block.diagonal() for block in self._inverse_blocks()[0]])
        return np.abs(diagonal[np.argsort(self._order)]) * self._scale**2

    def covariance(self) -> csr_array:
        """Return the inverse within the band. Parameters further apart count as uncorrelated."""
        diagonal, above = self._inverse_blocks()
        grid = np.full((len(diagonal),) * 2, None, dtype=object)
        for k, block in enumerate(diagonal):
            grid[k, k] = coo_array((block + block.T) / 2)
        for k, block in enumerate(above):
            grid[k, k + 1], grid[k + 1, k] = coo_array(block), coo_array(block.T)
        back, scale = np.argsort(self._order), diags_array(self._scale)
        return csr_array(scale @ block_array(grid, format="csr")[back][:, back] @ scale)


def _blocks(matrix: csr_array) -> list[slice]:
    """Cut the indices into runs, each of which is coupled to its two neighbours alone."""
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1])) + 1
    ends = [0, _MIN_BLOCK]
    while ends[-1] < len(reach):
        ends.append(min(len(reach), max(ends[-1] + _MIN_BLOCK, int(reach[ends[-1] - 1]))))
    return [slice(start, end) for start, end in pairwise(ends)]
