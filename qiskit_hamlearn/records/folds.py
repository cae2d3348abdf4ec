"""What a record's folded and mirror circuits tell of the noise in preparing its Gibbs states."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..experiment.estimate import Allowance, Estimate, Floats, term_finding
from ..experiment.evidence import LARGE_BIAS, all_large, any_large
from ..experiment.findings import Finding
from ..experiment.folding import FOLDED, MIRROR
from ..experiment.sequence import PLAIN
from ..experiment.thermal_bases import reads
from ..model.model import Model
from .record import Record

# A mirror with less contrast than this has lost all, and its logarithm is noise.
_LEAST_CONTRAST = 0.02
# Past this loss, the folded state holds too little of the Hamiltonian to extrapolate from.
_LARGEST_LOSS = 0.35
# The rms share of its own correction that an extrapolation leaves, and λ of it more. U† has nearly the noise
# of U, but relaxation and coherent errors come on the other side of each gate. On Aer, depolarising noise
# alone leaves 3%, relaxation alone 35%, and a device's mixture of flaws 12%.
_LEFTOVER = 0.15
# A gate's calibrated error is often half of the true one, and a mean loses 4/3 of that error.
_CALIBRATION_MARGIN = 2 * 4 / 3
# Relaxation also adds a constant to a mean: up to about this share of the summed gate errors.
_RELAXATION = 0.25
# Past this 2βθ a mean has saturated, and the bias is the whole bound anyway.
_SATURATED = 20.0


@dataclass(frozen=True, eq=False)
class PreparationNoise:
    """The noise of the circuits that made the states.

    Attributes:
        record: The shots without the mirror. Where no noise shows, the folded ones count as plain.
        losses: For each term, the λ of its mean's loss exp(−λ) in one pass: measured by the mirror, or
            else bounded by the backend's figures.
        qubit_losses: The same for each qubit.
        checked: Whether there were folded circuits.
        seen: Whether these are to be extrapolated from: if the gates are known or seen to be noisy.
    """

    record: Record
    losses: Floats
    qubit_losses: Floats
    checked: bool
    seen: bool

    def allowance(self, model: Model, coeffs: Floats, stds: Floats, plain: Callable[[], Floats]) -> Allowance:
        """Return what the noise may leave in coefficients that were extrapolated from the folded circuits.

        Args:
            plain: Returns the coefficients that the plain circuits give alone.
        """
        sizes = np.abs(coeffs) + np.minimum(stds, model.bounds)
        variances, bias = np.zeros((2, model.num_terms))
        if self.seen:
            moves = np.abs(coeffs - plain())
            # A term whose own correction happens to be small still shares its neighbours' gates.
            nearby = [[t for qubit in support for t in model.terms_on[qubit]] for support in model.supports]
            moves = np.maximum(moves, [np.sqrt(np.mean(moves[terms] ** 2)) for terms in nearby])
            variances = ((_LEFTOVER + self.losses) * moves) ** 2
        else:
            settings = self.record.settings
            beta = np.average(settings.times, weights=settings.shots * (settings.times > 0))
            # A mean of tanh βθ that shrinks by λ takes λ sinh(2βθ)/2β from θ.
            sensitivity = np.sinh(np.minimum(2 * beta * sizes, _SATURATED)) / (2 * beta)
            bias = self.losses * (sensitivity + _RELAXATION / beta)
        # With the signal gone, the learned values say nothing of the true ones' size.
        bias = np.where(self.losses > _LARGEST_LOSS, np.maximum(bias, self.losses * model.magnitudes), bias)
        bias = np.minimum(bias, model.magnitudes + sizes)
        data = {"signal_loss": -np.expm1(-self.losses)}
        return Allowance(variances, bias, data, tuple(self._findings(model, bias, stds)))

    def judged(self, estimator: Callable[[Record], Estimate], model: Model) -> Estimate:
        """Run an estimator that extrapolates from folded circuits, and add what the noise may leave."""
        estimate = estimator(self.record)
        rows = np.asarray(self.record.settings.sequences == PLAIN)
        allowance = self.allowance(
            model, estimate.coeffs, estimate.stds, lambda: estimator(_selected(self.record, rows)).coeffs
        )
        return allowance.added_to(replace(estimate, bias=np.abs(estimate.bias)), model)

    def _findings(self, model: Model, bias: Floats, stds: Floats) -> Iterator[Finding]:
        if self.checked:
            yield from term_finding(
                "gate_bias",
                "Gate noise in the preparation was corrected, but {} may still be off by more than the error "
                "bars: see `data.bias`. Use fewer gates, or better qubits.",
                model,
                self.losses > _LARGEST_LOSS,
            )
        elif (biased := bias > LARGE_BIAS * stds).any():
            yield from term_finding(
                "gate_bias",
                "According to the backend's calibration, gate noise in the preparation may shrink or shift "
                "{} by up to `data.bias`. The fit and the Chebyshev method correct that if the circuit has "
                "an inverse.",
                model,
                biased,
            )
        elif self.record.layout is not None and "gate_errors" not in self.record.protocol:
            yield Finding(
                "no_reference_circuits",
                "These data come from a device, but contain no reference circuits. Gate errors make the "
                "states look hotter and the coefficients smaller, and the error bars do not include that.",
            )


def preparation_noise(record: Record, model: Model) -> PreparationNoise:
    """Look for noise in a record of Gibbs states."""
    settings = record.settings
    folded = (settings.sequences == FOLDED) & (settings.shots > 0)
    qubit_losses, flipped = _mirror_losses(record)
    kept = np.asarray(settings.sequences != MIRROR)
    if not kept.all():
        record = _selected(record, kept)
    checked = bool(folded.any())
    seen = checked and (flipped or bool(record.protocol.get("noisy_gates")) or _folds_differ(record, model))
    if not checked:
        qubit_losses = _CALIBRATION_MARGIN * _gate_errors(record)
    elif not seen:
        record = replace(record, settings=replace(record.settings, sequences=PLAIN))
        qubit_losses = np.zeros(record.num_qubits)
    losses = np.array([qubit_losses[list(support)].max() for support in model.supports])
    return PreparationNoise(record, losses, qubit_losses, checked, seen)


def _selected(record: Record, rows: NDArray[np.bool_]) -> Record:
    settings = record.settings
    if record.bits is None:
        return replace(record, settings=settings[rows], means=np.asarray(record.means)[rows])
    return replace(record, settings=settings[rows], bits=record.bits[np.repeat(rows, settings.shots)])


def _gate_errors(record: Record) -> Floats:
    try:
        errors = np.array(record.protocol.get("gate_errors", [0] * record.num_qubits), dtype=float)
        return errors.reshape(record.num_qubits)
    except (TypeError, ValueError) as error:
        raise ValueError("The record's protocol needs one number in gate_errors for each qubit.") from error


def _mirror_losses(record: Record) -> tuple[Floats, bool]:
    """Return each qubit's λ = −½ ln(contrast of the mirror), and whether it flips more than the readout."""
    settings = record.settings
    still = (settings.times == 0)[:, None] & (settings.axes == 3)
    mirror = np.broadcast_to(np.asarray(settings.sequences == MIRROR)[:, None], still.shape)
    rows = (still | mirror).any(axis=1)
    means = _selected(record, rows).parities([(qubit,) for qubit in range(record.num_qubits)])

    def ones(chosen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Return how often each qubit read 1 in the chosen settings, and their shots."""
        shots = settings.shots[rows, None] * (chosen[rows] & np.isfinite(means) & (settings.bases[rows] == 3))
        total = shots.sum(axis=0)
        return (shots * np.nan_to_num(1 - means) / 2).sum(axis=0) / np.maximum(total, 1), total

    (after, shots), (zero, zero_shots) = ones(mirror), ones(still & (settings.signs > 0))
    one, one_shots = ones(still & (settings.signs < 0))
    read = (shots > 0) & (zero_shots > 0) & (one_shots > 0) & (one - zero > _LEAST_CONTRAST)
    losses = np.zeros(record.num_qubits)
    if not read.any():
        return losses, False
    excess = (after - zero)[read]
    contrast = 1 - 2 * excess / (one - zero)[read]
    losses[read] = -np.log(contrast.clip(_LEAST_CONTRAST, 1)) / 2
    common = (after * shots + zero * zero_shots + 1)[read] / (shots + zero_shots + 2)[read]
    scores = excess / np.sqrt(common * (1 - common) * (1 / shots[read] + 1 / zero_shots[read]))
    together = scores.sum(keepdims=True) / np.sqrt(len(scores))
    return losses, any_large(together.clip(0)) or any_large(scores.clip(0))


def _folds_differ(record: Record, model: Model) -> bool:
    """Tell whether the terms' means differ between plain and folded circuits, as under coherent errors."""
    settings, scores = record.settings, []
    means = record.parities(model.supports)
    shots = settings.shots[:, None] * (reads(model, settings.bases) & np.isfinite(means))
    sums = shots * np.nan_to_num(means)
    folded = settings.sequences == FOLDED
    for beta in np.unique(settings.times[folded]):
        sides = [(settings.times == beta) & side for side in (~folded, folded)]
        counts = np.array([shots[rows].sum(axis=0) for rows in sides])
        both = counts.all(axis=0)
        counts, totals = counts[:, both], np.array([sums[rows].sum(axis=0) for rows in sides])[:, both]
        common = totals.sum(axis=0) / (counts.sum(axis=0) + 2)
        gaps = totals[0] / counts[0] - totals[1] / counts[1]
        scores += (gaps / np.sqrt((1 - common**2) * (1 / counts).sum(axis=0))).tolist()
    return bool(scores) and (all_large(np.array(scores)) or any_large(np.array(scores)))
