"""How far the frequencies drifted during a run.

The fit gives a frequency's mean over the run. The mean square distance of that from the frequency at the
run's start or end joins the error bar. Each frequency is taken for a random walk, and the Ramsey readings of
each period of the run measure where it stood. The walk's diffusion D is unknown. A priori it is most often
the usual one, and else of any size, and a rare qubit has a D of its own. The distance is averaged over the
posterior, so a drift that the data only hint at still widens the error bars, as far as it is likely.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, logsumexp, softmax

from ...experiment.coherence import RAMSEY_PARTS, REPETITION_DELAY
from ...experiment.significance import ALPHA
from ...model.priors import DevicePriors
from ...records.record import Record
from ...theory.layout import Floats, Mask
from .clocks import Clock, clocks_of
from .jumps import Envelopes, jump_sizes
from .signals import Signals

_LEAST_NOISE = 0.05  # of one shot's variance, since rare outcomes have no normal scatter
_MARGIN = 1.2  # on the echoes' χ², so that a qubit whose T2 wavers does not pass for sorted shots
_ALLOWANCE = 5  # times the drift's variance, by which the parts of one setting may scatter
_FACTORS = np.geomspace(1e-4, 1e5, 73)  # of the usual diffusion, which are tried
_USUAL = np.isclose(_FACTORS, 1)
# The prior odds trade error bars that are too wide at the usual drift against too narrow ones above it.
_UNUSUAL_CHIP = 0.15
_UNUSUAL_QUBIT = 0.01
_SURE = 0.99  # the probability from which a qubit is said to drift more than its chip, or a chip than usual
# A likely move is named too if it makes the qubit's drift ten times the chip's, which asks for a reason.
_LIKELY, _GLARING_FACTOR = 0.5, 100
_NOTABLE_FACTOR = 4  # twice the usual drift


class Wander(NamedTuple):
    """What is known of the drift.

    Attributes:
        variances: What it adds to the variance of each qubit's θ_Z.
        scatter: What the chip's drift, if unusual, adds to the variance of each mean, by setting and qubit.
        restless: Which qubits moved far more than the others.
        unusual: Whether the chip surely drifted more than usual.
    """

    variances: Floats
    scatter: Floats
    restless: Mask
    unusual: bool


def wander_of(record: Record, signals: Signals, fading: Envelopes, priors: DevicePriors) -> Wander:
    """Measure the drift by the residuals of the Ramsey readings."""
    settings = record.settings
    shots, means = _parts(record, signals)
    weights = shots * (signals.shots > 0) / (1 - signals.predicted**2).clip(_LEAST_NOISE)
    scatter = (weights * (means - signals.observed - signals.bias) ** 2).sum(axis=0)
    freedom = (np.count_nonzero(weights, axis=0) - 1).clip(0)
    # Drift does not show in echoes. Parts that differ there were not kept in the order of time.
    ramsey, echoes = signals.ramsey, signals.across & ~signals.ramsey
    shuffled = _too_large((scatter * echoes).sum(axis=0) / _MARGIN, (freedom * echoes).sum(axis=0)).any()
    in_order = record.bits is not None and not shuffled and not _is_tallied(record)

    slopes = 2 * settings.times[:, None] * signals.quadrature * ramsey
    scores, information = weights * slopes * (means - signals.predicted), weights * slopes**2
    clocks = clocks_of(
        settings, record.protocol.get(REPETITION_DELAY, priors.repetition_delay), in_order=in_order
    )
    evidence, distances = np.swapaxes([_walks(clock, scores, information, priors) for clock in clocks], 0, 1)

    # The axes are the clock, the diffusion and the qubit.
    as_outlier = logsumexp(evidence, axis=1, keepdims=True) + np.log(_UNUSUAL_QUBIT / len(_FACTORS))
    either = np.logaddexp(evidence + np.log1p(-_UNUSUAL_QUBIT), as_outlier)
    prior = _UNUSUAL_CHIP / len(_FACTORS) + (1 - _UNUSUAL_CHIP) * _USUAL
    chip = softmax(either.sum(axis=2) + np.log(prior))[..., None]
    outlier = np.exp(as_outlier - either)
    own = softmax(evidence, axis=1)
    posterior = chip * (1 - outlier) + own * (chip * outlier).sum(axis=1, keepdims=True)
    variances = (posterior * distances).sum(axis=(0, 1))
    wilder = (own * _FACTORS[:, None]).sum(axis=1, keepdims=True) > _FACTORS[:, None]
    chance = (chip * outlier * wilder).sum(axis=(0, 1))

    typical = np.median((chip * distances).sum(axis=(0, 1)))
    restless = (chance > _SURE) | ((chance > _LIKELY) & (variances > _GLARING_FACTOR * typical))
    periods = clocks[chip.sum(axis=(1, 2)).argmax()].periods
    jumps = np.pi * jump_sizes(signals, fading, (weights, means), periods, np.sqrt(typical) / np.pi, priors)
    restless |= jumps > 0
    if in_order:
        # A jump of many turns hardly shows in the slope, but it scatters the parts of each setting.
        allowed = 1 + information.sum(axis=0) * typical * _ALLOWANCE
        restless |= _too_large((scatter / allowed * ramsey).sum(axis=0), (freedom * ramsey).sum(axis=0))
    unusual = chip[:, _FACTORS > _NOTABLE_FACTOR].sum() > _SURE
    # The fit takes a move for a part of the frequency's spread from shot to shot.
    variances += restless * 2 * np.maximum(np.pi * np.hypot(fading.parity, fading.slow_noise), jumps) ** 2
    return Wander(variances, unusual * slopes**2 * typical, restless, bool(unusual))


def _walks(clock: Clock, scores: Floats, information: Floats, priors: DevicePriors) -> tuple[Floats, Floats]:
    """Return each diffusion's log likelihood ratio to none, and the mean square distance that it implies.

    Both are by diffusion and qubit. The likelihood is the restricted one: the fit has taken the mean out.

    Args:
        scores: The derivative of the readings' log likelihood in θ_Z, by part, setting and qubit.
        information: Its variance from shot noise.
    """
    member = np.eye(len(clock.walk))[clock.periods]
    score, weight = (np.tensordot(array, member, axes=([0, 1], [0, 1])) for array in (scores, information))
    weight = weight.clip(1e-30)
    mean = weight / weight.sum(axis=1, keepdims=True) @ clock.walk
    # In units of their noise, the periods' deviations from the mean are `seen` times the walk's steps.
    seen = np.sqrt(weight)[..., None] * (clock.walk - mean[:, None])
    modes, sizes, steps = np.linalg.svd(seen, full_matrices=False)
    deviations = np.einsum("qpm,qp->qm", modes, score / np.sqrt(weight))
    diffusion = np.pi**2 * priors.diffusion * _FACTORS[:, None]
    growth = 1 + diffusion[..., None] * sizes**2
    evidence = 0.5 * (deviations**2 * (1 - 1 / growth) - np.log(growth)).sum(axis=2)
    distances = np.zeros_like(evidence)
    for distance in (mean, mean - clock.end):
        overlap = diffusion[..., None] * sizes * np.einsum("qms,qs->qm", steps, distance)
        expected = (overlap * deviations / growth).sum(axis=2)
        left = diffusion * (distance**2).sum(axis=1) - (overlap**2 / growth).sum(axis=2)
        distances += (expected**2 + left) / 2
    return evidence, distances


def _parts(record: Record, signals: Signals) -> tuple[Floats, Floats]:
    """Cut each setting's shots into parts. Return their shots and means, by part, setting and qubit."""
    settings = record.settings
    shots = np.diff(settings.shots[:, None] * np.arange(RAMSEY_PARTS + 1) // RAMSEY_PARTS)
    if record.bits is None:
        return shots.T[..., None], np.tile(signals.observed + signals.bias, (RAMSEY_PARTS, 1, 1))
    split = replace(settings[np.repeat(np.arange(len(settings)), RAMSEY_PARTS)], shots=shots.ravel())
    means = Record(split, bits=record.bits).parities([(qubit,) for qubit in range(record.num_qubits)])
    return shots.T[..., None], np.nan_to_num(means).reshape(len(settings), RAMSEY_PARTS, -1).swapaxes(0, 1)


def _is_tallied(record: Record) -> bool:
    """Tell whether equal outcomes always stand together, as they do when the shots were read from counts."""
    for setting in range(len(record.settings)):
        packed = record.packed(setting)
        if (packed[1:] != packed[:-1]).any(axis=1).sum() >= max(1, len(np.unique(packed, axis=0))):
            return False
    return any(
        len(np.unique(record.packed(row), axis=0)) < record.settings.shots[row]
        for row in range(len(record.settings))
    )


def _too_large(chi2: Floats, freedom: ArrayLike) -> Mask:
    return np.asarray(chi2 > chdtri(np.maximum(freedom, 1), ALPHA.effect / len(chi2)))
