"""Our idle run against qiskit-experiments' ZZRamsey, on the same rough twin with the same total shots.

A heavy-hex device takes three rounds of pairs, so each pair gets a third of the shots. In ZZRamsey's
favour, each pair runs alone, free of the crosstalk that pairs side by side would have.
"""

import argparse

import numpy as np
from qiskit import QuantumCircuit
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import ZZRamsey

from qiskit_hamlearn import DeviceTwin, models

from .device import DEVICES, learn_idle
from .rows import row, span

ROUNDS = 3
ROTATIONS = 12  # Twelve turns keep both of the fitted frequencies positive and under the Nyquist limit.
DELAYS = {"boston": (150, 300), "brisbane": (100, 170)}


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


def theirs(backend, seed, args, device):
    """Return ZZRamsey's median error on a sample of the live edges, for each of its longest delays."""
    twin = DeviceTwin(backend, seed=seed, rough=True)
    true = zz_in_hertz(twin.hamiltonian)
    edges = [pair for pair in models.idle(backend).supports if len(pair) == 2][
        seed % args.every :: args.every
    ]
    medians = {}
    for longest in args.delays or DELAYS[device]:
        options = {"max_delay": longest * 1e-6, "num_rotations": ROTATIONS}
        errors = [abs(zz_ramsey(twin, edge, args.shots / ROUNDS, options) - true[edge]) for edge in edges]
        medians[f"ZZRamsey to {longest} µs"] = np.median(errors)
    return medians


def ours(backend, seed, args):
    """Return our median error on all edges, as `benchmarks.device` gives it."""
    result, _, twin = learn_idle(backend, args.shots, seed=seed)
    true, learned = zz_in_hertz(twin.hamiltonian), zz_in_hertz(result.physical_hamiltonian)
    return {"hamlearn": np.median([abs(zz - true[edge]) for edge, zz in learned.items()])}


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", default=list(DELAYS), help=f"some of {', '.join(DELAYS)}")
    parser.add_argument("--shots", type=int, default=40_000)
    parser.add_argument("--every", type=int, default=12, help="ZZRamsey runs on every n-th edge")
    parser.add_argument("--delays", type=int, nargs="+", help="its longest delays, in µs")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(201, 204))
    args = parser.parse_args(argv)
    for device in args.devices:
        backend = DEVICES[device]()
        runs = [ours(backend, seed, args) | theirs(backend, seed, args, device) for seed in args.seeds]
        for name in runs[0]:
            errors = [run[name] for run in runs]
            error = f"{np.median(errors):.0f} ({span(errors, '.0f')})"
            row("zz_ramsey", {"device": device, "experiment": name, "median ZZ error, Hz": error})


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
