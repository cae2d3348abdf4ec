"""How each qubit's reading answers a small term, in the mean-field approximation at half of the time.

A term θ σ_α Π, with σ_α on the qubit and Π on others, turns the qubit's Bloch vector b about α at the rate
2θ⟨Π⟩. Its reading along m therefore moves by θ · 2t (b × m)_α ⟨Π⟩, and ⟨Π⟩ is a product of Bloch vectors.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.transform import Rotation

from ...experiment.settings import Settings
from ...model.model import Model
from ...theory.layout import Floats

_STEPS = 3  # in each half of the time


def responses(model: Model, coeffs: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """Return b and 2t (b × m), by setting, qubit and axis."""
    step = settings.times[:, None, None] / (2 * _STEPS)
    bloch, turns, states = settings.prep_vectors(), [], []
    for _ in range(2 * _STEPS):
        halfway = _turned(bloch, step * _fields(model, coeffs, bloch))
        turns.append(2 * step * _fields(model, coeffs, halfway))
        states.append(bloch := _turned(bloch, turns[-1]))
    read = settings.basis_vectors()
    for turn in turns[: _STEPS - 1 : -1]:
        read = _turned(read, -turn)
    middle = states[_STEPS - 1]
    return middle, 2 * settings.times[:, None, None] * np.cross(middle, read)


def _turned(vectors: Floats, turns: Floats) -> Floats:
    rotations = Rotation.from_rotvec(turns.reshape(-1, 3))
    return np.asarray(rotations.apply(vectors.reshape(-1, 3))).reshape(vectors.shape)


def _fields(model: Model, coeffs: Floats, bloch: Floats) -> Floats:
    """Return the field on each qubit, if the others stand still at their Bloch vectors."""
    flat = bloch.reshape(len(bloch), -1)
    by_weight = defaultdict(list)
    for term, factors in enumerate(model.factors):
        by_weight[len(factors)].append(term)
    fields = np.zeros_like(flat)
    for weight, terms in by_weight.items():
        columns = np.array([[3 * qubit + letter - 1 for qubit, letter in model.factors[t]] for t in terms])
        for place in range(weight):
            others = flat[:, np.delete(columns, place, axis=1)].prod(axis=2)
            onto = (coeffs[terms], (np.arange(len(terms)), columns[:, place]))
            fields += others @ csr_array(onto, shape=(len(terms), flat.shape[1]))
    return fields.reshape(bloch.shape)
