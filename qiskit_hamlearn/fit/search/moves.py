"""Basin hopping: new starts that keep what a minimum has got right."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from ...theory.layout import Floats, Mask
from .landscape import Landscape, Minimum, dense_gram
from .space import Space
from .starts import random_point
from .symmetries import conjugated

# A hop's kind is the first whose number exceeds a uniform draw. Past the last it is a fresh start.
_ALONG_FRINGES = 0.45
_REDRAW_CURVE = 0.63
_REVERSE_CURVE = 0.7
_REDRAW_QUBIT = 0.8
_CONJUGATE = 0.87
_REDRAW_OFFSET = 0.92
_NUDGE_IN_STDS = (3.0, 9.0)
_LEAST_MISFIT = 1e-3  # per reading, so that even a perfect curve can be picked
_SPARED_DECADES = (-2.5, -0.3)  # a hop spares the curves whose misfit is so far under that of its target
_SOFT = 1e-2  # of the spared curves' mean curvature: directions softer than this count as free
_UNSEEN = 1e-4  # of the target's largest curvature: it does not see directions softer than this


def hop(landscape: Landscape, here: Minimum, rng: np.random.Generator) -> Floats:
    """Return a random new start that keeps some of what `here` has found."""
    space = landscape.space
    model = space.model
    point = here.point.copy()
    coeffs = point[space.coeffs]
    fresh = random_point(space, rng)
    kind = rng.random()
    if kind < _ALONG_FRINGES:
        # A curve's stiffest direction is its frequency, along which minima lie about π/t apart.
        fringe = np.pi / landscape.max_time
        most = 2 + np.linalg.norm(coeffs - space.nominal) / fringe
        length = fringe * np.exp(rng.uniform(-1, np.log(most)))
        coeffs += rng.choice([-1, 1]) * length * _directions(landscape, here, rng)[0]
    elif kind < _REVERSE_CURVE:
        seen = _directions(landscape, here, rng)
        goal = fresh[space.coeffs] if kind < _REDRAW_CURVE else -coeffs
        coeffs += seen.T @ seen @ (goal - coeffs)
    elif kind < _REDRAW_QUBIT:
        qubit = rng.choice(model.supports[rng.integers(model.num_terms)])
        near = model.parameters.of_terms(model.terms_on[qubit])
        chosen = rng.choice(near, rng.integers(1, len(near) + 1))
        coeffs[chosen] = fresh[chosen]
    elif kind < _CONJUGATE:
        letters = dict(enumerate(rng.integers(4, size=model.num_qubits).tolist()))
        return conjugated(space, point, letters, reverse=rng.random() < 0.5)
    elif kind < _REDRAW_OFFSET and space.reach:
        point[space.offset] = fresh[space.offset]
    else:
        return fresh
    return point


def nudge(landscape: Landscape, here: Minimum, rng: np.random.Generator) -> Floats:
    """Return a start some standard errors away. A faint beat leaves ripples in χ², with minima that close."""
    space = landscape.space
    curvature = _curvature(space, here, np.ones(len(here.residuals), dtype=bool))
    curvature += np.diag((_NUDGE_IN_STDS[1] / space.bounds) ** 2)  # keeps it within about one bound
    noise = np.linalg.solve(np.linalg.cholesky(curvature).T, rng.normal(size=len(curvature)))
    point = here.point.copy()
    point[space.coeffs] += rng.uniform(*_NUDGE_IN_STDS) * noise
    return point


def _directions(landscape: Landscape, here: Minimum, rng: np.random.Generator) -> Floats:
    """Return, as rows and the stiffest first, directions that change a poor curve and spare better ones.

    They solve A v = λ B v, for the curvature A of the poor curve's χ², and B of the better ones'.
    """
    curve = landscape.curves.curve
    misfit = np.bincount(curve, here.residuals[: len(curve)] ** 2) / np.bincount(curve) + _LEAST_MISFIT
    target = rng.choice(len(misfit), p=misfit / misfit.sum())
    spared = misfit < misfit[target] * 10 ** rng.uniform(*_SPARED_DECADES)
    changed = _curvature(landscape.space, here, curve == target)
    kept = _curvature(landscape.space, here, spared[curve])
    ridge = _SOFT * np.trace(kept) / len(kept) or 1.0
    sizes, vectors = eigh(changed, kept + ridge * np.eye(len(kept)))
    count = max(1, np.count_nonzero(sizes > _UNSEEN * sizes.max()))
    return np.asarray(np.linalg.qr(vectors[:, np.argsort(-sizes)[:count]])[0].T)


def _curvature(space: Space, here: Minimum, rows: Mask) -> Floats:
    return dense_gram(here.jacobian[np.flatnonzero(rows)][:, space.coeffs])
