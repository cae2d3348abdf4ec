"""Whether the fit's error bars, warnings and promises hold, on dense matrix exponentials."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.threads import serial_blas
from tests.oracles import exact_record, random_hamiltonian

from .rows import coverage_cell, row

SHOTS = 100_000
MODELS = [models.tfim(6), models.xyz(4), models.two_local(3)]


def coverage(noisy, runs=30):
    scores, warned = [], 0
    for index, model in enumerate(MODELS):
        plan = plan_fit(Request(model, shots=SHOTS))
        for seed in range(index * runs, (index + 1) * runs):
            hamiltonian, rng = random_hamiltonian(model, seed), np.random.default_rng([1, seed])
            readout = rng.uniform(0.01, 0.05, (model.num_qubits, 2)) if noisy else None
            result = analyze(exact_record(plan, hamiltonian, seed=[2, seed, noisy], readout=readout))
            scores.extend(np.abs(result.data.coeffs - hamiltonian.coeffs.real) / result.data.stds)
            warned += bool(result.warnings)
    return {"coverage": coverage_cell(scores), "runs that warn": f"{warned} of {runs * len(MODELS)}"}


def missing_terms(runs=30):
    """Add one random term of size 0.1, on one qubit or on two that are at most two places apart."""
    model, named, alone = MODELS[0], 0, 0
    plan = plan_fit(Request(model, shots=SHOTS))
    others = sorted(
        set(models.two_local([(a, b) for b in range(6) for a in range(max(0, b - 2), b)]).terms)
        - set(model.terms)
    )
    for seed in range(runs):
        rng = np.random.default_rng([3, seed])
        extra = SparsePauliOp(label := str(rng.choice(others)), rng.choice([-0.1, 0.1]))
        found = analyze(
            exact_record(plan, random_hamiltonian(model, seed) + extra, seed=[4, seed])
        ).missing_terms
        named, alone = named + (label in found), alone + (found == [label])
    return f"It is named in {named} of {runs} runs, and with no other term in {alone}."


def precision(runs=100, wanted=0.02):
    model = MODELS[0]
    plan, failed = plan_fit(Request(model, precision=wanted, failure_probability=0.05)), 0
    for seed in range(runs):
        hamiltonian = random_hamiltonian(model, seed)
        result = analyze(exact_record(plan, hamiltonian, seed=[5, seed]))
        failed += np.abs(result.data.coeffs - hamiltonian.coeffs.real).max() > wanted
    return f"It takes {plan.shots:,} shots and is missed in {failed} of {runs} runs, where 5% may miss it."


def main():
    with serial_blas():
        for noisy in (False, True):
            row("verdict", {"readout errors": "1–5%" if noisy else "none"} | coverage(noisy))
        row("promises", {"case": "The model lacks a term of size 0.1.", "result": missing_terms()})
        row("promises", {"case": "A precision of 0.02 is asked for.", "result": precision()})


if __name__ == "__main__":
    main()
