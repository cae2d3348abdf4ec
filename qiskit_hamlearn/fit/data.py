"""Records as the fit sees them: the mean product of the outcomes on each support, in each setting."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..experiment.estimate import listing
from ..experiment.sequence import PLAIN
from ..experiment.settings import Settings
from ..model.model import Model
from ..model.priors import priors_of
from ..records.data import placed_run
from ..records.folds import PreparationNoise, preparation_noise
from ..records.record import Record
from ..theory.effects.base import Misreadings, Scene
from ..theory.layout import Floats, Mask
from ..theory.readings import Readings, Support, supports_of

# A qubit's readout is dead if it tells |0⟩ from |1⟩ with less than this contrast, in at least so many shots
# of each. Its outcomes would add next to no information, and an unbounded response to noise.
_MIN_CONTRAST = 0.2
_SHOTS_TO_JUDGE = 20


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
class Dataset:
    """The outcomes of one record or of several.

    Attributes:
        means: By setting and support, with NaN where there is none, or where it is left out of the fit.
        measured: The same with nothing left out but dead qubits.
        dead: The qubits whose readout does not work.
        set_aside: Which settings are faulty.
        weights: By setting and qubit, the share of the shots that a qubit's own readings count with.
        preparation: For Gibbs states, the noise of the circuits that made them.
    """

    records: tuple[Record, ...]
    settings: Settings
    supports: list[Support]
    means: Floats
    measured: Floats
    set_aside: Mask
    dead: tuple[int, ...] = ()
    weights: Floats | None = None
    preparation: PreparationNoise | None = None

    @staticmethod
    def of(record: Record, model: Model) -> Dataset:
        """Reduce one run to the supports that matter for the model."""
        preparation = preparation_noise(record, model) if record.process.thermal else None
        record = record if preparation is None else preparation.record
        if record.bits is None:
            supports = sorted({tuple(np.flatnonzero(row).tolist()) for row in record.settings.bases} - {()})
        else:
            supports = supports_of(model, thermal=record.process.thermal)
        means, sound = record.parities(supports), np.zeros(len(record.settings), dtype=bool)
        data = Dataset((record,), record.settings, supports, means, means, sound, preparation=preparation)
        if (seen := data.misreadings()) is None:
            return data
        contrast = 1 - (seen.wrong / np.maximum(seen.shots, 1)).sum(axis=1)
        dead = np.flatnonzero(
            (seen.shots.min(axis=1) >= _SHOTS_TO_JUDGE) & (np.abs(contrast) < _MIN_CONTRAST)
        )
        means = np.where([set(dead).isdisjoint(support) for support in supports], means, np.nan)
        return replace(data, means=means, measured=means, dead=tuple(dead.tolist()))

    @staticmethod
    def joined(runs: Sequence[Dataset]) -> Dataset:
        """Return the data of several runs, each with what it has left out."""
        supports = sorted({support for run in runs for support in run.supports})
        column = {support: place for place, support in enumerate(supports)}

        def widened(run: Dataset, means: Floats) -> Floats:
            wide = np.full((len(means), len(supports)), np.nan)
            wide[:, [column[support] for support in run.supports]] = means
            return wide

        weights = [np.ones(run.settings.axes.shape) if run.weights is None else run.weights for run in runs]
        return Dataset(
            tuple(record for run in runs for record in run.records),
            Settings.of_runs([run.settings for run in runs]),
            supports,
            np.concatenate([widened(run, run.means) for run in runs]),
            np.concatenate([widened(run, run.measured) for run in runs]),
            np.concatenate([run.set_aside for run in runs]),
            weights=np.concatenate(weights) if any(run.weights is not None for run in runs) else None,
        )

    def with_supports_of(self, model: Model) -> Dataset:
        """Add the readings that a larger model needs to one run's data. What is left out stays so."""
        new = sorted(set(supports_of(model)) - set(self.supports))
        if self.record.bits is None or len(self.records) > 1 or self.weights is not None or not new:
            return self
        measured = np.where(
            [set(self.dead).isdisjoint(each) for each in new], self.record.parities(new), np.nan
        )
        singles = {each[0]: self.means[:, at] for at, each in enumerate(self.supports) if len(each) == 1}
        kept = np.transpose([np.isfinite(sum(singles[qubit] for qubit in each)) for each in new])
        return replace(
            self,
            supports=[*self.supports, *new],
            means=np.hstack([self.means, np.where(kept, measured, np.nan)]),
            measured=np.hstack([self.measured, measured]),
        )

    @property
    def record(self) -> Record:
        """The only record, or the first."""
        return self.records[0]

    @property
    def times(self) -> Floats:
        """The distinct positive times that have data, rising."""
        times = self.settings.times[np.isfinite(self.means).any(axis=1)]
        return np.unique(times[times > 0])

    def window(self, max_time: float, *, singles: bool = False) -> Window:
        """Select the times up to `max_time`. With `singles`, single qubits stand in for pairs."""
        known = np.isfinite(self.means) & (self.settings.times <= max_time)[:, None]
        if singles:
            known &= ~self.redundant()
        chosen = np.flatnonzero(known.any(axis=1))
        columns = np.flatnonzero(known.any(axis=0))
        supports = [self.supports[column] for column in columns]
        readings = Readings.of(self.settings[chosen], supports, known[np.ix_(chosen, columns)])
        if self.weights is not None:
            rows = readings.rows
            first = np.array([support[0] for support in rows.supports])[rows.support]
            readings = replace(readings, shots=readings.shots * self.weights[chosen[rows.setting], first])
        return Window(readings, self.spread(self.means, readings, chosen), chosen)

    def redundant(self) -> Mask:
        """Tell which supports of several qubits come from shots that are also read qubit by qubit."""
        single = np.array([len(support) == 1 for support in self.supports])
        return np.outer(np.isfinite(self.measured[:, single]).any(axis=1), ~single)

    def spread(self, means: Floats, readings: Readings, chosen: NDArray[np.int64]) -> Floats:
        """Pick the value of each row from an array like `self.means`."""
        column_of = {support: column for column, support in enumerate(self.supports)}
        columns = np.array([column_of.get(support, 0) for support in readings.rows.supports])
        values = means[chosen[readings.rows.setting], columns[readings.rows.support]]
        return np.where(readings.shots > 0, values, 0.0)

    def misreadings(self) -> Misreadings | None:
        """Count the errors in the circuits that do nothing but prepare and measure, if those are known."""
        if self.record.process.imported:
            return None
        wrong, shots = np.zeros((2, self.settings.num_qubits, 2))
        bare = (self.settings.times == 0) & (self.settings.sequences == PLAIN)
        still = self.settings[bare]
        for support, means in zip(self.supports, self.means[bare].T, strict=True):
            if len(support) == 1:
                qubit = support[0]
                aligned = np.isfinite(means) & (still.axes[:, qubit] == still.bases[:, qubit])
                signs = still.signs[aligned, qubit]
                counts = still.shots[aligned]
                wrong[qubit] = np.bincount(signs < 0, counts * (1 - signs * means[aligned]) / 2, 2)
                shots[qubit] = np.bincount(signs < 0, counts, 2)
        return Misreadings(wrong, shots)

    def scene(self, model: Model) -> Scene:
        """Return what the effects may know of these data, if they were one run."""
        if not self.times.size:
            raise ValueError(
                "No qubit was read at a time above 0, or none whose readout works, so there is nothing to "
                "fit."
            )
        record, noise = self.record, self.preparation
        return Scene(
            model,
            record.process,
            self.settings,
            float(self.times[-1]),
            self.misreadings(),
            known_readout=record.known_readout,
            mirror_losses=noise.qubit_losses if noise is not None and noise.seen else None,
            priors=priors_of(record.protocol),
        )

    def only(self, kept: Mask) -> Dataset:
        """Leave out the means that a mask, by setting and support, does not keep."""
        return replace(self, means=np.where(kept, self.means, np.nan))

    def until(self, max_time: float) -> Dataset:
        """Leave out the later times."""
        return self.only(self.settings.times[:, None] <= max_time)

    def restored(self, set_aside: Mask | None = None) -> Dataset:
        """Take back all that was left out or discounted, but for the faulty settings, or these."""
        set_aside = self.set_aside if set_aside is None else set_aside
        return replace(self, means=self.measured, set_aside=set_aside, weights=None).only(~set_aside[:, None])

    def discounted(self, weights: Floats) -> Dataset:
        """Let each qubit's own readings count with its weight. Under 1, its pairs are left out."""
        kept = np.array([len(support) == 1 or weights[list(support)].min() >= 1 for support in self.supports])
        return replace(self.restored().only(kept), weights=np.broadcast_to(weights, self.settings.axes.shape))

    def qubit_names(self, qubits: Iterable[int]) -> str:
        """Name qubits by the device's numbers, and say so where those differ from the model's."""
        own, placed = [int(qubit) for qubit in qubits], placed_run(self.records)
        places = [placed.layout[qubit] for qubit in own] if placed and placed.layout else own
        return f"{'physical ' * (places != own)}qubit{'s' * (len(own) > 1)} {listing(places)}"
