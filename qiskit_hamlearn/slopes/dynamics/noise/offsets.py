"""Coherent errors that come with the gates, and do not grow with the time.

An error angle φ along a term turns its θt into θt + φ. To first order, a signal at time t then changes by
(∂R/∂θ) φ/t, and the polynomial reads that jump at the origin as a slope.

The offset settings measure φ, but with few shots, so subtracting it blindly would triple the errors of a run
that has no coherent errors. So φ gets a normal prior, whose width τ the data choose. Their evidence is the
offset settings, and the nodes' own departure from the learned dynamics.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ....experiment.estimate import Floats
from ....experiment.evidence import all_large, any_large
from ....model.model import Model
from ....records.record import Record
from ...outcomes import measure
from ...readout import Readout, pooled_replicates
from ..readings import Reading
from ..theory import Response, SlopeTheory
from .references import References

# An angle of this many standard errors is a term's own flaw, to which the others' width does not apply.
_OUTLIER = 3.0
# The moment estimate of τ² is raised by this many of its standard errors. A width too small hides an error,
# and one too large only widens the error bars.
_CAUTION = 2.0
# The nodes call for a further angle, which no reference confirms, beyond this many standard errors.
_UNEXPLAINED = 4.5
# Late nodes depend on where in the circuit the coherent errors act, so they misjudge φ by this share of its
# size.
_SHAPE_ERROR = 0.5
# Coherent errors also turn the Hamiltonian's terms into each other. That shifts a coefficient by about this
# much, times a typical angle and a typical coefficient.
_MIXING = 1.0


@dataclass(frozen=True, eq=False)
class CoherentErrors:
    """What coherent errors do to the measured values.

    Attributes:
        angles: By term and replicate, the φ that is to be taken out.
        effect: Rows by terms: the change of the values for a unit φ.
        unexplained: By term, a further φ that only the nodes call for.
        mixing: The likely error of a coefficient, from the coherent errors' second order.
    """

    angles: Floats
    effect: csr_array
    unexplained: Floats
    mixing: float


def measure_angles(
    record: Record,
    model: Model,
    readings: Sequence[Reading],
    references: References,
    readout: Readout,
    rng: np.random.Generator,
) -> Floats:
    """Return, by term and replicate, half of the signal at the references' time. NaN where there is none."""
    settings = record.settings
    circuits = [row.tobytes() for row in np.hstack([settings.axes, settings.signs < 0, settings.bases])]
    twins = defaultdict(list)
    for row in np.flatnonzero(references.rows).tolist():
        twins[circuits[row]].append(row)
    found = []
    for reading in readings:
        # In backward time the error turns the other way.
        signs = (-1 if reading.backward else 1) * reading.signs
        sign_of = {t: s for row, s in zip(reading.rows, signs, strict=True) for t in twins[circuits[row]]}
        if sign_of:
            found.append(replace(reading, rows=np.array([*sign_of]), signs=np.array([*sign_of.values()])))
    sums = np.zeros((model.num_terms, readout.errors.shape[2]))
    totals = np.zeros((model.num_terms, 1))
    for reading, means in zip(found, measure(record, found, 1), strict=True):
        shots, unmixing = settings.shots[reading.rows], readout.unmixing(reading.support)
        sums[reading.probe.term] += shots.sum() * pooled_replicates(
            means[:, :, 0], reading.signs, shots, unmixing, rng
        )
        totals[reading.probe.term] += shots.sum()
    return np.asarray(sums / np.where(totals > 0, 2 * totals, np.nan))


def infer_coherent_errors(
    theory: SlopeTheory,
    response: Response,
    *,
    coeffs: Floats,
    angles: Floats,
    turns: Floats,
    residuals: Floats | None,
    noise: Floats,
    expected: bool,
    rng: np.random.Generator,
) -> CoherentErrors | None:
    """Weigh the evidence for coherent errors. None if there is none.

    Args:
        angles: Measured by the references, with their replicates.
        turns: For each row, its depth in gates over its time.
        residuals: The rows' values less the `response`, if the model is complete enough to predict them.
        noise: The standard errors of the half slopes.
        expected: Whether the gates may be noisy, so that coherent errors need no proof.
    """
    effect = csr_array(diags_array(turns) @ response.jacobian)
    measured = np.isfinite(angles[:, 0])
    angles = np.where(measured[:, None], angles, 0)
    weights = np.divide(1, angles[:, 1:].var(axis=1), where=measured, out=np.zeros(len(angles)))
    fitted, node_weights = np.zeros((2, len(angles)))
    if residuals is not None:
        fitted, node_weights = _node_angles(theory, response.jacobian, effect, residuals, noise)

    total = weights + node_weights
    told = total > 0
    joint = (weights * angles[:, 0] + node_weights * fitted) / np.where(told, total, 1)
    scores = joint * np.sqrt(total)
    if not told.any() or not (expected or all_large(scores[told]) or any_large(scores[told])):
        return None

    spread = max(float((scores[told] ** 2 - 1).sum()), 0) + _CAUTION * np.sqrt(2 * told.sum())
    widths = np.maximum(spread / total.sum(), joint**2 * (np.abs(scores) > _OUTLIER))
    gains = widths * weights / (widths * weights + 1)
    unknown = np.sqrt(widths) * (1 - gains) * measured
    draws = np.pad(rng.standard_normal((len(angles), angles.shape[1] - 1)), ((0, 0), (1, 0)))
    removed = gains[:, None] * angles + unknown[:, None] * draws

    rest = fitted - removed[:, 0]
    size = np.sqrt(np.mean(removed[:, 0] ** 2))
    variances = removed[:, 1:].var(axis=1) + 1 / np.maximum(node_weights, 1e-300) + (_SHAPE_ERROR * size) ** 2
    unexplained = rest * (rest**2 > _UNEXPLAINED**2 * variances)
    return CoherentErrors(removed, effect, unexplained, float(_MIXING * size * np.sqrt(np.mean(coeffs**2))))


def _node_angles(
    theory: SlopeTheory, jacobian: csr_array, effect: csr_array, residuals: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Fit each term's residuals by a change of θ and an error angle φ. Return φ and its weight."""
    terms, count = theory.node_terms, len(noise)
    by_coeffs = csr_array(theory.pooling @ jacobian)
    slope = by_coeffs[np.arange(len(terms)), terms]
    jump = csr_array(theory.pooling @ effect)[np.arange(len(terms)), terms]
    # Corrections for readout and damping magnify the shot noise, as the slopes' own errors tell.
    bare = (theory.weights @ (theory.pooling > 0).T.astype(float)).power(2) @ (1 / theory.node_shots)
    shot_noise = np.maximum(noise[terms] ** 2 / bare[terms], 1) / theory.node_shots
    neighbours = by_coeffs.power(2) @ noise**2 - (slope * noise[terms]) ** 2
    weights = 1 / (shot_noise + neighbours)

    def sums(first: Floats, second: Floats) -> Floats:
        return np.asarray(np.bincount(terms, weights * first * second, count), dtype=float)

    # What is left of the jump once the slope's shape is projected out. It is 0 with a single time.
    shape = jump - slope * (sums(slope, jump) / np.maximum(sums(slope, slope), 1e-300))[terms]
    information = sums(shape, shape) * (sums(shape, shape) > 1e-3 * sums(jump, jump))
    return sums(shape, theory.pooling @ residuals) / np.where(
        information > 0, information, np.inf
    ), information
