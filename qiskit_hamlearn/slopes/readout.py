"""Readout errors from the settings at time 0, and their removal from the slopes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..experiment.estimate import Estimate, listing
from ..experiment.findings import Finding
from ..experiment.sequence import PLAIN
from ..model.model import Model
from ..records.record import Record
from .outcomes import Support, reduced_supports

Floats = NDArray[np.float64]

# A readout is dead if its contrast is under this value, or under so many of its standard errors: dividing
# by it would give errors that no bootstrap describes.
_LEAST_CONTRAST = 0.05
_CONTRAST_ERRORS = 5


@dataclass(frozen=True, eq=False)
class Readout:
    """P(read 1 | 0) and P(read 0 | 1), by qubit, state and replicate.

    Replicate 0 is the estimate itself, and the others are its bootstrap. A qubit that was not calibrated
    in both states counts as perfect.
    """

    errors: Floats
    calibrated: NDArray[np.bool_]

    @property
    def stds(self) -> Floats:
        return np.asarray(self.errors[:, :, 1:].std(axis=2))

    @property
    def dead(self) -> NDArray[np.bool_]:
        """Whether a qubit's outcomes follow its state too faintly to be corrected."""
        contrast = 1 - self.errors.sum(axis=1)
        return np.asarray(
            np.abs(contrast[:, 0])
            < np.maximum(_CONTRAST_ERRORS * contrast[:, 1:].std(axis=1), _LEAST_CONTRAST)
        )

    def unmixing(self, support: Support) -> Floats:
        """Return what each of the `reduced_supports` adds to the true parity, by support and replicate.

        A qubit's outcome has the mean offset + contrast · z, so the parity is Π (outcome − offset)/contrast.
        """
        offsets = {qubit: self.errors[qubit, 1] - self.errors[qubit, 0] for qubit in support}
        scale = 1 / (1 - self.errors[list(support)].sum(axis=1)).prod(axis=0)
        dropped = ([-offsets[q] for q in support if q not in kept] for kept in reduced_supports(support))
        return np.array([scale * np.prod(factors, axis=0) for factors in dropped])


def calibrate(record: Record, num_replicates: int, rng: np.random.Generator) -> Readout:
    """Count how often each qubit was read wrong in the basis in which it had just been prepared.

    Errors that the user has given take the place of that count.
    """
    settings, width = record.settings, record.num_qubits
    if record.known_readout is not None:
        return Readout(
            np.repeat(record.known_readout[:, :, None], 1 + num_replicates, axis=2), np.ones(width, bool)
        )
    wrong, shots = np.zeros((width, 2)), np.zeros((width, 2), dtype=np.int64)
    for row in np.flatnonzero(
        (settings.times == 0) & (settings.sequences == PLAIN) & (record.bits is not None)
    ).tolist():
        ones = sum((piece.sum(axis=0, dtype=np.int64) for piece in record.outcomes(row)), np.zeros(width))
        qubits = np.flatnonzero((settings.axes[row] == settings.bases[row]) & (settings.bases[row] > 0))
        states = (settings.signs[row, qubits] < 0).astype(int)
        wrong[qubits, states] += np.abs(states * settings.shots[row] - ones[qubits])
        shots[qubits, states] += settings.shots[row]
    calibrated, shots = np.asarray((shots > 0).all(axis=1)), np.maximum(shots, 1)
    noise = resample(wrong / shots, shots, num_replicates, rng)
    errors = (wrong / shots)[:, :, None] + np.pad(noise, ((0, 0), (0, 0), (1, 0)))
    return Readout(errors * calibrated[:, None, None], calibrated)


def dead_findings(model: Model, readout: Readout) -> Iterator[Finding]:
    if (dead := readout.dead & _used(model)).any():
        qubits = np.flatnonzero(dead)
        yield Finding("dead_readout", f"The readout of qubits {listing(qubits)} shows no contrast.", qubits)


def uncalibrated_findings(model: Model, estimate: Estimate) -> Iterator[Finding]:
    if (blind := np.isnan(estimate.readout[:, 0]) & _used(model)).any():
        yield Finding(
            "no_readout_calibration",
            f"The data contain no readout calibration for qubits {listing(np.flatnonzero(blind))}. Readout "
            "errors there shift and shrink the coefficients, and the error bars do not include that.",
            np.flatnonzero(blind),
        )


def _used(model: Model) -> NDArray[np.bool_]:
    return np.array([bool(terms) for terms in model.terms_on])


def pooled_replicates(
    means: Floats, signs: NDArray[Any], shots: NDArray[np.int64], unmixing: Floats, rng: np.random.Generator
) -> Floats:
    """Return the mean of sign × parity over all shots of some settings, and then its replicates.

    `means` holds their outcomes by setting and reduced support.
    """
    pooled = (shots * signs / shots.sum()) @ means
    noise = 2 * resample((1 - pooled[:1]) / 2, shots.sum(keepdims=True), unmixing.shape[1] - 1, rng)
    return np.asarray(pooled @ unmixing + np.append(0, noise) * unmixing[0])


def resample(frequencies: Floats, shots: NDArray[np.int64], count: int, rng: np.random.Generator) -> Floats:
    """Return how far `count` bootstrap replicates of each frequency fall from their centre, on a new axis.

    Drawing shots with replacement is a binomial draw, so no shot is needed. One more outcome of each
    kind keeps a setting with very few shots from looking free of noise.
    """
    chance, trials = ((frequencies.clip(0, 1) * shots + 1) / (shots + 2))[..., None], shots[..., None]
    return rng.binomial(trials, chance, (*frequencies.shape, count)) / trials - chance
