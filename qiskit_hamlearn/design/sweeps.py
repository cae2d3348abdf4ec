"""Which of the signals' values each circuit gets.

A coefficient is θ₀ + Σ s θ_s, so the choice is that of a linear regression. Its A-optimal design, found by
the multiplicative algorithm, puts the shots at the ends of each range. A share stays spread over the
values between, since only those show a response that is not linear.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from ..experiment.settings import Settings
from ..model.flat import constant_terms
from ..model.model import Model
from ..model.signal import Channel
from ..model.waveform import Signals
from ..theory.layout import Floats

_MOST_VALUES = 5  # of one signal. Each is a circuit of its own to compile and to predict.
# With several signals, a plan runs about so many combinations of their values, or twice as many as the
# regression has unknowns. They are chosen from all combinations, or from a random sample if those are many.
_MOST_PROGRAMMES = 12
_MOST_CANDIDATES = 4096
# This share of the shots is spread evenly. A larger one shows a nonlinear response sooner, and a smaller one
# fixes the slopes better.
_SPREAD_SHARE = 0.35
_ITERATIONS = 200  # of the multiplicative algorithm


def swept_channels(model: Model) -> list[Channel]:
    return sorted({each for each in model.channels if each and each.values}, key=lambda each: each.name)


@lru_cache(maxsize=2)
def programmes_for(model: Model) -> tuple[list[Signals], Floats]:
    """Return the combinations of values that a plan runs, with their shares of the shots, falling."""
    if not (channels := swept_channels(model)):
        return [()], np.ones(1)
    grids = [_thinned(np.array(each.values)) for each in channels]
    if np.prod([len(grid) for grid in grids], dtype=float) <= _MOST_CANDIDATES:
        points = np.array(list(product(*grids)))
    else:
        rng = np.random.default_rng(0)
        points = np.column_stack([rng.choice(grid, _MOST_CANDIDATES) for grid in grids])
    driven = [term for term, each in zip(model.terms, model.channels, strict=True) if each in channels]
    # Where no Pauli has a constant part, the line goes through the origin.
    offset = not constant_terms(model).isdisjoint(driven)
    features = np.column_stack([points / [each.scale for each in channels], *[np.ones(len(points))] * offset])
    chosen = _spread(features, max(_MOST_PROGRAMMES, 2 * features.shape[1]))
    shares = (1 - _SPREAD_SHARE) * _optimal(features[chosen]) + _SPREAD_SHARE / len(chosen)
    order = np.argsort(-shares, kind="stable")
    names = [each.name for each in channels]
    return [tuple(zip(names, point, strict=True)) for point in points[chosen[order]].tolist()], shares[order]


def with_values(model: Model, settings: Settings, seed: int) -> Settings:
    """Return the settings with signals in all that evolve. Each body has them in the same shares."""
    programmes, shares = programmes_for(model)
    if programmes == [()]:
        return settings
    rng, sequences = np.random.default_rng([seed, 5]), settings.sequences.copy()
    bodies, body_of = settings.bodies()
    for number, body in enumerate(bodies):
        rows = rng.permutation(np.flatnonzero(body_of == number))
        ends = np.ceil(shares.cumsum() * len(rows) - 0.5).astype(int)
        for signals, own in zip(programmes, np.split(rows, ends[:-1]), strict=True):
            sequences[own] = replace(body.sequence, signals=signals) if body.time else body.sequence
    return replace(settings, sequences=sequences)


def _thinned(values: Floats) -> Floats:
    if len(values) <= _MOST_VALUES:
        return values
    wanted = np.linspace(values[0], values[-1], _MOST_VALUES)
    return np.asarray(np.unique(values[np.abs(values[:, None] - wanted).argmin(axis=0)]))


def _optimal(features: Floats) -> Floats:
    weights = np.full(len(features), 1 / len(features))
    for _ in range(_ITERATIONS):
        inverse = np.linalg.pinv(features.T @ (weights[:, None] * features))
        weights = weights * np.linalg.norm(features @ inverse, axis=1)
        weights /= weights.sum()
    return weights


def _spread(features: Floats, most: int) -> np.typing.NDArray[np.intp]:
    """Choose the points that the regression needs most, and then each time the farthest from all so far."""
    if len(features) <= most:
        return np.arange(len(features))
    chosen: list[int] = []
    for _ in range(2 * most // 3):
        inverse = np.linalg.inv(features[chosen].T @ features[chosen] + 1e-6 * np.eye(features.shape[1]))
        gains = ((features @ inverse) * features).sum(axis=1)
        gains[chosen] = -1.0
        chosen.append(int(gains.argmax()))
    while len(chosen) < most:
        chosen.append(int(np.linalg.norm(features[:, None] - features[chosen], axis=2).min(axis=1).argmax()))
    return np.unique(chosen)
