"""Each wanted expectation as a sum of products of one-qubit factors.

With σ± = (X ± iY)/2, a Pauli string is a sum of strings in σ±, Z and I. Each of those stays a product under
diagonal dynamics: a *probe*, which holds σ±, only turns and decays, and a *spectator*, which holds Z or
is a probe's neighbour, stays a mixture of I and Z.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import Rows
from .frames import Frames
from .physics import Physics

Ints = NDArray[np.int64]
_X, _Y, _Z = 1, 2, 3
_STATES = 8  # codes of a prepared state: twice its axis, and 1 for the eigenvalue −1


class _Factor(NamedTuple):
    """A qubit's part in a string: the ± of a probe, or else whether it is read, and the probes it feels."""

    qubit: int
    sense: int = 0
    read: bool = False
    probes: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Factors:
    """The distinct combinations of a factor, a body and a prepared state.

    Attributes:
        sense: ±1 for a probe, and 0 for a spectator.
        start: The prepared state's ⟨X ± iY⟩ for a probe, and its ⟨Z⟩ for a spectator.
        probes, probe_senses, couplings: For a spectator, each probe that it feels, that one's ±, and the
            index of their ZZ. A sense of 0 fills the row.
    """

    qubit: Ints
    body: Ints
    sense: Ints
    read: NDArray[np.bool_]
    start: NDArray[np.complex128]
    probes: Ints
    probe_senses: Ints
    couplings: Ints


class Products(NamedTuple):
    """Products of equally many factors. The real part of each, times its weight, adds to its row."""

    rows: Ints
    weights: NDArray[np.complex128]
    factors: Ints


def expand(rows: Rows, physics: Physics, frames: Frames, body_of: Ints) -> tuple[Factors, list[Products]]:
    """Expand the rows. `body_of` gives each setting's place in `frames`."""
    settings = rows.settings
    paulis = frames.paulis[body_of]
    flipped = (paulis != 0) & (paulis != settings.axes)
    states = 2 * settings.axes.astype(np.int64) + ((settings.signs < 0) ^ flipped)
    numbers: dict[_Factor, int] = {}
    found: dict[int, list[Products]] = defaultdict(list)
    for support, probed, members in _alike(rows):
        setting = rows.setting[members]
        ys = settings.bases[setting[:, None], probed] == _Y
        for senses in product((1, -1), repeat=max(len(probed) - 1, 0)):
            # The string with all senses reversed is the conjugate, so the first probe's is always +.
            probes = dict(zip(probed, (1, *senses), strict=False))
            factors = _factors(support, probes, physics)
            weights = np.where(ys, -1j * np.array(list(probes.values())), 1).prod(axis=1) / 2 ** len(senses)
            own = np.array([numbers.setdefault(factor, len(numbers)) for factor in factors])
            prepared = states[setting[:, None], [factor.qubit for factor in factors]]
            keys = (own * len(paulis) + body_of[setting, None]) * _STATES + prepared
            found[len(factors)].append(Products(members, weights, keys))
    groups = [Products(*map(np.concatenate, zip(*parts, strict=True))) for parts in found.values()]
    keys = np.unique(np.concatenate([group.factors.ravel() for group in groups]))
    groups = [group._replace(factors=np.searchsorted(keys, group.factors)) for group in groups]
    rest, state = np.divmod(keys, _STATES)
    return _table(list(numbers), *np.divmod(rest, len(paulis)), state, physics), groups


def _alike(rows: Rows) -> Any:
    """Yield a support, those of its qubits that are read in X or Y, and the rows where that is so."""
    ends = np.searchsorted(rows.support, np.arange(len(rows.supports) + 1))
    for support, first, last in zip(rows.supports, ends[:-1], ends[1:], strict=True):
        across = rows.settings.bases[rows.setting[first:last, None], support] != _Z
        masks = across @ (1 << np.arange(len(support), dtype=object if len(support) > 62 else np.int64))
        for mask in np.unique(masks).tolist():
            probed = np.array([qubit for bit, qubit in enumerate(support) if mask >> bit & 1], dtype=np.int64)
            yield support, probed, first + np.flatnonzero(masks == mask)


def _factors(support: tuple[int, ...], probes: dict[int, int], physics: Physics) -> list[_Factor]:
    spectators = set(support).union(*(physics.couplings[probe] for probe in probes)) - set(probes)
    return [_Factor(*probe) for probe in probes.items()] + [
        _Factor(
            q, 0, q in support, tuple(probe for probe in probes.items() if probe[0] in physics.couplings[q])
        )
        for q in sorted(spectators)
    ]


def _table(factors: list[_Factor], which: Ints, body: Ints, state: Ints, physics: Physics) -> Factors:
    felt = np.zeros((len(factors), max(len(factor.probes) for factor in factors), 3), dtype=np.int64)
    for row, factor in zip(felt, factors, strict=True):
        for place, (probe, sense) in enumerate(factor.probes):
            row[place] = probe, sense, physics.couplings[factor.qubit][probe]
    qubit, sense, read = np.array([factor[:3] for factor in factors])[which].T
    axis, sign = state // 2, 1 - 2 * (state % 2)
    start = sign * np.where(sense == 0, axis == _Z, (axis == _X) + 1j * sense * (axis == _Y))
    return Factors(qubit, body, sense, read > 0, start, *np.moveaxis(felt[which], 2, 0))
