"""The three kinds of step that a fit is made of. pipeline.py lists them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Protocol

from ..experiment.estimate import Allowance
from ..experiment.findings import Finding
from ..model.model import Model
from ..theory.effects.table import Effects
from ..theory.theory import Theory
from .data import Dataset
from .missing import Missing
from .posterior import Posterior


class Fitter(Protocol):
    """What a step may ask of the pipeline that runs it."""

    @property
    def model(self) -> Model:
        """The user's model."""
        ...

    @property
    def seed(self) -> int | None: ...

    @property
    def effects(self) -> Effects:
        """The table of effects."""
        ...

    def start(self, data: Dataset, model: Model, initializer: Initializer | None = None) -> Posterior:
        """Fit from scratch, by default with the first initialiser that suits, and select the effects."""
        ...

    def minimum(self, data: Dataset, model: Model, initializer: Initializer | None = None) -> Posterior:
        """Do the same, but leave the candidate effects out."""
        ...

    def remedied(self, fit: Posterior) -> Posterior:
        """Apply the remedies, until none helps."""
        ...


Initializer = Callable[[Theory, Dataset, Fitter], Posterior | None]
"""Finds the right minimum, or returns None for data that it does not suit."""

Remedy = Callable[[Posterior, Fitter], Posterior | None]
"""Returns a better fit of the same shots, or one that is `diagnosed`, or None if it cannot help."""

Check = Callable[[Posterior, Fitter], Iterable[Finding | Allowance | Missing]]
"""Judges the finished fit. If a step raises `TooCostlyError`, the first line of its docstring is reported."""
