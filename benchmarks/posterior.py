"""The errors of merged runs, and the coverage of predictions."""

import numpy as np

from qiskit_hamlearn import analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from tests.kinds import exact_means
from tests.oracles import exact_record, random_hamiltonian

from .rows import coverage_cell, row

MODELS = {"Ising chain of 4": models.tfim(4), "XYZ chain of 3": models.xyz(3)}
SEEDS = range(500, 560)
TIMES = np.array([0.5, 2.0, 5.0])


def prediction_pulls(result, hamiltonian, readout, rng):
    """Return the pulls of one qubit's mean with its readout errors, and of a pair's without."""
    width = hamiltonian.num_qubits
    prep, (first, second) = "".join(rng.choice(list("01+-rl"), width)), rng.choice(list("XYZ"), 2)
    labels = [first.rjust(width, "I"), (second + first).rjust(width, "I")]
    single, pair = exact_means(hamiltonian, prep, labels, TIMES)
    truths = (1 - readout[0].sum()) * single + readout[0, 1] - readout[0, 0], pair
    found = [
        result.predict(label, prep, TIMES, std=True, readout=read)
        for label, read in zip(labels, (True, False), strict=True)
    ]
    # A symmetry fixes some means at 0, with no error but that of rounding.
    return [
        (means - truth) / np.hypot(stds, 1e-9) for (means, stds), truth in zip(found, truths, strict=True)
    ]


def main():
    for name, model in MODELS.items():
        plan, ratios, pulls, predicted, alarms = plan_fit(Request(model, shots=30_000)), [], [], [], 0
        for seed in SEEDS:
            rng, hamiltonian = np.random.default_rng([1, seed]), random_hamiltonian(model, seed)
            readout = rng.uniform(0.01, 0.05, (model.num_qubits, 2))
            runs = [exact_record(plan, hamiltonian, seed=[k, seed], readout=readout) for k in (2, 3)]
            one, both = analyze(runs[0]), analyze(runs)
            ratios += [*both.data.stds / one.data.stds]
            pulls += [*(both.data.coeffs - hamiltonian.coeffs.real) / both.data.stds]
            predicted += [prediction_pulls(one, hamiltonian, readout, rng) for _ in range(3)]
            alarms += bool(both.warnings)
        read, bare = np.mean(np.abs(predicted) < 1.96, axis=(0, 2))
        row(
            "posterior",
            {
                "model": name,
                "error of two runs over that of one": f"{np.mean(ratios):.3f}",
                "coverage": coverage_cell(pulls),
                "coverage of predictions, with and without readout": f"{read:.1%}, {bare:.1%}",
                "runs that warn": f"{alarms} of {len(SEEDS)}",
            },
        )


if __name__ == "__main__":
    main()
