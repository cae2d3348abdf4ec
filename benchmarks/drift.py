"""Detunings of a rough twin that drifts more than usual, and runs in chunks of 100 circuits.

A pull is a Z coefficient's distance from its value at the start of the run, over its error bar. Each run is
analysed twice: with the execution spans of its record, and without them.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeBoston

from benchmarks.device import SHOTS, learn_idle
from qiskit_hamlearn import DeviceTwin, analyze
from qiskit_hamlearn.cli.backends import twin_truth

from .rows import row

# The number of qubits, and the drift over the usual one.
CASES = {"usual": (60, 1), "fourfold": (60, 4), "small-usual": (10, 1), "small-tenfold": (10, 10)}


def drifting_run(backend, width, factor, seed):
    """Return a result, and the coefficients at the start of its run."""
    twin = DeviceTwin(backend, seed=seed, rough=True)
    twin._drift.diffusion *= factor
    result, _, _ = learn_idle(backend, SHOTS, seed=seed, sampler=twin, qubits=range(width))
    return result, np.array(list(twin_truth(twin, result.model, range(width)).values()))


def figures(result, true):
    """Return the rms and the largest pull, the median error bar in Hz, the marks, and whether it warned."""
    z = np.array([len(support) == 1 for support in result.model.supports])
    pulls = ((result.data.coeffs - true) / result.data.stds)[z]
    bar = np.median(result.data.stds[z]) / np.pi
    marked = len(result.data.marked_qubits)
    return np.sqrt(np.mean(pulls**2)), np.abs(pulls).max(), bar, marked, bool(result.warnings)


def cells(timed, untimed):
    rms, largest, bar, marked, warned = np.transpose(timed)
    return {
        "standard error, Hz": f"{np.median(bar):.0f}",
        "rms pull": f"{np.sqrt(np.mean(rms**2)):.2f}",
        "largest pull": f"{largest.max():.1f}",
        "rms pull without spans": f"{np.sqrt(np.mean(np.transpose(untimed)[0] ** 2)):.2f}",
        "qubits marked": f"{marked.sum():.0f}",
        "runs that warn": f"{warned.sum():.0f} of {len(timed)}",
    }


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, nargs="+", default=range(301, 307))
    args = parser.parse_args(argv)
    logging.getLogger("qiskit_hamlearn").setLevel(logging.ERROR)
    backend = FakeBoston()
    for name in args.names:
        timed, untimed = [], []
        for seed in args.seeds:
            result, true = drifting_run(backend, *CASES[name], seed)
            record = result.record
            timed.append(figures(result, true))
            untimed.append(
                figures(analyze(replace(record, settings=replace(record.settings, spans=None))), true)
            )
        row(
            "drift",
            dict(zip(("qubits", "drift over the usual"), CASES[name], strict=True)) | cells(timed, untimed),
        )


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
