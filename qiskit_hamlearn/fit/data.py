"""A record as the fit sees it: the mean of each site's outcomes in each setting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..experiment.process import Process
from ..experiment.sequence import PLAIN
from ..experiment.settings import Settings
from ..model.model import Model
from ..records.record import Record
from ..theory.effects.base import Misreadings, Scene
from ..theory.readings import Floats, Readings, Site, sites_of


@dataclass(frozen=True, eq=False)
class Window:
    """The readings of some of the settings, and their observed means."""

    readings: Readings
    observed: Floats
    settings: NDArray[np.int64]

    @property
    def max_time(self) -> float:
        return float(self.readings.rows.settings.times.max())


@dataclass(frozen=True, eq=False)
class Data:
    """`means[setting, site]`, with NaN where there is none."""

    settings: Settings
    sites: list[Site]
    means: Floats
    known_readout: Floats | None = None
    protocol: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(record: Record, model: Model) -> Data:
        """Reduce a record to the sites that matter for the model."""
        if record.bits is None:
            sites = sorted({tuple(np.flatnonzero(row).tolist()) for row in record.settings.bases} - {()})
        else:
            sites = sites_of(model, thermal=record.process.thermal)
        return Data(record.settings, sites, record.parities(sites), record.known_readout, record.protocol)

    @property
    def times(self) -> Floats:
        """The distinct positive times that have data, rising."""
        times = self.settings.times[np.isfinite(self.means).any(axis=1)]
        return np.unique(times[times > 0])

    def window(self, max_time: float, *, singles: bool = False) -> Window:
        """Select the times up to `max_time`; with `singles`, one-qubit sites only."""
        known = np.isfinite(self.means) & (self.settings.times <= max_time)[:, None]
        if singles:
            known &= np.array([len(site) == 1 for site in self.sites])
        chosen = np.flatnonzero(known.any(axis=1))
        columns = np.flatnonzero(known.any(axis=0))
        sites = [self.sites[column] for column in columns]
        readings = Readings.of(self.settings[chosen], sites, known[np.ix_(chosen, columns)])
        return Window(readings, self.spread(self.means, readings, chosen), chosen)

    def spread(self, means: Floats, readings: Readings, chosen: NDArray[np.int64]) -> Floats:
        """Pick the value of each row from an array like `self.means`."""
        column_of = {site: column for column, site in enumerate(self.sites)}
        columns = np.array([column_of.get(site, 0) for site in readings.rows.sites])
        values = means[chosen[readings.rows.setting], columns[readings.rows.site]]
        return np.where(readings.shots > 0, values, 0.0)

    def misreadings(self) -> Misreadings:
        """Count the errors in the circuits that do nothing but prepare and measure."""
        wrong, shots = np.zeros((2, self.settings.num_qubits, 2))
        bare = (self.settings.times == 0) & (self.settings.sequences == PLAIN)
        still = self.settings[bare]
        for site, means in zip(self.sites, self.means[bare].T, strict=True):
            if len(site) == 1:
                qubit = site[0]
                aligned = np.isfinite(means) & (still.axes[:, qubit] == still.bases[:, qubit])
                signs = still.signs[aligned, qubit]
                counts = still.shots[aligned]
                wrong[qubit] = np.bincount(signs < 0, counts * (1 - signs * means[aligned]) / 2, 2)
                shots[qubit] = np.bincount(signs < 0, counts, 2)
        return Misreadings(wrong, shots)

    def scene(self, model: Model, process: Process) -> Scene:
        """Return what the effects may know of these data."""
        misreadings = None if process.foreign else self.misreadings()
        return Scene(
            model,
            process,
            self.settings,
            float(self.times[-1]),
            misreadings,
            known_readout=self.known_readout,
            protocol=self.protocol,
        )

    def until(self, max_time: float) -> Data:
        """Leave out the later times."""
        return self.only(self.settings.times[:, None] <= max_time)

    def only(self, kept: NDArray[np.bool_]) -> Data:
        """Leave out the means that a mask, by setting and site, does not keep."""
        return replace(self, means=np.where(kept, self.means, np.nan))

    def without(self, qubits: set[int]) -> Data:
        """Leave out the outcomes of some qubits."""
        return self.only(np.array([qubits.isdisjoint(site) for site in self.sites]))
