"""The time to analyse Ising chains of few qubits, beside that of 80."""

import numpy as np

from qiskit_hamlearn import analyze, models

from .common import hidden, seconds

WIDTHS = (2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 16, 20, 40, 80)
SEEDS = (1, 2, 3)


def analysis_seconds(width, seed):
    learner, pub, _ = hidden(models.tfim(width), seed)
    return seconds(analyze, learner.run([pub], shots=100_000).result()[0].record)


def main():
    times = {width: np.median([analysis_seconds(width, seed) for seed in SEEDS]) for width in WIDTHS}
    for width, own in times.items():
        print(f"{width:3} qubits: {own:.2f} s, {own / times[WIDTHS[-1]]:.2f} of the longest chain's")


if __name__ == "__main__":
    main()
