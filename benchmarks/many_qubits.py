"""Simulated tables of ions, atoms and a lattice, fitted from no starting guess. Pulls compare sizes."""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np

from qiskit_hamlearn import analyze
from tests.fit.search.laboratories import atoms, decohered, ions, ising, lattice

from .rows import coverage_cell, row, span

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


TITLES = {
    "ions": "10 ions with XY couplings, 6 times of 100 random bases",
    "atoms": "7 atoms in blockade, 41 times",
    "lattice": "one excitation on 3×3 sites, 76 times",
    "late": "the same with no early time",
    "ising": "8 ions with XX couplings, 13 times",
    "ions12": "12 ions, 6 times of 50 random bases",
    "dephased": "6 atoms with decay that the model lacks",
}


def accuracy(name, seeds):
    seconds, largest, pulls = [], [], []
    for seed in seeds:
        record, model, coeffs = CASES[name](seed)
        start = time.process_time()
        data = analyze(record, model).data
        seconds.append(time.process_time() - start)
        errors = np.abs(np.abs(data.coeffs) - np.abs(coeffs))
        pulls += [*(errors / data.stds)[np.isfinite(data.stds)]]
        largest.append(errors[[set(term) - {"I", "Z"} != set() for term in model.terms]].max())
    row(
        "many_qubits",
        {
            "table": TITLES[name],
            "CPU seconds": span(seconds, ".0f"),
            "largest error of a drive or coupling": span(largest, ".3f"),
            "coverage": coverage_cell(pulls),
            "largest pull": f"{max(pulls):.1f}",
        },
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
