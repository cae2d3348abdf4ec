"""Find and locate a 1% over-rotation of one gate in a 12-qubit layer, through Aer."""

import argparse

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import CZGate, RZZGate

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, LayerEvolution, models

from .rows import row, span

WIDTH = 12
CHAIN = [(qubit, qubit + 1) for qubit in range(WIDTH - 1)]


def pairs(faulty, error):
    """Six rzz(π/2) gates side by side."""
    layer = QuantumCircuit(WIDTH)
    for edge in CHAIN[::2]:
        layer.append(RZZGate(np.pi / 2 * (1 + error * (edge == faulty))), edge)
    return layer


def cz_and_sx(faulty, error):
    """Six cz gates, then sx on every qubit."""
    layer = QuantumCircuit(WIDTH)
    for edge in CHAIN[::2]:
        layer.append(CZGate(), edge)
        if edge == faulty:
            layer.rzz(np.pi / 2 * error, *edge)
    layer.sx(range(WIDTH))
    return layer


def ising_step(faulty, error):
    """rzz(0.5) on all eleven edges, then rx(0.4) on every qubit."""
    layer = QuantumCircuit(WIDTH)
    for edge in CHAIN[::2] + CHAIN[1::2]:
        layer.append(RZZGate(0.5 * (1 + error * (edge == faulty))), edge)
    layer.rx(0.4, range(WIDTH))
    return layer


def trial(make, seed, shots):
    faulty = CHAIN[::2][np.random.default_rng(seed).integers(WIDTH // 2)]
    model = models.layer(make(faulty, 0.0), edges=CHAIN)
    learner = HamiltonianLearner(AerMPSSampler(seed=seed, readout_error=0.02), seed=seed)
    result = learner.run([(LayerEvolution(make(faulty, 0.01)), model)], shots=shots).result()[0]
    term = model.terms.index("".join("IZ"[qubit in faulty] for qubit in reversed(range(WIDTH))))
    shifts, stds = result.data.coeffs - model.nominal, result.data.stds
    scores, scale = np.abs(shifts / stds), 100 / model.nominal[term]
    print(
        f"{make.__name__:10} seed {seed}: {scale * shifts[term]:.3f} ± {scale * stds[term]:.3f} % "
        f"on {faulty}, {scores[term]:.1f} σ; largest other term {np.delete(scores, term).max():.1f} σ; "
        f"{len(result.warnings)} warnings",
        flush=True,
    )
    return abs(scale) * stds[term], scores[term], np.delete(scores, term).max()


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args(argv)
    for make in (pairs, cz_and_sx, ising_step):
        stds, scores, others = np.transpose([trial(make, seed + 1, args.shots) for seed in range(args.seeds)])
        row(
            "layer",
            {
                "layer": make.__doc__,
                "standard error, %": span(stds, "#.2g"),
                "significance, σ": span(scores, ".1f"),
                "largest other term, σ": f"{others.max():.1f}",
            },
        )


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
