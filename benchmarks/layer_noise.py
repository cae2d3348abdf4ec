"""A layer's Pauli noise: accuracy beside IBM's method at equal shots, error bars, and time at 100 qubits.

IBM's method needs `pip install qiskit-noise-learning`, and is left out without it.
"""

import argparse
import math
import time
from importlib.util import find_spec

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeFez
from samplomatic import InjectNoise, Twirl

from tests.layer_oracle import gate_layer, learnable_decays, planted_run, true_decays, true_errors

from .rows import coverage_cell, row

CHAIN = [(0, 1), (1, 2), (2, 3)]
PAIRS = CHAIN[::2]
RANDOMIZATIONS = 32  # IBM's default


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.concatenate(values)))))


def ibm_map(device, layer, shots, rng):
    """Run IBM's protocol with its default depths and twirls. Return its map and its shots, never fewer."""
    from qiskit_noise_learning.protocols import prepare_vanilla_program, process_vanilla_result

    backend = GenericBackendV2(4, ["cz", "sx", "x", "rz"], coupling_map=CouplingMap.from_line(4), seed=0)
    circuit = QuantumCircuit(4)
    with circuit.box([Twirl(), InjectNoise("layer")]):
        circuit.compose(layer, inplace=True)
    program = prepare_vanilla_program(backend, [circuit[0]], RANDOMIZATIONS)
    circuits = sum(item.size() for item in program.items)
    program.shots = math.ceil(shots / circuits)
    return process_vanilla_result(device.execute(program, rng))[0][0], circuits * program.shots


def twirled(noise, angles):
    strays = [("Z" * len(on), list(on), -math.log(math.cos(2 * angle)) / 2) for on, angle in angles.items()]
    return PauliLindbladMap.from_sparse_list(noise.to_sparse_list() + strays, noise.num_qubits)


def beside_ibm(seeds, shots):
    """IBM's model has noise on every edge. Ours has that where the device does."""
    layer = gate_layer(4, PAIRS)
    for edge_noise in (False, True):
        ours, theirs, spent = [], [], 0
        for seed in seeds:
            result, noise, angles, device = planted_run(
                layer, CHAIN, seed, shots=shots, edge_noise=edge_noise
            )
            true = learnable_decays(twirled(noise, angles), layer, CHAIN)
            ours.append(learnable_decays(result.pauli_lindblad_map(), layer, CHAIN) / true - 1)
            if find_spec("qiskit_noise_learning"):
                other, spent = ibm_map(device, layer, shots, np.random.default_rng(seed))
                theirs.append(learnable_decays(other, layer, CHAIN) / true - 1)
        cells = {
            "two-qubit noise": "on all edges" if edge_noise else "on the gates",
            "ours": f"{rms(ours):.1%}",
        }
        if not theirs:
            print("qiskit-noise-learning is not installed, so this table is not reported:", cells)
        else:
            wins = sum(rms([a]) < rms([b]) for a, b in zip(ours, theirs, strict=True))
            cells["IBM's"] = f"{rms(theirs):.1%}"
            cells |= {"its shots": f"{spent:,}", "runs where ours is closer": f"{wins} of {len(seeds)}"}
            row("layer_noise_ibm", cells)


def gates(seeds, shots):
    """The pulses are noisy and the qubits relax, which the Pauli model does not hold."""
    damping = 1e-3
    relaxing = [(letter, [qubit], damping / 4) for qubit in range(4) for letter in "XY"]
    for gate in (("cz",), ("rzz", 0.5), ("ecr",)):
        relative, scores, angle_stds, angle_scores, warned = [], [], [], [], 0
        for seed in seeds:
            layer = gate_layer(4, PAIRS, *gate)
            result, noise, angles, _ = planted_run(
                layer, CHAIN, seed, shots=shots, damping=damping, pulse=4e-4
            )
            data = result.data
            true = true_decays(
                result, PauliLindbladMap.from_sparse_list(noise.to_sparse_list() + relaxing, 4)
            )
            relative.append(data.decay_rates / true - 1)
            scores.append((data.decay_rates - true) / data.decay_rate_stds)
            angle_stds.append(2e3 * data.stds)
            angle_scores.append(
                (data.coeffs - result.model.nominal - true_errors(result.model, angles)) / data.stds
            )
            warned += bool(result.warnings)
        largest = np.max(angle_stds)
        row(
            "layer_noise",
            {
                "gate": gate[0],
                "rms error of decay rates": f"{rms(relative):.1%}",
                "their coverage": coverage_cell(np.concatenate(scores)),
                "standard error of angles, mrad": f"{np.median(angle_stds):.2f} (up to {largest:.1f})",
                "coverage of angles": coverage_cell(np.concatenate(angle_scores)),
                "runs that warn": f"{warned} of {len(seeds)}",
            },
        )


def wide(seed, shots, names):
    """No simulator holds ZZ between all gates of 100 noisy qubits, so it is in the model alone."""
    graph = nx.Graph(edge for edge in FakeFez().coupling_map if max(edge) < 100)
    pairs = sorted(tuple(sorted(pair)) for pair in nx.max_weight_matching(graph))
    for name in names:
        start = time.process_time()
        layer = gate_layer(100, pairs, name)
        result, noise, _, _ = planted_run(layer, list(graph.edges), seed, shots=shots, crosstalk=False)
        seconds = time.process_time() - start
        error = rms([result.data.decay_rates / true_decays(result, noise) - 1])
        row(
            "layer_noise_wide",
            {
                "layer": f"{len(pairs)} {name} gates on 100 qubits",
                "CPU seconds to plan, simulate and fit": f"{seconds:.0f}",
                "rms error of decay rates": f"{error:.1%}",
                "warnings": len(result.warnings),
            },
        )


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["ibm", "gates", "wide"])
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--wide-gates", nargs="+", default=["cz", "ecr"])
    args = parser.parse_args(argv)
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    if "ibm" in args.parts:
        beside_ibm(seeds, args.shots)
    if "gates" in args.parts:
        gates(seeds, args.shots)
    if "wide" in args.parts:
        wide(args.first_seed, args.shots, args.wide_gates)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
