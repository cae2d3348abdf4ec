"""The largest error through Aer, with coefficients uniform in ±1 and default options."""

import networkx as nx
import numpy as np

from qiskit_hamlearn import models

from .common import hidden
from .rows import accuracy_cells, row

SEEDS = range(1, 6)


def grid_with_triples():
    model = models.tfim(nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3)))
    return model.with_terms(["IIIIIIXYZ", "IIIYZXIII", "ZXYIIIIII"])


CASES = [
    ("Ising chain of 80", models.tfim(80), 10**6, {"method": "chebyshev"}),
    ("Ising chain of 80", models.tfim(80), 2 * 10**4, {}),
    ("Ising chain of 80", models.tfim(80), 10**5, {}),
    ("Ising chain of 80", models.tfim(80), 10**6, {}),
    ("Ising chain of 80, 1–5% readout errors", models.tfim(80), 10**5, {"noisy": True}),
    ("XYZ chain of 10", models.xyz(10), 10**5, {}),
    ("3×3 Ising lattice with three-body terms", grid_with_triples(), 10**5, {}),
    ("all two-local terms, chain of 6", models.two_local(6), 10**5, {}),
]


def main():
    for name, model, shots, options in CASES:
        errors, stds, planned, warned = [], [], [], []
        for seed in SEEDS:
            learner, pub, true = hidden(model, seed, **options)
            planned.append(learner.plan(pub, shots=shots).expected_error)
            result = learner.run([pub], shots=shots).result()[0]
            errors.append(result.data.coeffs - true)
            stds.append(result.data.stds)
            warned.append(result.warnings)
        case = {"model": name, "method": options.get("method", "fit"), "shots": f"{shots:,}"}
        row(
            "accuracy",
            case | {"planned": f"{np.median(planned):#.2g}"} | accuracy_cells(errors, stds, warned),
        )


if __name__ == "__main__":
    main()
