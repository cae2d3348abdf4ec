"""Learning in rounds: accuracy per shot, wrong bounds, control, the stopping rule, and unknown terms.

Name some of gain, bounds, control, stopping and unknown to run only those. Readout errors are 1 to 2%.
"""

import argparse
import time

import numpy as np
from qiskit.quantum_info import SparsePauliOp

import qiskit_hamlearn as hl
from qiskit_hamlearn.progress import listening
from tests.oracles import exact_black_box, random_hamiltonian

from .rows import accuracy_cells, coverage_cell, row, span

FIRST_SEED, RUNS = 9100, 3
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


def measure(name, family, width, bound, seeds, options, **amount):
    runs = [
        learn(random_hamiltonian(family(width), seed), family(width, bound=bound), seed, options, **amount)
        for seed in seeds
    ]
    results, errors, pauses = zip(*runs, strict=True)
    cells = {
        "chain": f"{'Ising' if family is hl.models.tfim else 'XYZ'}, {width}",
        "how": name,
        "shots": f"{np.median([result.record.shots for result in results]):,.0f}",
        "rounds": span([result.metadata["rounds"] for result in results], "d"),
        "rms error": f"{np.sqrt(np.mean(np.square(errors))):#.2g}",
    }
    stds, warned = [result.data.stds for result in results], [result.warnings for result in results]
    row(
        "rounds_precision" if "precision" in amount else "rounds",
        cells | accuracy_cells(errors, stds, warned),
    )
    print(f"  at most {max(pauses):.0f} s between two rounds", *(text for own in warned for text in own))


def gain(seeds):
    for family, width in (hl.models.tfim, 80), (hl.models.xyz, 20):
        measure("one plan", family, width, 1, seeds, {}, shots=100_000)
        measure("rounds", family, width, 1, seeds, {"adaptive": True}, shots=50_000)


def bounds(seeds, precision=0.02):
    for width in (4, 20):
        measure("one plan, bound 1", hl.models.tfim, width, 1, seeds, {}, precision=precision)
        for bound in WRONG_BOUNDS:
            measure(
                f"rounds, bound {bound}",
                hl.models.tfim,
                width,
                bound,
                seeds,
                {"adaptive": True},
                precision=precision,
            )


def control(seeds):
    for bound in WRONG_BOUNDS[1:]:
        options = {"adaptive": True, "control": True}
        measure(f"rounds with control, bound {bound}", hl.models.tfim, 80, bound, seeds, options, shots=3000)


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
    row(
        "rounds_stopping",
        {
            "runs": len(errors),
            "runs that miss the precision": (np.max(errors, axis=1) > precision).sum(),
            "coverage": coverage_cell(np.divide(errors, stds)),
            "runs that warn": warned,
        },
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
        row(
            "unknown_terms",
            {
                "true terms": len(true),
                "missed": len(true - found),
                "false": len(found - true),
                "largest error": f"{errors.max():.3f}",
                "detection limits for 1, 2 and 3 qubits": ", ".join(
                    f"{size:.2f}" for size in result.detection_limit.values()
                ),
                "warnings": len(result.warnings),
            },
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
