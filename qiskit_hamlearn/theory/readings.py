"""What the fit reads from the shots: the mean product of the outcomes on a few qubits, a site."""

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
from ..predictors.cones.generators import Ints, runs

Floats = NDArray[np.float64]
Site = tuple[int, ...]

# Readout bias mixes the parts of a site into its mean. Each omitted qubit brings a factor of a few per cent,
# so few omissions matter, and the parts of a heavy site would be too many to predict.
_MOST_OMITTED = 3
_HEAVY_SITE = 6


class Subsets(NamedTuple):
    """The `rows` of one weight, and their `qubits`.

    Row i without the places `omissions[k]` is row `sources[i, k]`, where −1 is the empty product.
    """

    rows: Ints
    qubits: Ints
    omissions: list[Site]
    sources: Ints


def sites_of(model: Model, *, thermal: bool = False) -> list[Site]:
    """Return each qubit and each coupled pair; for thermal states, each term's support too.

    A missing coupling shows in a thermal state only on its own pair, so there a few qubits give all pairs.
    """
    sites: set[Site] = {(qubit,) for qubit in range(model.num_qubits)}
    sites.update(tuple(sorted(edge)) for edge in coupling_graph(model).edges)
    if thermal and model.num_qubits <= FEW_QUBITS:
        sites.update(combinations(range(model.num_qubits), 2))
    return sorted(sites.union(model.supports if thermal else ()), key=_site_order)


def _site_order(site: Site) -> tuple[int, Site]:
    return len(site), site


def _omissions(weight: int) -> Iterator[Site]:
    """Yield the sets of places that a site's parts leave out."""
    for count in range(min(weight, _MOST_OMITTED if weight <= _HEAVY_SITE else 1) + 1):
        yield from combinations(range(weight), count)


def _without(site: Site, positions: Site) -> Site:
    return tuple(qubit for position, qubit in enumerate(site) if position not in positions)


@dataclass(frozen=True, eq=False)
class Readings:
    """Means of products of outcomes, by site and setting.

    Attributes:
        shots: Behind each row. It is 0 for rows that are only needed to predict others.
        row_of: The row of each site and setting, or −1.
    """

    rows: Rows
    shots: Floats
    row_of: Ints

    @staticmethod
    def of(settings: Settings, sites: Sequence[Site], known: NDArray[np.bool_] | None = None) -> Readings:
        """Lay out the `known` pairs of setting and site; by default, all whose qubits are read."""
        if known is None:
            known = np.array([(settings.bases[:, site] > 0).all(axis=1) for site in sites]).T
        observed = dict(zip(sites, known.T, strict=True))
        needed: dict[Site, NDArray[np.bool_]] = {}
        for site, column in observed.items():
            for positions in _omissions(len(site)):
                if part := _without(site, positions):
                    needed[part] = needed.get(part, False) | column
        ordered = tuple(sorted(needed, key=_site_order))
        grid = np.array([needed[site] for site in ordered])
        site_of, setting_of = np.nonzero(grid)
        row_of = np.where(grid, grid.cumsum().reshape(grid.shape) - 1, -1)
        unseen = np.zeros(len(settings), dtype=bool)
        shots = np.array([observed.get(site, unseen) for site in ordered])[grid] * settings.shots[setting_of]
        return Readings(Rows(settings, ordered, site_of, setting_of), shots.astype(float), row_of)

    def part(self, chosen: NDArray[np.bool_]) -> tuple[Readings, Ints]:
        """Return the readings of some of the settings, and where their rows lie among these."""
        rows = self.rows
        kept = np.flatnonzero(chosen[rows.setting])
        used, site = np.unique(rows.site[kept], return_inverse=True)
        setting = (np.cumsum(chosen) - 1)[rows.setting[kept]]
        row_of = np.full((len(used), np.count_nonzero(chosen)), -1)
        row_of[site, setting] = np.arange(len(kept))
        own = Rows(rows.settings[chosen], tuple(rows.sites[index] for index in used), site, setting)
        return Readings(own, self.shots[kept], row_of), kept

    def __len__(self) -> int:
        return len(self.shots)

    @cached_property
    def site_index(self) -> dict[Site, int]:
        return {site: index for index, site in enumerate(self.rows.sites)}

    @cached_property
    def qubits_of_sites(self) -> csr_array:
        """The incidence of sites and qubits."""
        start, qubits = runs(self.rows.sites)
        shape = len(self.rows.sites), self.rows.settings.num_qubits
        return csr_array((np.ones(len(qubits)), qubits, start), shape=shape)

    @cached_property
    def subsets(self) -> list[Subsets]:
        """The rows of each weight, with the rows of the parts of their sites."""
        groups = []
        weights = np.array([len(site) for site in self.rows.sites])
        for weight in np.unique(weights).tolist():
            sites = [site for site in self.rows.sites if len(site) == weight]
            rows = np.flatnonzero(weights[self.rows.site] == weight)
            local = self.rows.site[rows] - self.site_index[sites[0]]
            omissions = list(_omissions(weight))
            parts = np.array([[self.site_index.get(_without(s, o), -1) for o in omissions] for s in sites])
            sources = np.where(parts[local] < 0, -1, self.row_of[parts[local], self.rows.setting[rows, None]])
            groups.append(Subsets(rows, np.array(sites)[local], omissions, sources))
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
