"""A cross-resonance pulse learned from counts, against the Hamiltonian in the transmons' own propagator."""

import numpy as np
from qiskit.quantum_info import Pauli

from qiskit_hamlearn import Drive, HamiltonianLearner, Model, PulseEvolution, TransmonSampler
from tests.transmon_oracle import effective_hamiltonian

from .rows import row

TERMS = ["IX", "IY", "IZ", "ZX", "ZY", "ZZ", "ZI"]
DEVICE = {
    "frequencies": [5.0e9, 5.11e9],
    "anharmonicities": -330e6,
    "couplings": {(0, 1): 3.5e6},
    "drive_strengths": 100e6,
}


def compare(amplitude, *, shots, seed):
    """Return the result, and the independent coefficients."""
    tone = (1, amplitude, 0.3, 0, 0)
    matrix = effective_hamiltonian(DEVICE, [tone], rise=32)
    exact = np.array([np.trace(matrix @ Pauli(term).to_matrix()).real / 4 for term in TERMS])
    model = Model(TERMS, bound=[2.5e7 * amplitude] * 6 + [4e8 * amplitude**2])
    learner = HamiltonianLearner(TransmonSampler(**DEVICE, readout_error=0.02, seed=seed), seed=seed)
    return learner.run([(PulseEvolution(Drive(*tone), dt=0.5e-9), model)], shots=shots).result()[0], exact


def main():
    for amplitude in (0.1, 0.2, 0.4):
        runs = [compare(amplitude, shots=10**6, seed=seed) for seed in range(5)]
        errors = np.array([result.data.coeffs - exact for result, exact in runs])
        relative = np.abs(errors / runs[0][1]).max(axis=0)
        scores = errors / [result.data.stds for result, _ in runs]
        row(
            "pulse",
            {
                "amplitude": amplitude,
                "worst error of ZX": f"{relative[3]:.2%}",
                "worst error of IX": f"{relative[0]:.2%}",
                "rms pull": f"{np.sqrt(np.mean(scores**2)):.2f}",
                "runs that warn": f"{sum(bool(result.warnings) for result, _ in runs)} of {len(runs)}",
            },
        )


if __name__ == "__main__":
    main()
