"""Settings that check the model on qubits that are coupled to nothing.

Every probe of such a qubit lies across a term's axis, where relaxation and dephasing look the same.
With neighbours, a qubit stands along its axis while they are probed. Here it needs settings of its own.
"""

from functools import partial

import numpy as np

from ..experiment.balance import balanced_columns
from ..experiment.sequence import PLAIN
from ..experiment.settings import Body
from ..model.graph import coupling_graph
from ..theory.effects.base import Batch
from ..theory.readings import Floats
from .probing import Letters, Probing

# Beside 1 for the probes. These shots fix rates and find what the model lacks, but tell no coefficient.
_SHARE_WITH_RATES = 0.3
_SHARE_TO_CHECK = 0.05


def lone_batches(probing: Probing, times: Floats) -> list[Batch]:
    """Return settings at the two longest `times`, or none if the model couples any qubits."""
    if coupling_graph(probing.model).number_of_edges():
        return []
    share = _SHARE_WITH_RATES if probing.model.dissipators else _SHARE_TO_CHECK
    longest = times[-2:].tolist()
    return [Batch(Body(PLAIN, time), share / len(longest), partial(_along, probing), 2) for time in longest]


def _along(probing: Probing, count: int, rng: np.random.Generator) -> tuple[Letters, Letters, Letters]:
    """Prepare along the qubit's own axis, if it has one. Read along that too, but for a third of the time."""
    shape = count, probing.model.num_qubits
    axes = (
        1 + balanced_columns(3, shape, rng)
        if probing.own_axis is None
        else np.tile(probing.own_axis, (count, 1))
    )
    turns = np.array([0, 0, 0, 0, 1, 2])[balanced_columns(6, shape, rng)]
    return axes, 1 - 2 * balanced_columns(2, shape, rng), (axes - 1 + turns) % 3 + 1
