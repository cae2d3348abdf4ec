"""What the benchmarks share."""

import time

import numpy as np

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution, analyze
from tests.oracles import random_hamiltonian


def timed(function, *args, **kwargs):
    """Return a call's value, and its seconds on the clock."""
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def seconds(function, *args):
    """Return the median of three calls' times."""
    return float(np.median([timed(function, *args)[1] for _ in range(3)]))


def hidden(model, seed, *, method="fit", noisy=False):
    """Draw a system for Aer. Return a learner, its PUB and the true coefficients."""
    hamiltonian = random_hamiltonian(model, seed)
    readout = np.random.default_rng([1, seed]).uniform(0.01, 0.05, (model.num_qubits, 2)) if noisy else None
    learner = HamiltonianLearner(AerMPSSampler(seed=seed, readout_error=readout), method=method, seed=seed)
    return learner, (TrotterEvolution(hamiltonian), model), hamiltonian.coeffs.real


def run_and_time(learner, pub, shots):
    """Return the result, and the seconds of planning, sampling and analysis."""
    planning = timed(learner.plan, pub, shots=shots)[1]
    start = time.perf_counter()
    job = learner.run([pub], shots=shots)
    while job.progress()[0] < job.progress()[1] and not job.in_final_state():
        time.sleep(0.02)
    sampling = time.perf_counter() - start
    result = job.result()[0]
    return result, planning, sampling, seconds(analyze, result.record)
