"""Simulated tables of ions, atoms and a lattice, fitted from no starting guess. Pulls compare sizes."""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np

from qiskit_hamlearn import analyze
from tests.fit.search.laboratories import atoms, decohered, ions, ising, lattice

CASES = {
    "ions": ions,
    "atoms": atoms,
    "lattice": lattice,
    "late": partial(lattice, times=np.linspace(3, 15, 61)),
    "ising": ising,
    "ions12": partial(ions, width=12, bases=50),
    "dephased": lambda seed: decohered(
        atoms(seed, width=6, blockade=20), seed, relaxation=0.01, dephasing=0.08
    ),
}


def accuracy(name, seeds):
    for seed in seeds:
        record, model, coeffs = CASES[name](seed)
        start = time.process_time()
        data = analyze(record, model).data
        seconds = time.process_time() - start
        errors = np.abs(np.abs(data.coeffs) - np.abs(coeffs))
        pulls = (errors / data.stds)[np.isfinite(data.stds)]
        flipping = [set(term) - {"I", "Z"} != set() for term in model.terms]
        print(
            f"{name}, seed {seed}: {seconds:.0f} s of CPU, χ²/dof {data.reduced_chi2:.2f}, largest error "
            f"of a drive or coupling {errors[flipping].max():.4f}, "
            f"pulls rms {np.sqrt(np.mean(pulls**2)):.2f}, "
            f"largest {pulls.max():.1f}, {np.sum(pulls < 1.96)} of {len(pulls)} covered",
            flush=True,
        )


def growth(seed):
    """Six ions, with 50 and with 500 random bases at each time."""
    for bases in (50, 500):
        record, model, _ = ions(seed, width=6, bases=bases)
        tracemalloc.start()
        start = time.process_time()
        analyze(record, model)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{bases} bases: {time.process_time() - start:.0f} s of CPU, {peak / 2**20:.0f} MiB", flush=True
        )


def main(*words):
    """The words are names of cases, and seeds."""
    seeds = [int(word) for word in words if word.isdigit()] or [11, 12, 13, 14, 15]
    for name in [word for word in words if not word.isdigit()] or [*CASES, "growth"]:
        growth(seeds[0]) if name == "growth" else accuracy(name, seeds)


if __name__ == "__main__":
    main(*sys.argv[1:])
