"""How often the search finds the right minimum in simulated tables that have no short times."""

import sys
from collections import Counter

import numpy as np

from qiskit_hamlearn import Model, analyze, models
from tests.fit.search.tables import CROSS_RESONANCE, simulated_table

from .rows import row


def cross_resonance(rng, first):
    """Any drive from a tenth of the bound up, any phase, and edges in half of the tables."""
    size = 15 * 10 ** rng.uniform(-1, 0)
    coeffs = size * rng.uniform(-1, 1, 6) * [1, 0.5, 0.1, 1, 0.5, 0.1]
    times = np.sort(first + rng.uniform(0, 0.5, 60))
    offset = rng.choice([0, rng.uniform(-0.03, 0.08)])
    return Model(CROSS_RESONANCE, bound=15), coeffs, times, ["00", "10"], ["IX", "IY", "IZ"], offset


def ramsey(rng, first):
    model = Model(["IIZ", "IZI", "ZII", "IZZ", "ZZI"], bound=0.5)
    times = np.linspace(first, first + 60, 60)
    return model, rng.uniform(-0.4, 0.4, 5), times, ["+++", "+0+", "1+0"], ["XXX", "YYY"], 0


def ising(rng, first):
    model = models.tfim(3)
    times = np.linspace(first, first + 4, 20)
    return model, rng.uniform(-1, 1, 5), times, ["000", "+r0", "1+l"], ["XXX", "YYY", "ZZZ"], 0


CASES = [(cross_resonance, 0.1), (cross_resonance, 0.5), (cross_resonance, 2), (ramsey, 20), (ising, 3)]
VERDICTS = ("right", "right, with a warning", "wrong, with a warning", "wrong, with no warning")


def verdict(case, first, seed):
    model, coeffs, times, preps, bases, offset = case(np.random.default_rng(seed), first)
    result = analyze(
        simulated_table(model.terms, coeffs, times, preps, bases, seed=seed, offset=offset), model
    )
    if (np.abs(result.data.coeffs - coeffs) < 4.5 * result.data.stds).all():
        return "right, with a warning" if result.warnings else "right"
    return "wrong, with a warning" if result.warnings else "wrong, with no warning"


def main(repeats=10):
    for case, first in CASES:
        counts = Counter(verdict(case, first, seed) for seed in range(repeats))
        row(
            "search",
            {"table": case.__name__.replace("_", " "), "first time": first}
            | {name: counts[name] for name in VERDICTS},
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
