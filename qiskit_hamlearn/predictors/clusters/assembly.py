"""One prediction, put together from stars and the larger clusters around them.

A cycle keeps only commuting terms, so a support hardly feels more than its star: the qubits that share a term
with it. The star gives the derivatives, decay and preparation errors. What lies beyond is a correction,

    mean = star + contrast · (larger cluster − star),

whose difference is taken for pure states without decay, at the cost of state vectors.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from ..base import Prediction, Rows
from ..dynamics import Floats, Operations
from .cluster import Cluster, Geometry, Qubits
from .jets import Jet, powers
from .spaces import Hilbert

Ints = NDArray[np.int64]

# The size of the larger cluster, from each tolerance down. One more qubit costs five to eight times more.
_SIZES = ((0.1, 0), (0.02, 5), (0.0, 7))
_LARGEST_CLUSTER = 9
# It is for a support whose last growth changed its means by this many tolerances, and this much, in rms.
# The next growth changes far less.
_REFINED_ABOVE = 4
_LEAST_CHANGE = 0.01
# An rms change by the last growth, or of a correction under decay, past which the signal has spread too far.
_SPREAD = 0.15
_FAINT = 1e-3  # a squared signal under which no contrast can be read


@dataclass(frozen=True, eq=False)
class Sorted:
    """The rows under control by support, and the `plain` others. Cycles and repeats are by setting."""

    by_support: dict[Qubits, Ints]
    cycles: list[Operations]
    cycle_of: Ints
    repeats: Ints
    directions: Floats
    bases: Floats
    plain: Ints
    plain_rows: Rows


class Assembly:
    """One prediction, as it is put together."""

    def __init__(self, geometry: Geometry, values: Floats, rows: Rows, order: Sorted) -> None:
        self.geometry = geometry
        self.values = values
        self.rows = rows
        self.order = order
        self.means = np.zeros(len(rows))
        self.saturated = False
        self._entries: list[tuple[Floats, Ints, Ints]] = []

    def take(self, chosen: Ints, prediction: Prediction) -> None:
        """Take over another predictor's answer for some rows."""
        self.means[chosen] = prediction.means
        if prediction.jacobian is not None:
            part = coo_array(prediction.jacobian)
            self._entries.append((part.data, chosen[part.row], part.col))

    def jacobian(self) -> csr_array:
        entries, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)
        return csr_array((entries, places), shape=(len(self.rows), len(self.values)))

    def read_stars(self, stars: dict[Qubits, Qubits], *, decay: bool, slopes: bool) -> None:
        """Predict each support on its star, with all effects."""
        preparation = self.geometry.dynamics.preparation
        for qubits, chosen, observables in self._by_cluster(stars):
            cluster = Cluster(self.geometry, qubits, self.values, decay=decay, slopes=slopes)
            # A mean is linear in each Bloch length 1 − 2p, so one more state gives its derivative by p.
            lengths = np.tile(1 - 2 * self.values[preparation][list(qubits)], (1 + slopes * len(qubits), 1))
            lengths[1:] -= 2 * np.eye(len(qubits))[: len(lengths) - 1]
            vectors = self._directions(chosen, qubits)[:, None] * lengths[:, :, None]
            states = np.concatenate([np.ones((*vectors.shape[:-1], 1)), vectors], axis=-1)
            means = np.empty(states.shape[:2])
            by_generators = np.zeros((len(chosen), len(cluster.learned)))
            for part, evolution in self._evolutions(cluster, chosen):
                means[part], found = cluster.space.read(evolution, observables[part], states[part])
                by_generators[part] = 0.0 if found is None else found
            self.means[chosen] = means[:, 0]
            if slopes:
                block = np.hstack([by_generators, means[:, 1:] - means[:, :1]])
                columns = np.array([*cluster.learned, *(preparation.start + qubit for qubit in qubits)])
                self._entries.append(
                    (block.ravel(), chosen.repeat(len(columns)), np.tile(columns, len(chosen)))
                )

    def correct(
        self, stars: dict[Qubits, Qubits], acting: NDArray[np.bool_], tolerance: float, *, decay: bool
    ) -> None:
        """Add what larger clusters change. The largest are only for supports that still changed much."""
        size = next(size for least, size in _SIZES if tolerance >= least)

        def grown(supports: dict[Qubits, Qubits], size: int) -> dict[Qubits, Qubits]:
            larger = {
                support: self.geometry.grown(cluster, acting, size) for support, cluster in supports.items()
            }
            return {support: cluster for support, cluster in larger.items() if cluster != supports[support]}

        clusters = grown(stars, size)
        if not clusters:
            return
        stars = {support: stars[support] for support in clusters}
        bare = self._pure(stars)
        fine = self._pure(clusters)
        if size == _SIZES[-1][1]:
            before = self._pure(stars | grown(stars, _SIZES[-2][1]))
            change = self._changes(fine - before, clusters)
            allowed = max(_REFINED_ABOVE * tolerance, _LEAST_CHANGE)
            unsettled = {support: clusters[support] for support in clusters if change[support] > allowed}
            largest = grown(unsettled, _LARGEST_CLUSTER)
            finest = self._pure(largest)
            self.saturated = any(rms > _SPREAD for rms in self._changes(finest - fine, largest).values())
            fine = np.where(np.isnan(finest), fine, finest)
        for support in clusters:
            chosen = self.order.by_support[support]
            _, depth = np.unique(self._depths(chosen), return_inverse=True)
            overlap = np.bincount(depth, self.means[chosen] * bare[chosen]) + _FAINT
            contrast = (overlap / (np.bincount(depth, bare[chosen] ** 2) + _FAINT)).clip(0, 1)
            correction = contrast[depth] * (fine[chosen] - bare[chosen])
            self.means[chosen] += correction
            self.saturated |= decay and bool(np.mean(correction**2) > _SPREAD**2)

    def _changes(self, differences: Floats, supports: Iterable[Qubits]) -> dict[Qubits, float]:
        """Return the root mean square over each support's rows."""
        return {
            support: float(np.sqrt(np.mean(differences[self.order.by_support[support]] ** 2)))
            for support in supports
        }

    def _pure(self, clusters: dict[Qubits, Qubits]) -> Floats:
        """Return the means for pure states without decay. They are NaN for other supports."""
        means = np.full(len(self.rows), np.nan)
        for qubits, chosen, observables in self._by_cluster(clusters):
            cluster = Cluster(self.geometry, qubits, self.values, decay=False, slopes=False)
            space = Hilbert(len(qubits))
            directions = self._directions(chosen, qubits)
            for part, evolution in self._evolutions(cluster, chosen):
                means[chosen[part]] = space.read_pure(evolution.value, observables[part], directions[part])
        return means

    def _by_cluster(self, clusters: dict[Qubits, Qubits]) -> Iterator[tuple[Qubits, Ints, Floats]]:
        """Yield each distinct cluster, its rows, and their observables by row and place."""
        supports_of = defaultdict(list)
        for support, qubits in clusters.items():
            supports_of[qubits].append(support)
        for qubits, supports in supports_of.items():
            parts = [self.order.by_support[support] for support in supports]
            chosen = np.concatenate(parts)
            read = np.repeat(
                [np.isin(qubits, support) for support in supports], list(map(len, parts)), axis=0
            )
            bases = self.order.bases[np.ix_(self.rows.setting[chosen], np.array(qubits))]
            yield qubits, chosen, np.concatenate([~read[..., None], bases * read[..., None]], axis=-1)

    def _directions(self, chosen: Ints, qubits: Qubits) -> Floats:
        return self.order.directions[np.ix_(self.rows.setting[chosen], np.array(qubits))]

    def _depths(self, chosen: Ints) -> Ints:
        """Return a number for each row's pair of cycle and repeats."""
        setting = self.rows.setting[chosen]
        return self.order.repeats[setting] * len(self.order.cycles) + self.order.cycle_of[setting]

    def _evolutions(self, cluster: Cluster, chosen: Ints) -> Iterator[tuple[NDArray[np.bool_], Jet]]:
        """Yield each power of a cycle that some rows need, with the mask of those rows."""
        cycle_of = self.order.cycle_of[self.rows.setting[chosen]]
        repeats = self.order.repeats[self.rows.setting[chosen]]
        for cycle in np.unique(cycle_of).tolist():
            exponents = np.unique(repeats[cycle_of == cycle]).tolist()
            for exponent, power in powers(cluster.cycle(self.order.cycles[cycle]), exponents).items():
                yield (cycle_of == cycle) & (repeats == exponent), power
