"""Sparse normal equations (JᵀJ + Λ) δ = g, at a cost that is linear in the length of a chain.

A reading depends only on the parameters in its light cone, so JᵀJ is banded after a reordering. The band
is solved by block elimination, and the few parameters that touch everything by a Schur complement.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse import block_array, coo_array, csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..compiled import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_ROWS_PER_BLOCK = 2048  # more rows share one dense block, but bring more columns into it
_MIN_BLOCK = 64  # of the band: smaller blocks take fewer operations, but more calls of LAPACK
_DENSE_SIZE = 3 * _MIN_BLOCK  # up to here a band saves nothing
# A Jacobian that is this full, as a whole state's is, and has so many entries, is faster in BLAS.
_DENSE_FILL = 0.4
_DENSE_ENTRIES = 20_000
_MOST_DENSE_COLUMNS = 4000


def gram(jacobian: csr_array) -> csr_array:
    """Return JᵀJ. Neighbouring rows share their few columns, so each run of them gives a dense block."""
    size = jacobian.shape[1]
    if size <= _MOST_DENSE_COLUMNS and jacobian.nnz > _DENSE_FILL * size * jacobian.shape[0] > _DENSE_ENTRIES:
        starts = range(0, jacobian.shape[0], _ROWS_PER_BLOCK)
        blocks = (jacobian[first : first + _ROWS_PER_BLOCK].toarray() for first in starts)
        return csr_array(sum(block.T @ block for block in blocks))
    place = np.full(size, -1)
    entries, rows, columns = [], [], []
    for first in range(0, jacobian.shape[0], _ROWS_PER_BLOCK):
        start = jacobian.indptr[first : first + _ROWS_PER_BLOCK + 1].astype(np.int64)
        span = slice(start[0], start[-1])
        used, product = _block(
            jacobian.data[span], jacobian.indices[span].astype(np.int32, copy=False), start - start[0], place
        )
        row, column = np.nonzero(product)
        entries.append(product[row, column])
        rows.append(used[row])
        columns.append(used[column])
    places = np.concatenate(rows), np.concatenate(columns)
    return csr_array(coo_array((np.concatenate(entries), places), shape=(size, size)))


@kernel()
def _block(values: Floats, columns: NDArray[np.int32], start: Ints, place: Ints) -> tuple[Ints, Floats]:
    """Return the columns that some rows use, and JᵀJ on them. `place` is scratch space, filled with −1."""
    used = np.empty(len(columns), np.int64)
    local = np.empty(len(columns), np.uint32)
    count = 0
    for at in range(len(columns)):
        if place[columns[at]] < 0:
            place[columns[at]] = count
            used[count] = columns[at]
            count += 1
        local[at] = place[columns[at]]
    for at in range(count):
        place[used[at]] = -1
    half = np.zeros((count, count))
    for row in range(len(start) - 1):
        first = np.uint64(start[row])
        last = np.uint64(start[row + 1])
        for i in range(first, last):
            line = half[local[i]]
            value = values[i]
            line[local[i]] += value * value / 2
            for j in range(first, i):
                line[local[j]] += value * values[j]
    return used[:count].copy(), half + half.T


class Hessian:
    """A sparse symmetric matrix, reordered into dense blocks: a tridiagonal band, and a border.

    The border takes the parameters that touch most others, such as a time offset, which would fill the
    band. In a small matrix it takes them all.
    """

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix
        self.diagonal = matrix.diagonal()
        size = len(self.diagonal)
        wide = (np.diff(matrix.indptr) > size // 2) | (size <= _DENSE_SIZE)
        self.wide = np.flatnonzero(wide)
        self.local = np.flatnonzero(~wide)
        self.border = matrix.toarray() if wide.all() else matrix[self.wide].toarray()
        self.spans: list[slice] = []
        self.strips: list[Floats] = []
        if self.local.size:
            self.local = self.local[
                reverse_cuthill_mckee(matrix[self.local][:, self.local], symmetric_mode=True)
            ]
            band = matrix[self.local][:, self.local]
            self.spans = _blocks(band)
            ends = [span.stop for span in self.spans[1:]] + [len(self.local)]
            self.strips = [band[s, s.start : end].toarray() for s, end in zip(self.spans, ends, strict=True)]


def _blocks(matrix: csr_array) -> list[slice]:
    """Cut the indices into runs, each of which is coupled to its two neighbours alone."""
    size = matrix.shape[0]
    reach = np.zeros(size, dtype=int)
    filled = np.diff(matrix.indptr) > 0
    reach[filled] = np.maximum.reduceat(matrix.indices, matrix.indptr[:-1][filled]) + 1
    ends = [0, min(_MIN_BLOCK, size)]
    while ends[-1] < size:
        ends.append(min(size, max(ends[-1] + _MIN_BLOCK, int(reach[ends[-2] : ends[-1]].max()))))
    return [slice(start, end) for start, end in pairwise(ends)]


def _invert(matrix: Floats) -> Floats:
    """Invert by Cholesky, which does not mind the very different scales of the parameters."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    if failed:  # rounding has spoilt a nearly free direction
        scale = np.outer(*[np.abs(matrix.diagonal()) ** -0.5] * 2)
        return np.linalg.inv(matrix * scale) * scale
    upper = lapack.dpotri(factor)[0]
    return np.asarray(upper + np.triu(upper, 1).T)


