"""A fit of an idle device, seen qubit by qubit: its signals, its drift and its misfits."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

from ...theory.layout import Mask
from ..posterior import Posterior
from ..solve.descent import Solution
from .jumps import Envelopes
from .misfits import Misfits, misfits_of
from .signals import Quadratures, Signals
from .wander import Wander, wander_of


class Review(NamedTuple):
    """Attributes:
    misfits: Of all readings at their full weight.
    unexplained: The qubits that misfit, or that did before they were discounted.
    """

    own: Quadratures
    signals: Signals
    wander: Wander
    misfits: Misfits
    unexplained: Mask


_REVIEWS: WeakKeyDictionary[Solution, Review] = WeakKeyDictionary()


def review_of(fit: Posterior) -> Review:
    """Return the review, which is made once for each solution."""
    if fit.solution not in _REVIEWS:
        own, weights = Quadratures(fit.data), fit.data.weights
        signals = own.signals(fit.theory, fit.parameters)
        envelopes = Envelopes.of(fit.theory, own, fit.parameters)
        wander = wander_of(fit.data.record, signals, envelopes, fit.theory.scene.priors)
        # Circuits that ran at different moments saw different frequencies, which is no fault of the model.
        misfits = misfits_of(signals, wander.scatter)
        unexplained = misfits.flagged if weights is None else misfits.flagged | (weights[0] < 1)
        _REVIEWS[fit.solution] = Review(own, signals, wander, misfits, unexplained)
    return _REVIEWS[fit.solution]
