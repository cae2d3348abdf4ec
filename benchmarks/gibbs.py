"""Learn an 80-qubit Ising chain from its Gibbs states on Aer: `python -m benchmarks.gibbs`."""

import argparse
import time

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import AerMPSSampler, GibbsStates, HamiltonianLearner, analyze, models, thermal_states

from .rows import accuracy_cells, row

METHODS = ["chebyshev", "fit"]


def run(method: str, qubits: int, shots: int, seed: int, readout: float) -> tuple:
    """Print one run, and return its errors, its standard errors and its warnings."""
    model, rng = models.tfim(qubits), np.random.default_rng(seed)
    true = rng.uniform(-1, 1, model.num_terms)
    states = GibbsStates(thermal_states(SparsePauliOp(list(model.terms), true)))
    noise = rng.uniform(readout / 5, readout, (qubits, 2)) if readout else None
    learner = HamiltonianLearner(AerMPSSampler(seed=seed, readout_error=noise), method=method, seed=seed)
    plan = learner.plan((states, model), shots=shots)
    start = time.process_time()
    result = learner.run([(states, model)], shots=shots).result()[0]
    middle = time.process_time()
    analyze(result.record)
    share = (time.process_time() - middle) / (middle - start)
    errors = result.data.coeffs - true
    print(
        f"{method:<10} seed {seed}: largest error {np.abs(errors).max():.4f} "
        f"(planned {plan.expected_error:.4f}), "
        f"{len(result.warnings)} warnings, {middle - start:.0f} s of CPU, {share:.0%} of it analysis",
        flush=True,
    )
    return errors, result.data.stds, result.warnings


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--qubits", type=int, default=80)
    parser.add_argument("--shots", type=int, default=1_000_000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument(
        "--readout", type=float, default=0, help="largest readout error; the least is a fifth"
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    args = parser.parse_args(argv or [])
    for method in args.methods:
        runs = [run(method, args.qubits, args.shots, seed, args.readout) for seed in range(1, args.seeds + 1)]
        case = {"model": f"Ising chain of {args.qubits}", "method": method, "shots": f"{args.shots:,}"}
        row("gibbs", case | accuracy_cells(*zip(*runs, strict=True)))


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
