"""Readout errors: an outcome's mean becomes (1 − e₀ − e₁) ⟨σ⟩ + e₁ − e₀, for each qubit on its own.

Here e₀ = P(read 1 | 0) and e₁ = P(read 0 | 1). A product of outcomes is then a sum over its subsets: each
qubit gives either its contrast 1 − e₀ − e₁ times σ, or its bias e₁ − e₀.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...experiment.balance import balanced_columns
from ...experiment.process import Process
from ...experiment.sequence import PLAIN
from ...experiment.settings import Body
from ...model.model import Model
from ..layout import Block, Floats
from ..readings import Readings, Subsets
from .base import Batch, ByBlock, Distortion, Effect

READOUT = "readout"

_PRIOR_WIDTH = 0.25  # too wide to matter; it keeps the errors finite where no data fix them
# The evolved settings fix the contrast too, so more shots at time 0 gain less than they take from those.
_CALIBRATION_SHARE = 0.04


class Readout(Effect):
    @staticmethod
    def reveal(model: Model, process: Process, times: Floats) -> Sequence[Batch]:
        return [Batch(Body(PLAIN, 0.0), _CALIBRATION_SHARE, partial(_bit_strings, model.num_qubits), 2)]

    def blocks(self) -> Sequence[Block]:
        if (known := self.scene.known_readout) is not None:
            return [Block(READOUT, known.size, _PRIOR_WIDTH, centre=known.ravel(), fixed=True)]
        seen = self.scene.misreadings
        start = None if seen is None else (seen.wrong / np.maximum(seen.shots, 1)).ravel()
        typical = self.scene.priors.readout_error
        size = 2 * self.scene.model.num_qubits
        return [Block(READOUT, size, _PRIOR_WIDTH, lower=0.0, upper=1.0, start=start, typical=typical)]

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion:
        errors = values[READOUT].reshape(-1, 2)
        padded = np.append(means, 1.0)  # row −1 is the empty product
        misread = np.zeros(len(readings))
        by_means = []
        by_errors = []
        for subsets in readings.subsets:
            gains, slopes = _gains(subsets, padded, errors)
            count = len(subsets.rows)
            misread[subsets.rows] = (gains * padded[subsets.sources]).sum(axis=1)
            by_means.append((gains * (subsets.sources >= 0), np.maximum(subsets.sources, 0)))
            columns = 2 * subsets.qubits[..., None] + [0, 1]
            by_errors.append((slopes.reshape(count, -1), columns.reshape(count, -1)))
        return Distortion(misread, _stack(by_means, len(readings)), {READOUT: _stack(by_errors, errors.size)})

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        return {"readout": values[READOUT].reshape(-1, 2), "readout_stds": stds[READOUT].reshape(-1, 2)}


def _bit_strings(num_qubits: int, count: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """Prepare each qubit as often in |0⟩ as in |1⟩, and read it in Z."""
    along_z = np.full((count, num_qubits), 3)
    return along_z, 1 - 2 * balanced_columns(2, (count, num_qubits), rng), along_z


def _gains(subsets: Subsets, means: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the factor on each subset's mean, and each row's derivatives by its qubits' e₀ and e₁."""
    contrast = (1 - errors.sum(axis=1))[subsets.qubits.T]
    bias = (errors[:, 1] - errors[:, 0])[subsets.qubits.T]
    places = range(subsets.qubits.shape[1])
    gains = np.empty(subsets.sources.shape)
    slopes = np.zeros((len(subsets.rows), len(places), 2))
    for column, omitted in enumerate(subsets.omissions):
        factors = np.array([bias[place] if place in omitted else contrast[place] for place in places])
        gains[:, column] = factors.prod(axis=0)
        for place in places:
            others = np.delete(factors, place, axis=0).prod(axis=0) * means[subsets.sources[:, column]]
            slopes[:, place, 0] -= others
            slopes[:, place, 1] += others if place in omitted else -others
    return gains, slopes


def _stack(blocks: list[tuple[Floats, NDArray[Any]]], num_columns: int) -> csr_array:
    """Join blocks of rows, each given as equally shaped arrays of values and columns."""
    counts = np.concatenate([np.full(len(values), values.shape[1]) for values, _ in blocks])
    entries = np.concatenate([values.ravel() for values, _ in blocks])
    columns = np.concatenate([columns.ravel() for _, columns in blocks]).astype(np.int32)
    starts = np.append(0, counts.cumsum()).astype(np.int32)
    matrix = csr_array((entries, columns, starts), (len(counts), num_columns))
    matrix.eliminate_zeros()
    return matrix
