"""Share the shots between Ramsey delays and echoes by the information that each gives.

A shot at the time t, with the contrast C, tells 2t²C² of a coefficient that turns its qubit. ZZ does so in
both kinds of circuit, and Z only in a Ramsey delay, whose contrast also suffers from parity and slow noise.
The shares minimise the weighted sum of log variances, which no hopeless qubit can dominate.
"""

import numpy as np

from ....experiment.coherence import Coherence
from ....model.graph import coupling_graph
from ....model.model import Model
from ....model.priors import DevicePriors
from ....theory.layout import Floats, Mask
from ...base import Task

# Beside a ZZ. A detuning is stale within minutes, and neither T2 is wanted to better than a few per cent.
_DETUNING_WEIGHT = 0.35
_T2_WEIGHT = 0.1
_ROUNDS = 200
_SPREAD = (0.25, 0.5, 0.25)  # of a share, to the time before, its own, and the time after


def best_shares(
    task: Task, times: Floats, echoed: Mask, least: Floats, *, shots: int, colours: int
) -> Floats:
    """Return each body's share of the shots, none under its `least`. The times of each kind rise."""
    model, device = task.model, task.coherence
    assert device is not None
    information = shots / colours * _information(model, device, task.priors, times, echoed)
    live = information[[qubit for qubit, terms in enumerate(model.terms_on) if terms]]
    edges = np.array(coupling_graph(model).edges, dtype=int).reshape(-1, 2)
    of_zz, of_detunings, of_t2 = information[edges].sum(axis=1), live * ~echoed, live * echoed
    of_noise = of_detunings * (times / times.max()) ** 2  # Its variance acts with the square of the time.
    # Shots that bring a detuning's error under its drift are wasted.
    drift = np.pi**2 * drift_variance(task.priors, shots * (device.repetition_delay + times.max() / 2))

    spare = np.full(len(times), (1 - least.sum()) / len(times))
    for _ in range(_ROUNDS):  # The multiplicative algorithm: a share grows with the objective's slope.
        shares = least + spare
        slope = _slope(of_zz, shares) + _T2_WEIGHT * (_slope(of_t2, shares) + _slope(of_noise, shares))
        slope += _DETUNING_WEIGHT * _slope(of_detunings, shares, floor=drift)
        spare *= slope * spare.sum() / (slope @ spare)
    # The optimum rests on a few times, and any one time is a blind spot of some qubit's beat.
    for kind in (echoed, ~echoed):
        spare[kind] = np.convolve(np.pad(spare[kind], 1, mode="edge"), _SPREAD, mode="valid")
    return least + spare


def drift_variance(priors: DevicePriors, seconds: float) -> float:
    """Return the variance of a frequency's mean over a run about its first value, in Hz²: Dt/3."""
    return priors.diffusion * seconds / 3


def _slope(information: Floats, shares: Floats, *, floor: float = 0.0) -> Floats:
    """Return the derivative of −Σ log(1/I + floor) by each share."""
    total = information @ shares
    return np.asarray(1 / (total * (1 + floor * total)) @ information)


def _information(
    model: Model, device: Coherence, priors: DevicePriors, times: Floats, echoed: Mask
) -> Floats:
    """Return 2t²C² by qubit and body."""
    decays = times / device.t2[:, None]
    squares = (1 - 2 * device.readout[:, None]) ** 2 * np.exp(-2 * decays)
    beats = (1 + np.exp(-2 * (2 * np.pi * priors.parity * times) ** 2)) / 2
    squares *= np.where(echoed, 1.0, beats * np.exp(-priors.slow_noise * decays**2))
    # A neighbour is excited for half of the time. If it falls, it spoils the shot, and its readout says so.
    survives = np.exp(-times / (2 * device.t1[:, None]))
    for a, b in coupling_graph(model).edges:
        squares[a] *= survives[b]
        squares[b] *= survives[a]
    return np.asarray(2 * times**2 * squares + np.finfo(float).tiny ** 0.25)
