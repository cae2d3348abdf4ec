"""Starting points. In many dimensions a uniform draw is seldom near the truth, so most of them are shaped.

alike      terms of one kind have about one value, as in an even lattice, or fall off with the distance
resonant   large Z and ZZ terms nearly cancel for the first flip of each qubit, as in a driven blockade
"""

from __future__ import annotations

import numpy as np

from ...theory.layout import Floats
from .space import Space

# Bounds are often loose, so a start's size is log-uniform, down to this share of them or one radian in all.
_SMALLEST_SCALE = 0.05
_FULL_SCALE_ODDS = 0.3  # of a start at the full bounds, against a smaller one
_ALIKE_SHARE = 0.5  # of the starts on many qubits
_SCATTER = (0.02, 0.3)  # of the bounds, among terms that are alike
_FALLING_SHARE = 0.6  # of those starts
_EXPONENTS = (0.5, 3.0)  # the range that ions and dipoles reach
_FIELD_SHARE = 0.4  # of those starts have a common value for the terms of Z too
_RESONANT_SHARE = 0.7  # of the starts whose detunings could freeze the motion
_STIFF = 3.0  # a detuning this many times the flipping terms leaves a tenth of the motion


def random_point(space: Space, rng: np.random.Generator) -> Floats:
    """Draw a start."""
    smallest = min(_SMALLEST_SCALE, 1 / (space.bounds.max() * space.data.times[-1]))
    scale = min(1.0, smallest ** rng.uniform(-_FULL_SCALE_ODDS, 1))
    draws = rng.uniform(-1, 1, len(space.bounds))
    if space.guided and rng.random() < _ALIKE_SHARE:
        draws = _alike(space, draws, rng)
    coeffs = space.nominal + scale * space.bounds * draws
    if space.guided and rng.random() < _RESONANT_SHARE:
        coeffs = resonant(space, coeffs, rng.normal(size=space.model.num_qubits) * rng.random())
    point = space.point(coeffs)
    point[space.offset] += space.reach * rng.uniform(-1, 1) ** 3  # most offsets are small
    return point


def _alike(space: Space, draws: Floats, rng: np.random.Generator) -> Floats:
    """Return shares of the bounds that scatter, as the draws do, about one value for each kind."""
    sizes, fields = (rng.uniform(least, 1, len(draws))[space.kinds] for least in (0.3, -1))
    common = np.where(space.flipping, sizes, fields * (rng.random() < _FIELD_SHARE))
    scatter = np.exp(rng.uniform(*np.log(_SCATTER)))
    exponent = rng.uniform(*_EXPONENTS) * (rng.random() < _FALLING_SHARE)
    return np.asarray((common + scatter * draws).clip(-1, 1) / space.distances**exponent)


def resonant(space: Space, coeffs: Floats, detunings: Floats) -> Floats:
    """Return the nearest coefficients with these detunings, in units of the terms that flip qubits.

    Qubit q in the first prepared state sees the field h_q = Σ θ_m Π_{r≠q} ⟨Z_r⟩, from the terms of Z alone.
    Nothing changes unless the bounds allow fields that would freeze the motion.
    """
    sizes = np.abs(space.nominal) + space.bounds
    fields = space.fields
    drive = sizes[space.flipping].max(initial=0.0)
    if not drive or (np.abs(fields) @ space.bounds).max() < _STIFF * drive:
        return coeffs
    wanted = detunings * np.abs(coeffs[space.flipping]).max()
    change = np.linalg.lstsq(fields * space.bounds, wanted - fields @ coeffs)[0]
    return np.asarray(coeffs + change * space.bounds)
