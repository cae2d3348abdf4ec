"""The settings of the fit: probes by colour, and recorded random states in the moats."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..experiment.balance import balanced_columns
from ..experiment.settings import Settings
from ..model.graph import Partitions, colour, coupling_graph, partitions
from ..model.model import Model
from ..theory.effects.base import Batch

Letters = NDArray[Any]

# Steps from a qubit's own axis to the one that is read, each as likely as the others. Rates need the own one.
_TURNS = np.array([0, 0, 1, 2])
_TURNS_WITH_RATES = np.array([0, 0, 0, 0, 0, 0, 1, 2])
_LEAST_TIMES = 3
MIN_SHOTS_PER_PARTITION = 200  # at one time; with fewer, the next time could land on an alias


@dataclass(frozen=True, eq=False)
class Probing:
    """How a model is probed.

    Attributes:
        own_axis: For a model in which each qubit meets one letter only, that letter; else None.
        probes: For such a model, the qubits that each partition puts across their axis.
    """

    model: Model
    partitions: Partitions
    own_axis: Letters | None = None
    probes: Partitions = ()

    @property
    def cycle(self) -> int:
        """The number of settings that visit each partition both ways."""
        return 2 * len(self.partitions)


@lru_cache(maxsize=2)
def probing_for(model: Model) -> Probing:
    """Colour the squared interaction graph; or the qubits, if each has an axis that no term moves."""
    letters = [
        {dict(model.factors[t])[qubit] for t in terms} or {3} for qubit, terms in enumerate(model.terms_on)
    ]
    if any(len(found) > 1 for found in letters):
        return Probing(model, partitions(model))
    # A neighbour along its own axis is as good as a moat, so all of a probe's terms are read at once.
    graph = coupling_graph(model)
    graph.add_edges_from((a, b) for support in model.supports for a in support for b in support if a < b)
    probes = colour(graph)
    colour_of = {qubit: index for index, qubits in enumerate(probes) for qubit in qubits}
    homes = [min(colour_of[qubit] for qubit in support) for support in model.supports]
    groups = tuple(tuple(t for t, home in enumerate(homes) if home == index) for index in range(len(probes)))
    return Probing(model, groups, np.array([found.pop() for found in letters]), probes)


def fewest_shots(probing: Probing) -> int:
    """Return the shots under which plain circuits cannot follow the minimum from time to time."""
    return _LEAST_TIMES * MIN_SHOTS_PER_PARTITION * len(probing.partitions)


def draw_settings(
    probing: Probing, batches: Sequence[Batch], counts: Sequence[int], shots: int, seed: int
) -> Settings:
    """Return `counts[k]` settings of `batches[k]`, each with `shots` shots."""
    rng = np.random.default_rng(seed)
    probes = partial(_probing if probing.own_axis is None else _across, probing)
    parts = []
    for batch, count in zip(batches, counts, strict=True):
        axes, signs, bases = (batch.draw or probes)(count, rng)
        times = np.full(count, batch.body.time)
        no_group = np.full(count, -1)
        parts.append(
            Settings(times, axes, signs, bases, np.full(count, shots), no_group, batch.body.sequence)
        )
    return Settings.concatenate(parts)


def _probing(probing: Probing, count: int, rng: np.random.Generator) -> tuple[Letters, Letters, Letters]:
    """Give each term of a partition its P and Q = i[term, P]/2. Prepare Q and measure P, or the reverse."""
    model = probing.model
    # Each qubit starts with one of the 2 × 3 × 3 choices of sign, axis and basis.
    choice = balanced_columns(18, (count, model.num_qubits), rng)
    signs = 1 - 2 * (choice % 2)
    axes = 1 + choice // 2 % 3
    bases = 1 + choice // 6
    for index, terms in enumerate(probing.partitions):
        rows = np.arange(index, count, len(probing.partitions))
        visit = np.arange(len(rows))
        for term in terms:
            qubits, letters = np.array(model.factors[term]).T
            # The fit reads no more than two qubits at once, so heavier terms are only probed forward.
            backward = (visit % 2 == 1) & (len(qubits) <= 2)
            turn = visit // 2 + rng.integers(2 * len(qubits))
            # P lies on one `place` of the term, along one `side` of the two axes across its letter.
            place = turn % len(qubits)
            side = turn // len(qubits) % 2
            for position, (qubit, letter) in enumerate(zip(qubits, letters, strict=True)):
                axes[rows[~backward], qubit] = bases[rows[backward], qubit] = letter
                here = place == position
                across = np.where(backward, 1 - side, side)[here]
                axes[rows[here], qubit] = (letter + across) % 3 + 1
                bases[rows[here], qubit] = (letter + 1 - across) % 3 + 1
    return axes, signs, bases


def _across(probing: Probing, count: int, rng: np.random.Generator) -> tuple[Letters, Letters, Letters]:
    """Put one colour's qubits across their axis, and read each preparation in both quadratures.

    Some of the others are read across their axis too. That tells nothing of the model's terms, but only it
    shows to first order a term that tilts the axis, and so shifts the frequency.
    """
    assert probing.own_axis is not None
    axes = np.tile(probing.own_axis, (count, 1))
    signs = np.ones_like(axes)
    bases = axes.copy()
    for index, probes in enumerate(probing.probes):
        rows = np.arange(index, count, len(probing.probes))
        choice = balanced_columns(4, ((len(rows) + 1) // 2, axes.shape[1]), rng).repeat(2, axis=0)[
            : len(rows)
        ]
        signs[rows] = 1 - 2 * (choice % 2)
        turns = _TURNS_WITH_RATES if probing.model.dissipators else _TURNS
        bases[rows] = (bases[rows] - 1 + turns[balanced_columns(len(turns), bases[rows].shape, rng)]) % 3 + 1
        own = probing.own_axis[list(probes)]
        cells = np.ix_(rows, np.array(probes))
        axes[cells] = (own + choice[:, probes] // 2) % 3 + 1
        bases[cells] = (own + np.arange(len(rows))[:, None] % 2) % 3 + 1
    return axes, signs, bases
