"""Qubits whose frequency moved by more than a radian of their Ramsey phase during a run.

The fit takes such a move for parity or slow noise, and predicts faded readings whose slopes no longer show
it. So each period of the run gets a frequency of its own here, with less of that fading, and a Bayes factor
compares this with the fit.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_softmax, logsumexp

from ...experiment.significance import ALPHA
from ...model.priors import DevicePriors
from ...theory.effects.parity import PARITY
from ...theory.effects.slow_noise import SLOW_NOISE
from ...theory.layout import Floats
from ...theory.theory import Theory
from .signals import Quadratures, Signals

# In units of the usual drift in a minute and a half, which is 400 Hz on a transmon. The shifts lie closest
# where a long delay resolves them.
_SHIFTS = 6.25 * np.sinh(np.linspace(-3.7, 3.7, 121))
_SPREADS = 0.625 * 2.0 ** np.arange(8)
_SECONDS = 90
_PARITIES = (0.0, 0.6, 1.0, 1.5)  # of the usual one
_SLOW_NOISE_SHARES = (0.0, 0.5, 1.0)  # of the fitted one
_APART = 3  # times the chip's drift, from which a spread is the qubit's own
_EVIDENCE = -np.log(ALPHA.gross)  # chance gives such a Bayes factor to fewer than one qubit in as many


class Envelopes(NamedTuple):
    """Each qubit's fitted ν and σ in Hz, and the signals as they would be without both."""

    parity: Floats
    slow_noise: Floats
    unfaded: Signals

    @classmethod
    def of(cls, theory: Theory, own: Quadratures, parameters: Floats) -> Envelopes:
        bare, hertz = parameters.copy(), []
        for block in (theory.layout[PARITY], theory.layout[SLOW_NOISE]):
            hertz.append(np.sqrt(parameters[block].clip(0)) / (2 * np.pi * theory.scene.max_time))
            bare[block] = 0
        return cls(hertz[0], hertz[1], own.signals(theory, bare))


def jump_sizes(
    signals: Signals,
    fading: Envelopes,
    readings: tuple[Floats, Floats],
    periods: NDArray[np.intp],
    chip_drift: float,
    priors: DevicePriors,
) -> Floats:
    """Return the rms in Hz over which each qubit's frequency moved, or 0 where no such move is proved.

    Args:
        readings: The weights and the means, by part, setting and qubit.
        periods: The period of the run, by part and setting.
        chip_drift: How far the other qubits moved, in Hz.
    """
    shifts, spreads = (np.sqrt(_SECONDS * priors.diffusion) * grid for grid in (_SHIFTS, _SPREADS))
    (weights, means), unfaded = readings, fading.unfaded
    ramsey, own = signals.ramsey, _APART * chip_drift < spreads
    sizes = np.zeros(len(fading.parity))
    if not own.any():
        return sizes
    times, time_of = np.unique(signals.settings.times * ramsey.any(axis=1), return_inverse=True)
    cells, shape = (periods * len(times) + time_of).ravel(), (periods.max() + 1, len(times), 1)
    cos, sin = (wave(2 * np.pi * times[:, None] * shifts) for wave in (np.cos, np.sin))
    chances = np.exp(log_softmax(np.log(np.gradient(shifts)) - (shifts / spreads[:, None]) ** 2 / 2, axis=1))
    for qubit in np.flatnonzero(ramsey.any(axis=0)):
        weight, seen = weights[..., qubit] * ramsey[:, qubit], means[..., qubit] - signals.bias[qubit]
        a, b, fitted = unfaded.in_phase[:, qubit], unfaded.quadrature[:, qubit], signals.in_phase[:, qubit]
        ma, mb, aa, ab, bb = (
            np.bincount(cells, (weight * term).ravel(), np.prod(shape)).reshape(shape)
            for term in (seen * a, seen * b, a * a, a * b, b * b)
        )
        overlap, power = ma * cos + mb * sin, aa * cos**2 + 2 * ab * cos * sin + bb * sin**2
        envelopes = _envelopes(times, fading.parity[qubit], fading.slow_noise[qubit], priors)
        # The log likelihood by period, envelope and shift, and then the evidence for each spread.
        fits = envelopes @ overlap - envelopes**2 @ power / 2
        best = fits.max(axis=2, keepdims=True)
        by_envelope = (np.log(np.exp(fits - best) @ chances.T + 1e-300) + best).sum(axis=0)
        evidence = logsumexp(by_envelope, axis=0, b=1 / len(envelopes))
        steady = max([(weight * (seen * fitted - fitted**2 / 2)).sum(), *evidence[~own]])
        if logsumexp(evidence[own], b=1 / own.sum()) > steady + _EVIDENCE:
            sizes[qubit] = spreads[evidence.argmax()]
    return sizes


def _envelopes(times: Floats, parity: float, slow_noise: float, priors: DevicePriors) -> Floats:
    """Return the ways in which the coherence may really fade, by candidate and time."""
    turns = 2 * np.pi * times
    candidates = product((*(share * priors.parity for share in _PARITIES), parity), _SLOW_NOISE_SHARES)
    return np.array(
        [np.cos(nu * turns) * np.exp(-((share * slow_noise * turns) ** 2) / 2) for nu, share in candidates]
    )
