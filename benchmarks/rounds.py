"""Learning in rounds: accuracy per shot, wrong bounds, control, the stopping rule, and unknown terms.

Name some of gain, bounds, control, stopping and unknown to run only those. Readout errors are 1 to 2%.
"""

import argparse
import resource
import time

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qiskit_hamlearn as hl
from qiskit_hamlearn.progress import listening
from tests.oracles import exact_black_box, random_hamiltonian

from .common import timed

FIRST_SEED, RUNS = 9100, 5
WRONG_BOUNDS = (1, 100, 0.05)
REACH = 10


def readout(width, seed):
    return np.random.default_rng([1, seed]).uniform(0.01, 0.02, (width, 2))


def learn(hamiltonian, model, seed, options, **amount):
    """Return the result, its errors, and the longest time without shots between two rounds."""
    sampler = hl.AerMPSSampler(seed=seed, readout_error=readout(model.num_qubits, seed))
    with listening(lambda text: None):
        job = hl.HamiltonianLearner(sampler, seed=seed, **options).run(
            [(hl.TrotterEvolution(hamiltonian), model)], **amount
        )
    pause, busy = 0.0, time.perf_counter()
    while job.running():
        done, total = job.progress()
        if done < total:
            pause, busy = max(pause, time.perf_counter() - busy), time.perf_counter()
        time.sleep(0.05)
    result = job.result()[0]
    true = dict(hamiltonian.to_list())
    return result, np.abs(result.data.coeffs - [true.get(term, 0).real for term in result.model.terms]), pause


def row(name, family, width, bound, seeds, options, **amount):
    runs = [
        learn(random_hamiltonian(family(width), seed), family(width, bound=bound), seed, options, **amount)
        for seed in seeds
    ]
    largest = [errors.max() for _, errors, _ in runs]
    covered = np.mean([errors < 1.96 * result.data.stds for result, errors, _ in runs])
    print(
        f"  {name}: largest error {np.median(largest):.4f} ({min(largest):.4f} to {max(largest):.4f}), "
        f"rms {np.median([np.sqrt(np.mean(errors**2)) for _, errors, _ in runs]):.5f}, "
        f"{covered:.1%} covered, {np.median([result.record.shots for result, _, _ in runs]):,.0f} shots in "
        f"{[result.metadata['rounds'] for result, _, _ in runs]} rounds, times up to "
        f"{np.median([result.record.settings.times.max() for result, _, _ in runs]):.3g}, at most "
        f"{max(pause for _, _, pause in runs):.0f} s between two",
        *(text for result, _, _ in runs for text in result.warnings),
        sep="\n    ",
        flush=True,
    )


def gain(seeds):
    for family, width in (hl.models.tfim, 80), (hl.models.xyz, 20):
        name = f"{family.__name__} of {width}"
        row(f"{name}, one plan", family, width, 1, seeds, {}, shots=100_000)
        row(f"{name}, rounds", family, width, 1, seeds, {"adaptive": True}, shots=50_000)


def bounds(seeds):
    for width, precision in (4, 0.02), (20, 0.02):
        pub = hl.TrotterEvolution(random_hamiltonian(hl.models.tfim(width), 0)), hl.models.tfim(width)
        plan = hl.HamiltonianLearner(hl.AerMPSSampler(), seed=0).plan(pub, precision=precision)
        print(f"  one plan for {width} qubits and {precision}, with the right bound: {plan.shots:,} shots")
        for bound in WRONG_BOUNDS:
            row(
                f"bound {bound}", hl.models.tfim, width, bound, seeds, {"adaptive": True}, precision=precision
            )


def control(seeds):
    for bound in WRONG_BOUNDS[1:]:
        row(
            f"bound {bound}",
            hl.models.tfim,
            80,
            bound,
            seeds,
            {"adaptive": True, "control": True},
            shots=3000,
        )


def stopping(seeds, precision=0.02):
    """Forty runs for each seed, on dense matrix exponentials, with the three bounds in turn."""
    errors, stds, warned = [], [], 0
    for seed in range(40 * seeds[0], 40 * (seeds[-1] + 1)):
        hidden = random_hamiltonian(hl.models.tfim(4), seed)
        sampler = hl.AerMPSSampler(seed=seed, readout_error=readout(4, seed))
        pub = exact_black_box(hidden), hl.models.tfim(4, bound=WRONG_BOUNDS[seed % 3])
        learner = hl.HamiltonianLearner(sampler, adaptive=True, seed=seed)
        result = learner.run([pub], precision=precision).result()[0]
        errors.append(np.abs(result.data.coeffs - hidden.coeffs.real))
        stds.append(result.data.stds)
        warned += bool(result.warnings)
    print(
        f"  {np.mean(np.array(errors) < 1.96 * np.array(stds)):.1%} of {np.size(errors)} covered; of "
        f"{len(errors)} runs, {(np.max(errors, axis=1) > precision).sum()} miss it and {warned} warn"
    )


def chain_with_extras(width, seed):
    """Return an Ising chain with |θ| ≥ 0.2, and five terms of 0.1: two far apart, two on three qubits.

    They span up to `REACH` sites. The search is the same for any distance, but Aer's time grows with it.
    """
    rng, chain = np.random.default_rng(seed), hl.models.tfim(width)
    coeffs = rng.choice([-1, 1], chain.num_terms) * rng.uniform(0.2, 1, chain.num_terms)
    starts = rng.choice(width // 2, 3, replace=False).tolist()
    places = [[q, q + int(rng.integers(3, min(width // 2, REACH)))] for q in starts[:2]]
    last = np.arange(width)[-REACH:]
    places += [sorted(rng.choice(last, 3, replace=False).tolist()), [starts[2] + k for k in range(3)]]
    extras = [("".join(rng.choice(list("XYZ"), len(on))), on, rng.choice([-0.1, 0.1])) for on in places]
    extras.append((str(rng.choice(list("YZ"))), [int(rng.integers(width))], 0.1))
    return SparsePauliOp(list(chain.terms), coeffs) + SparsePauliOp.from_sparse_list(extras, width)


def unknown(seeds, width=80):
    for seed in seeds:
        hamiltonian, model = chain_with_extras(width, seed), hl.models.unknown(width, bound=1, weight=3)
        result, errors, _ = learn(hamiltonian, model, seed, {}, shots=300_000)
        true, found = set(hamiltonian.paulis.to_labels()), set(result.model.terms)
        print(
            f"  seed {seed}: {len(true - found)} missed, {len(found - true)} false, largest error "
            f"{errors.max():.4f}, limits {[round(size, 3) for size in result.detection_limit.values()]}, "
            f"analysis {timed(hl.analyze, result.record)[1]:.0f} s, "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB so far",
            *result.warnings,
            sep="\n    ",
            flush=True,
        )


PARTS = {part.__name__: part for part in (gain, bounds, control, stopping, unknown)}


def main(names=(), *, first=FIRST_SEED, runs=RUNS):
    for name in names or PARTS:
        print(name, flush=True)
        PARTS[name](range(first, first + runs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=RUNS)
    main(**vars(parser.parse_args()))
