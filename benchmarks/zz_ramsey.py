"""Our idle run against qiskit-experiments' ZZRamsey, on the same twin with the same total shots.

A heavy-hex device takes three rounds of pairs, so each pair gets a third of the shots. In ZZRamsey's
favour, each pair runs alone, free of the crosstalk that pairs side by side would have.
"""

import argparse

import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import ZZRamsey
from qiskit_ibm_runtime.fake_provider import FakeBrisbane

from .device import learn_idle

ROUNDS = 3
# Twelve turns keep both of the fitted frequencies positive and under the Nyquist limit.
SETTINGS = {"default delays, to 10 µs": {}} | {
    f"delays to {longest} µs": {"max_delay": longest * 1e-6, "num_rotations": 12}
    for longest in (50, 100, 150)
}


def zz_in_hertz(hamiltonian):
    terms = hamiltonian.to_sparse_list()
    return {
        tuple(qubits): 4 * value.real / (2 * np.pi) for letters, qubits, value in terms if letters == "ZZ"
    }


def zz_ramsey(twin, edge, shots, options):
    """Return the pair's ZZ in Hz, from the experiment's own circuits and analysis."""
    experiment = ZZRamsey(edge, twin.backend, **options)
    circuits = experiment.circuits()
    placed = [QuantumCircuit(max(edge) + 1, 1).compose(circuit, edge) for circuit in circuits]
    results = twin.run(placed, shots=round(shots / len(circuits))).result()
    data = ExperimentData(experiment=experiment)
    for circuit, result in zip(circuits, results, strict=True):
        bits = result.data.c
        data.add_data({"counts": bits.get_counts(), "shots": bits.num_shots, "metadata": circuit.metadata})
    experiment.analysis.set_options(plot=False)
    table = experiment.analysis.run(data).block_for_results().analysis_results(dataframe=True)
    found = table[table.name == "zz"].value
    return found.iloc[0].nominal_value if len(found) else np.inf


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=40_000)
    parser.add_argument("--every", type=int, default=6, help="ZZRamsey runs on every n-th edge")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args(argv)
    result, _, twin = learn_idle(FakeBrisbane(), args.shots, seed=args.seed)
    true = zz_in_hertz(twin.hamiltonian)
    errors = {edge: abs(zz - true[edge]) for edge, zz in zz_in_hertz(result.physical_hamiltonian).items()}
    edges = list(errors)[:: args.every]
    ours = np.median([errors[edge] for edge in edges])
    print(f"Median ZZ error from {args.shots:,} shots, on {len(edges)} of {len(errors)} edges")
    print(
        f"{'hamlearn':36}{ours:7.0f} Hz ({np.median(list(errors.values())):.0f} Hz on all edges)",
        flush=True,
    )
    for name, options in SETTINGS.items():
        theirs = np.median([abs(zz_ramsey(twin, e, args.shots / ROUNDS, options) - true[e]) for e in edges])
        print(f"{'ZZRamsey, ' + name:36}{theirs:7.0f} Hz, {theirs / ours:.1f} times ours", flush=True)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
