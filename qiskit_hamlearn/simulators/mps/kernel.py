"""Draw many shots at once from a matrix product state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel

_LANES = 256  # shots that move along the chain together, so that the inner loops vectorise


@dataclass(frozen=True, eq=False)
class State:
    """A right-canonical MPS: each site's (outcome, left, right) tensor, flattened in turn."""

    entries: NDArray[np.complex128]
    bonds: NDArray[np.int64]

    @classmethod
    def from_aer(cls, saved: Any) -> State:
        """Convert Aer's Γ and λ, whose products Γλ are right-canonical."""
        gammas, lambdas = saved
        weights = [*lambdas, np.ones(1)]
        parts = [
            (matrix * weight).ravel() for pair, weight in zip(gammas, weights, strict=True) for matrix in pair
        ]
        return cls(np.concatenate(parts), np.array([1, *map(len, weights)], dtype=np.int64))

    def sample(
        self, bases: NDArray[np.complex128], shots: int, rng: np.random.Generator
    ) -> NDArray[np.uint8]:
        """Rotate the first sites by `bases`, one 2×2 matrix each, and return (shot, site) bits."""
        uniforms = rng.random((len(bases), shots))
        bits: NDArray[np.uint8] = _sample(self.entries, self.bonds, np.array(bases), uniforms)
        return bits.T


@dataclass(frozen=True, eq=False)
class DenseState:
    """A state vector, which is cheaper than an MPS for a few qubits."""

    entries: NDArray[np.complex128]

    def sample(
        self, bases: NDArray[np.complex128], shots: int, rng: np.random.Generator
    ) -> NDArray[np.uint8]:
        """Do as `State.sample` does."""
        vector = self.entries
        for site, basis in enumerate(bases):
            vector = basis @ vector.reshape(-1, 2, 1 << site)
        weights = (np.abs(vector) ** 2).reshape(-1, 1 << len(bases)).sum(axis=0)
        outcomes = rng.choice(len(weights), shots, p=weights / weights.sum())
        return ((outcomes[:, None] >> np.arange(len(bases))) & 1).astype(np.uint8)


@kernel(fastmath=True, error_model="numpy")
def _sample(entries: Any, bonds: Any, bases: Any, uniforms: Any) -> Any:
    """Measure site after site, carrying each shot's state on the bond to its right."""
    sites, shots = uniforms.shape
    bits = np.empty((sites, shots), np.uint8)
    carried = np.empty((2, bonds.max(), _LANES), np.float32)  # real and imaginary parts
    branches = np.empty((2, 2, bonds.max(), _LANES), np.float32)
    weights = np.empty((2, _LANES), np.float32)
    for first in range(0, shots, _LANES):
        lanes = min(_LANES, shots - first)
        carried[0, 0], carried[1, 0] = 1, 0
        start = 0
        for site in range(sites):
            left, right = bonds[site], bonds[site + 1]
            tensor = entries[start : start + 2 * left * right].reshape(2, left, right)
            start += 2 * left * right
            for bit in range(2):
                _project(tensor, bases[site, bit], carried, branches[bit], weights[bit], lanes)
            drawn = bits[site, first : first + lanes]
            _collapse(branches, weights, uniforms[site, first:], right, carried, drawn)
    return bits


@kernel(fastmath=True, error_model="numpy")
def _project(tensor: Any, row: Any, carried: Any, branch: Any, weight: Any, lanes: int) -> None:
    """Fill `branch` with the states after one outcome, and `weight` with their squared norms."""
    for lane in range(lanes):
        weight[lane] = 0
    for j in range(tensor.shape[2]):
        real, imag = branch[0, j], branch[1, j]
        for lane in range(lanes):
            real[lane] = imag[lane] = 0
        for i in range(tensor.shape[1]):
            entry = row[0] * tensor[0, i, j] + row[1] * tensor[1, i, j]
            # Rounding dust would turn into subnormal numbers, which are very slow.
            a = np.float32(entry.real if abs(entry.real) > 1e-9 else 0.0)
            b = np.float32(entry.imag if abs(entry.imag) > 1e-9 else 0.0)
            if a == 0 and b == 0:
                continue
            x, y = carried[0, i], carried[1, i]
            for lane in range(lanes):
                u, v = x[lane], y[lane]
                real[lane] += a * u - b * v
                imag[lane] += a * v + b * u
        for lane in range(lanes):
            weight[lane] += real[lane] * real[lane] + imag[lane] * imag[lane]


@kernel(fastmath=True, error_model="numpy")
def _collapse(branches: Any, weights: Any, uniforms: Any, right: int, carried: Any, bits: Any) -> None:
    """Draw each lane's outcome, and keep its branch, normalised."""
    keep_zero, keep_one = weights[0], weights[1]
    for lane in range(len(bits)):
        zero, one = keep_zero[lane], keep_one[lane]
        is_one = uniforms[lane] * (zero + one) >= zero
        scale = np.float32(1) / np.sqrt(one if is_one else zero)
        bits[lane] = is_one
        keep_zero[lane] = np.float32(0) if is_one else scale
        keep_one[lane] = scale if is_one else np.float32(0)
    for part in range(2):
        for j in range(right):
            out, if_zero, if_one = carried[part, j], branches[0, part, j], branches[1, part, j]
            for lane in range(len(bits)):
                out[lane] = keep_zero[lane] * if_zero[lane] + keep_one[lane] * if_one[lane]
