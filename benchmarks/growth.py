"""Planning and fitting at 80 and at 800 qubits: time, memory and error."""

import tracemalloc

import numpy as np

from qiskit_hamlearn import analyze, models

from .common import hidden, seconds
from .rows import row

SHOTS = 100_000


def measure(qubits, seeds):
    """Return the seconds, the peak of allocated megabytes, and the median largest error."""
    errors = []
    for seed in seeds:
        learner, pub, true = hidden(models.tfim(qubits), seed)
        result = learner.run([pub], shots=SHOTS).result()[0]
        errors.append(np.abs(result.data.coeffs - true).max())

    def plan_and_fit():
        fresh, pub, _ = hidden(models.tfim(qubits), seed)
        fresh.plan(pub, shots=SHOTS)
        analyze(result.record)

    time = seconds(plan_and_fit)
    tracemalloc.start()
    plan_and_fit()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{qubits} qubits: {time:.1f} s, {peak:.0f} MB, largest errors {np.round(errors, 4)}", flush=True)
    return np.array([time, peak, np.median(errors)])


def main():
    small = measure(80, range(1, 6))
    time, memory, error = measure(800, range(1, 4)) / small
    row("growth", {"time": f"{time:.1f}", "memory": f"{memory:.1f}", "largest error": f"{error:.2f}"})


if __name__ == "__main__":
    main()
