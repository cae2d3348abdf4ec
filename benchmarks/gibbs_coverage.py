"""Error bars and warnings on dense Gibbs states: `python -m benchmarks.gibbs_coverage`."""

import numpy as np

from qiskit_hamlearn import analyze
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.methods import method_named
from tests.oracles import random_hamiltonian
from tests.thermal_oracles import GIBBS, random_model, thermal_record

from .rows import coverage_cell, row

SHOTS = 100_000
MODELS = 20
RUNS_PER_MODEL = 4


def measure(method: str, noisy: bool) -> dict:
    scores, ratios, warned = [], [], 0
    for index in range(MODELS):
        width = 3 + index % 4
        model = random_model(width, 3 * width, seed=100 + index)
        plan = method_named(method).plan(Request(model, shots=SHOTS, process=GIBBS))
        for seed in range(index * RUNS_PER_MODEL, (index + 1) * RUNS_PER_MODEL):
            hamiltonian = random_hamiltonian(model, seed)
            readout = np.random.default_rng([1, seed]).uniform(0.01, 0.05, (width, 2)) if noisy else None
            result = analyze(thermal_record(plan, hamiltonian, seed=[2, seed], readout=readout))
            misses = np.abs(result.data.coeffs - hamiltonian.coeffs.real)
            scores += (misses / result.data.stds).tolist()
            ratios.append(misses.max() / plan.expected_error)
            warned += bool(result.warnings)
    return {
        "largest error over the planned one": f"{np.median(ratios):.2f}",
        "coverage": coverage_cell(scores),
        "runs that warn": f"{warned} of {len(ratios)}",
    }


def main() -> None:
    for method in ("chebyshev", "fit"):
        for noisy in (False, True):
            size = "1–5%" if noisy else "none"
            row("gibbs_coverage", {"method": method, "readout errors": size} | measure(method, noisy))


if __name__ == "__main__":
    main()
