"""Hold the binomial route to sampled circuits, at a budget that can be run."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution

from ..rows import row
from .binomial import learn, random_coefficients
from .paper import CHAIN

SHOTS = 1_000_000


def compare():
    """Learn one chain through Aer, and see whether it looks like one more draw of the binomial route."""
    coeffs = random_coefficients(CHAIN, 1, seed=5)
    pub = TrotterEvolution(SparsePauliOp(CHAIN.terms, coeffs[:, 0])), CHAIN
    learner = HamiltonianLearner(AerMPSSampler(seed=6), method="chebyshev", seed=7)
    sampled = learner.run([pub], shots=SHOTS).result()[0].data.coeffs
    exact, drawn = learn(learner.plan(pub, shots=SHOTS), np.tile(coeffs, 200), np.random.default_rng(8))
    scores = (sampled - exact[:, 0]) / drawn.std(axis=1)
    low, high = np.percentile(np.abs(drawn - coeffs).max(axis=0), [2.5, 97.5])
    row(
        "paper_check",
        {
            "rms deviation, in binomial standard deviations": f"{np.sqrt(np.mean(scores**2)):.2f}",
            "expected": f"1 ± {(2 * len(scores)) ** -0.5:.2f}",
            "largest error on Aer": f"{np.abs(sampled - coeffs[:, 0]).max():.3f}",
            "in 95% of the draws": f"{low:.3f} to {high:.3f}",
        },
    )
