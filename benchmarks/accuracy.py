"""The largest error through Aer, with coefficients uniform in ±1 and default options."""

import networkx as nx
import numpy as np

from qiskit_hamlearn import models

from .common import hidden

SEEDS = range(1, 6)


def grid_with_triples():
    model = models.tfim(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3)))
    return model.with_terms(["IIIIIIXYZ", "IIIYZXIII", "ZXYIIIIII"])


CASES = [
    ("TFIM 80", models.tfim(80), 10**6, {"method": "chebyshev"}),
    ("TFIM 80", models.tfim(80), 2 * 10**4, {}),
    ("TFIM 80", models.tfim(80), 10**5, {}),
    ("TFIM 80", models.tfim(80), 10**6, {}),
    ("TFIM 80", models.tfim(80), 10**5, {"noisy": True}),
    ("XYZ + Z 10", models.xyz(10), 10**5, {}),
    ("3×3 TFIM with three-body terms", grid_with_triples(), 10**5, {}),
    ("two-local 6", models.two_local(6), 10**5, {}),
]


def main():
    for name, model, shots, options in CASES:
        errors, planned, scores, warned = [], [], [], 0
        for seed in SEEDS:
            learner, pub, true = hidden(model, seed, **options)
            planned.append(learner.plan(pub, shots=shots).expected_error)
            result = learner.run([pub], shots=shots).result()[0]
            errors.append(np.abs(result.data.coeffs - true).max())
            scores.extend(np.abs(result.data.coeffs - true) / result.data.stds)
            warned += bool(result.warnings)
        print(
            f"{name}, {shots:.0e} shots {options or ''}: median {np.median(errors):.4f} "
            f"({min(errors):.4f} to {max(errors):.4f}), planned {np.median(planned):.4f}; "
            f"95% intervals cover {np.mean(np.array(scores) < 1.96):.1%} of {len(scores)}; "
            f"{warned} runs warn",
            flush=True,
        )


if __name__ == "__main__":
    main()