class Factorization:
    """The inverse of a Hessian plus a diagonal: the band's, plus U S⁻¹ Uᵀ from the border.

    U is the band's response to the border's parameters, and S their Schur complement.
    """

    def __init__(self, hessian: Hessian, diagonal: Floats) -> None:
        self._hessian = hessian
        local = hessian.local
        wide = hessian.wide
        self._inverses: list[Floats] = []
        self._gains: list[Floats] = []
        fill: Floats | float = 0.0
        for span, strip in zip(hessian.spans, hessian.strips, strict=True):
            block, coupling = np.hsplit(strip, [len(strip)])
            self._inverses.append(_invert(block + np.diag(diagonal[local[span]]) - fill))
            self._gains.append(self._inverses[-1] @ coupling)
            fill = coupling.T @ self._gains[-1]
        self._response = -self._solve_band(hessian.border[:, local].T)
        self._schur_inverse = _invert(
            hessian.border[:, wide] + np.diag(diagonal[wide]) + hessian.border[:, local] @ self._response
        )

    def _solve_band(self, vectors: Floats) -> Floats:
        work = vectors.copy()
        spans = self._hessian.spans
        links = list(zip(pairwise(spans), self._gains, strict=False))
        for (before, span), gain in links:
            work[span] -= gain.T @ work[before]
        for span, inverse in zip(spans, self._inverses, strict=True):
            work[span] = inverse @ work[span]
        for (before, span), gain in reversed(links):
            work[before] -= gain @ work[span]
        return work

    def solve(self, vectors: Floats) -> Floats:
        """Apply the inverse to a vector, or to each column of an array."""
        local = self._hessian.local
        wide = self._hessian.wide
        result = np.empty(vectors.shape)
        result[wide] = self._schur_inverse @ (vectors[wide] + self._response.T @ vectors[local])
        result[local] = self._solve_band(vectors[local]) + self._response @ result[wide]
        return result

    @cached_property
    def _band_inverse(self) -> tuple[list[Floats], list[Floats]]:
        """The diagonal blocks of the band's inverse and those above them, by Takahashi's recursion."""
        diagonal = self._inverses[-1:]
        above = []
        for inverse, gain in zip(self._inverses[-2::-1], self._gains[-2::-1], strict=True):
            above.append(-gain @ diagonal[-1])
            diagonal.append(inverse - above[-1] @ gain.T)
        return diagonal[::-1], above[::-1]

    def variances(self) -> Floats:
        """Return the inverse's diagonal."""
        variances = np.empty(len(self._hessian.diagonal))
        variances[self._hessian.wide] = self._schur_inverse.diagonal()
        band = np.concatenate([np.zeros(0), *(block.diagonal() for block in self._band_inverse[0])])
        variances[self._hessian.local] = band + (self._response @ self._schur_inverse * self._response).sum(
            axis=1
        )
        return np.abs(variances)

    def covariance(self) -> csr_array:
        """Return the inverse within the band and the border. Far parameters count as uncorrelated."""
        diagonal, above = self._band_inverse
        spans = self._hessian.spans
        weighted = self._response @ self._schur_inverse
        grid = np.full((len(spans) + 1,) * 2, None, dtype=object)
        grid[-1, -1] = coo_array(self._schur_inverse)
        for k, span in enumerate(spans):
            block = diagonal[k] + weighted[span] @ self._response[span].T
            grid[k, k] = coo_array((block + block.T) / 2)
            grid[k, -1] = coo_array(weighted[span])
            grid[-1, k] = grid[k, -1].T
            if k < len(above):
                grid[k, k + 1] = coo_array(above[k] + weighted[span] @ self._response[spans[k + 1]].T)
                grid[k + 1, k] = grid[k, k + 1].T
        back = np.argsort(np.concatenate([self._hessian.local, self._hessian.wide]))
        return csr_array(block_array(grid, format="csr")[back][:, back])
