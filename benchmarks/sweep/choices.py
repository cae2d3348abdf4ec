"""Seeded choices that remember what they chose, and the case that they add up to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qiskit_hamlearn import Model


class Choices:
    """A random generator, and the name of each option that it has picked."""

    def __init__(self, seed):
        self.seed = seed
        self.rng = np.random.default_rng([20, seed])
        self.made = {}

    def pick(self, name, weights):
        """Return a key of `weights`, with a chance in proportion to its value. A list has equal chances."""
        weights = weights if isinstance(weights, dict) else dict.fromkeys(weights, 1)
        chances = np.array(list(weights.values()), dtype=float)
        picked = list(weights)[self.rng.choice(len(chances), p=chances / chances.sum())]
        self.made[name] = getattr(picked, "__name__", picked)
        return picked

    def between(self, name, low, high):
        """Return a number whose logarithm is uniform, rounded to two digits."""
        self.made[name] = float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.2g}")
        return self.made[name]

    def sign(self):
        return self.rng.choice([-1.0, 1.0])

    def one_of(self, items):
        """Return an item, without recording it."""
        return items[self.rng.integers(len(items))]

    def __str__(self):
        return " ".join(f"{name}={value}" for name, value in self.made.items())


@dataclass
class Case:
    """One call of the learner, and the true value of each of the model's coefficients.

    Attributes:
        true: In the model's order, or by label if the model leaves its terms open.
        options: The keywords of `HamiltonianLearner`, and `amount` those of its `run`.
        more_samplers: Each takes a further run, and all are fitted together.
        follows: Whether each further run gets the result so far as `previous`.
    """

    evolution: Any
    model: Model
    true: np.ndarray | dict
    sampler: Any
    amount: dict
    options: dict = field(default_factory=dict)
    more_samplers: tuple = ()
    follows: bool = False
