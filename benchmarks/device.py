"""The ZZ of whole devices from 40,000 shots, on their simulated twins."""

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeAachen, FakeBrisbane, FakeSherbrooke

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, models


def learn_idle(backend, shots, *, seed):
    """Return the result, the plan and the twin."""
    twin, pub = DeviceTwin(backend, seed=seed), (IdleEvolution(backend), models.idle(backend))
    learner = HamiltonianLearner(twin, seed=seed)
    return learner.run([pub], shots=shots).result()[0], learner.plan(pub, shots=shots), twin


def main():
    for backend in (FakeBrisbane(), FakeAachen(), FakeSherbrooke()):
        errors, stds, warned = [], [], 0
        for seed in (1, 2, 3):
            result, plan, twin = learn_idle(backend, 40_000, seed=seed)
            true, terms = dict(twin.hamiltonian.to_list()), result.model.terms
            edges = np.array([term.count("Z") == 2 for term in terms])
            errors.extend(np.abs(result.data.coeffs - [true.get(term, 0).real for term in terms])[edges])
            stds.extend(result.data.stds[edges])
            warned += bool(result.warnings)
        print(
            f"{backend.name}: {edges.sum()} edges, {plan.qpu_seconds:.1f} s of QPU; median ZZ error "
            f"{np.median(errors) * 4 / (2 * np.pi):.0f} Hz; {np.mean(np.divide(errors, stds) < 3):.1%} "
            f"within three standard errors; {warned} of 3 runs warn",
            flush=True,
        )


if __name__ == "__main__":
    main()
