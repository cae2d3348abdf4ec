"""From measured slopes to coefficients, with their errors and likely bias.

With balanced moats, half a slope is a coefficient, and the model's dynamics only serve to judge it. In any
other record the neighbours leak into each slope, and the shortest time may be long. There Newton's method
finds the coefficients whose predicted slopes, with the same leaks and the same polynomial, are the
measured ones.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ...experiment.estimate import Estimate
from ...model.model import Model
from ...records.record import Record
from ..sharing import UNDETERMINED, Regression, reached
from .noise.offsets import infer_coherent_errors
from .readings import Reading
from .regression import SlopeEquations, node_spread, tamed
from .theory import Response, SlopeTheory

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# How far a signal may lie from the learned model, beyond its noise, before it counts as wrong.
_MISFIT = 0.15
# Its noise is allowed for with this many standard errors.
_MISFIT_ERRORS = 5


@dataclass(frozen=True, eq=False)
class Signals:
    """What a record says of each term, once readout errors and damping are taken out.

    Attributes:
        slopes: By term, half the slope and then its replicates.
        values: The measured value of each row of the readings, one reading after another.
        depths: Each row's number of gates, over that of a reference.
        angles: By term, half the signal at the references' time and then its replicates; NaN if unknown.
        noisy: Whether the gates may be noisy.
    """

    slopes: Floats
    values: Floats
    depths: Floats
    angles: Floats
    reference_time: float
    noisy: bool


@dataclass(frozen=True, eq=False)
class Solution:
    """Coefficients, with their verdict.

    Attributes:
        scatter: Their bootstrap replicates, which count where they are `known`.
        gaps: What the coefficients leave unexplained of each half slope, and then its replicates.
        bias: Of the polynomial, and `coherent_bias` from what coherent errors may leave.
        misfits: Whether a term's signal is far from what the coefficients predict.
        guided: Whether the slopes alone did not tell which of several solutions holds.
    """

    coeffs: Floats
    scatter: Floats
    known: Mask
    gaps: Floats
    bias: Floats
    coherent_bias: Floats
    misfits: Mask
    guided: bool = False

    @property
    def stds(self) -> Floats:
        return np.where(self.known, self.scatter.std(axis=1), np.inf)


def solve(
    record: Record,
    model: Model,
    readings: Sequence[Reading],
    signals: Signals,
    *,
    guide: Callable[[], Estimate] | None,
    rng: np.random.Generator,
) -> Solution:
    """Turn half slopes into coefficients. A record with balanced moats has no `guide`."""
    read = np.isin(np.arange(model.num_terms), [reading.probe.term for reading in readings])
    zeros = np.zeros(model.num_terms)
    if not read.any():
        nothing = np.zeros(signals.slopes.shape)
        return Solution(model.nominal.copy(), nothing, read, nothing, zeros + np.nan, zeros, read)
    # An unread term is only known to lie within its bound, and the terms that it disturbs inherit that.
    guesses = model.bounds[:, None] * rng.uniform(-1, 1, signals.slopes[:, 1:].shape)
    measured = np.where(read, signals.slopes[:, 0], model.nominal)
    replicates = np.where(read[:, None], signals.slopes[:, 1:], guesses)
    spread = replicates.std(axis=1)
    theory = SlopeTheory(record, model, readings, noise=spread)
    # Where a shared parameter is read through another of its terms, this term's guess must not pull on it.
    known = reached(model, read)
    noise = np.where(known & ~read, np.inf, spread)
    guided = False
    if guide is None:
        regression = Regression(model, noise)
        coeffs = regression(measured)
    else:
        equations = SlopeEquations(model, theory, measured, noise, read, signals.values)
        coeffs, regression, _, guided = equations.solve(guide)
    scatter = regression.scatter(replicates, rng)
    stds = scatter.std(axis=1)
    known &= stds < UNDETERMINED * model.magnitudes
    coeffs = np.where(known, coeffs, model.nominal)
    # A misfit may pass for coherent errors and widen the errors, which must not excuse it.
    shot_errors = np.where(known, np.minimum(stds, model.bounds), model.bounds)

    near = tamed(model, coeffs)
    plain = theory.respond(near)
    complete = known.all() and not model.dissipators
    times = record.settings.times[np.concatenate([reading.rows for reading in readings])]
    coherent = infer_coherent_errors(
        theory,
        plain or _straight(model, readings, times),
        coeffs=coeffs,
        angles=signals.angles - signals.reference_time * coeffs[:, None],
        turns=signals.depths / times,
        residuals=signals.values - plain.values if plain and complete and guide is None else None,
        noise=spread,
        expected=signals.noisy,
        rng=rng,
    )
    values, coherent_bias = signals.values, zeros
    if coherent is not None:
        angles, leaks = coherent.angles[:, 0], theory.weights @ coherent.effect
        values = values - coherent.effect @ angles
        coeffs = np.where(known, coeffs - regression(leaks @ angles), coeffs)
        measured, replicates = measured - leaks @ angles, replicates - leaks @ coherent.angles[:, 1:]
        scatter = regression.scatter(replicates, rng)
        coherent_bias = np.abs(regression(leaks @ coherent.unexplained)) + coherent.mixing
        near = tamed(model, coeffs)
        plain = plain and theory.respond(near)
    gaps = np.column_stack([measured - (theory.weights @ plain.values if plain else coeffs), replicates])
    gaps = read[:, None] * (gaps - regression.mixing @ regression(read[:, None] * gaps))
    solution = Solution(coeffs, scatter, known, gaps, zeros + np.nan, coherent_bias, zeros > 0, guided)

    # What the slopes cannot learn, the rates and the undetermined terms, is tried at both of its ends.
    worst = plain
    if not complete:
        worst = theory.respond(np.where(known, near, model.nominal + model.bounds), damped=True)
    if plain is None or worst is None:
        return solution
    aim = near if guide is None else theory.weights @ plain.values
    misses = [regression(np.where(read, theory.weights @ r.values - aim, 0)) for r in (plain, worst)]
    bias = np.where(known, np.abs(misses).max(axis=0), np.nan)
    misfits = _misfits(theory, values, plain, worst, shot_errors)
    return replace(solution, bias=bias, misfits=known & misfits)


def _straight(model: Model, readings: Sequence[Reading], times: Floats) -> Response:
    """Return the response R(±t) = ±2θt at θ = 0, which stands in where the dynamics are too costly."""
    counts = [len(reading.rows) for reading in readings]
    terms = np.repeat([reading.probe.term for reading in readings], counts)
    slopes = np.repeat([-2 if reading.backward else 2 for reading in readings], counts) * times
    shape = len(times), model.num_terms
    return Response(np.zeros(len(times)), csr_array((slopes, (np.arange(len(times)), terms)), shape=shape))


def _misfits(theory: SlopeTheory, values: Floats, plain: Response, worst: Response, stds: Floats) -> Mask:
    """Tell which terms have a node far from the prediction, as when a signal has wrapped around."""
    gaps = np.abs(theory.pooling @ (values - plain.values))
    spread = node_spread(theory, plain, stds)
    allowed = _MISFIT + _MISFIT_ERRORS * spread + np.abs(theory.pooling @ (worst.values - plain.values))
    return np.isin(np.arange(len(stds)), theory.node_terms[gaps > allowed])
