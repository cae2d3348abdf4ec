"""Which qubits the model does not explain, and how to keep them from spoiling the others.

A qubit's own outcomes are binomial, and independent from one setting to the next. So their deviance is a χ²
that no neighbour's readout enters. It is taken apart for the readings across Z and along it.
"""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.special import chdtrc, chdtri, rel_entr

from ...experiment.significance import ALPHA
from ...theory.layout import Floats, Mask
from .signals import Signals

# A mean may be off by this much on a healthy device, whose pulses and readout are not quite as modelled.
# With many shots that shows in χ², and it does no harm that the error bars would not hold.
_ALLOWANCE = 0.006
_RARE_EVENTS = 1.15  # the most by which outcomes that come about once in a setting raise the mean deviance
_LARGEST_PULL = 3  # standard errors, by which a marked qubit's misfit may still move any parameter


@dataclass(frozen=True, eq=False)
class Misfits:
    """Deviances, and their degrees of freedom, by kind of reading and qubit."""

    deviance: Floats
    freedom: Floats

    @property
    def excess(self) -> Floats:
        return np.asarray((self.deviance - self.freedom).clip(0).sum(axis=0))

    @property
    def flagged(self) -> Mask:
        limits = chdtri(np.maximum(self.freedom, 1), ALPHA.term / self.deviance.size)
        return np.asarray((self.deviance > limits).any(axis=0))

    def widespread(self, others: Mask) -> bool:
        """Tell whether these qubits misfit together, although none does on its own."""
        freedom, deviance = self.freedom[:, others].sum(axis=1), self.deviance[:, others].sum(axis=1)
        return bool((chdtrc(np.maximum(freedom, 1), deviance) < ALPHA.term / 2).any())

    def blame(self, graph: nx.Graph) -> Floats:
        """Return the excess that is laid on each qubit, so that few qubits bear all of it.

        A qubit that relaxes or reads in a way of its own makes its neighbours misfit, and may fit itself.
        """
        left, borne = set(np.flatnonzero(self.flagged).tolist()), np.zeros(len(graph))
        excess = self.excess
        while left:
            covered = {qubit: left & {qubit, *graph[qubit]} for qubit in graph}
            culprit = max(graph, key=lambda qubit: (len(covered[qubit]), excess[qubit]))
            borne[culprit] = excess[list(covered[culprit])].sum()
            left -= covered[culprit]
        return borne


def discounts(excess: Floats) -> Floats:
    """Return each qubit's weight. A misfit that adds E to χ² moves a parameter by up to √E errors."""
    return 1 / (1 + excess / _LARGEST_PULL**2)


def misfits_of(signals: Signals, scatter: Floats | float = 0.0) -> Misfits:
    """Compare each qubit's own outcomes with their prediction. `scatter` adds to each mean's variance."""
    seen = ((1 + signals.observed + signals.bias) / 2).clip(0, 1)
    expected = ((1 + signals.predicted) / 2).clip(_ALLOWANCE / 4, 1 - _ALLOWANCE / 4)
    shots = signals.shots / (1 + signals.shots * (_ALLOWANCE**2 + scatter) / (4 * expected * (1 - expected)))
    deviance = 2 * shots * (rel_entr(seen, expected) + rel_entr(1 - seen, 1 - expected))
    rare = shots * np.minimum(expected, 1 - expected) < 5
    freedom = (shots > 0) * np.where(rare, _RARE_EVENTS, 1 + 1 / np.maximum(shots, 1))
    kinds = np.array([signals.across, ~signals.across])
    return Misfits((kinds * deviance).sum(axis=1), (kinds * freedom).sum(axis=1))
