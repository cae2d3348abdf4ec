"""Whole chips on the rough twin: errors, coverage, and the seconds of planning, sampling and analysis.

Name some of line, boston, xyz, square and kicked to run only those.
"""

import argparse
import math
import resource
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import takewhile
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import RXGate, RZGate
from qiskit.synthesis import OneQubitEulerDecomposer
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeFez, FakeMiami

import qiskit_hamlearn as hl
from benchmarks.common import timed
from tests.oracles import random_hamiltonian

from .rows import accuracy_cells, row

FIRST_SEED, RUNS = 8200, 3
KICK = 0.6


def trotter(backend, model, layout, seed):
    hamiltonian = random_hamiltonian(model, seed)
    return backend, layout, (hl.TrotterEvolution(hamiltonian), model), hamiltonian.coeffs.real


def line(seed):
    return trotter(FakeFez(), hl.models.tfim(80), None, seed)


def boston(seed):
    graph, layout = hl.best_patch(backend := FakeBoston())
    return trotter(backend, hl.models.tfim(graph), layout, seed)


def xyz(seed):
    graph, layout = hl.best_patch(backend := FakeBoston(), 40)
    return trotter(backend, hl.models.xyz(graph), layout, seed)


def square(seed):
    return trotter(FakeMiami(), hl.models.tfim(CouplingMap.from_grid(5, 6)), None, seed)


def kicked_layer(graph, kicks):
    """Return `rx` on each qubit, and then `cz` on each edge, colour by colour."""
    layer = QuantumCircuit(graph.size())
    for qubit, kick in enumerate(kicks):
        layer.rx(kick, qubit)
    colours = nx.greedy_color(nx.line_graph(nx.Graph(list(graph))), "smallest_last")
    for edge in sorted(colours, key=colours.get):
        layer.cz(*edge)
    return layer


def kicked(seed, width=100):
    """The kicks have planted errors, and the twin adds its own."""
    graph, layout = hl.best_patch(backend := FakeFez(), width)
    real = kicked_layer(graph, KICK + np.random.default_rng(seed).uniform(-0.05, 0.05, width))
    model = hl.models.layer(kicked_layer(graph, np.full(width, KICK)))
    own = static_terms(real, model, hl.DeviceTwin(backend, seed=seed, rough=True), layout)
    return backend, layout, (hl.LayerEvolution(real), model), hl.models.layer(real).nominal + own


def static_terms(layer, model, twin, layout):
    """Return what a rough twin adds to each coefficient of a layer of kicks and CZ gates.

    Between the two pulses of a kick a static ZZ acts as XX, which the model lacks. The rest of it counts as
    if it followed both qubits' kicks, which is exact if a barrier parts those from the CZ gates.
    """
    target, truth = twin.backend.target, twin.truth
    layer = transpile(layer, target=target, initial_layout=layout, optimization_level=0)
    gates = [(item, tuple(layer.find_bit(qubit).index for qubit in item.qubits)) for item in layer.data]
    speeds = Counter({("Z", (qubit,)): -2 * np.pi * truth.detuning[qubit] for qubit in layout})
    for pair in filter(set(layout).issuperset, truth.edges):
        speed = np.pi * truth.zz[pair]
        speeds.update({("ZZ", pair): speed, ("Z", pair[:1]): -speed, ("Z", pair[1:]): -speed})
    seconds = layer.estimate_duration(target)
    angles = Counter({term: speed * seconds for term, speed in speeds.items()})
    for pair in (tuple(sorted(qubits)) for item, qubits in gates if item.name == "cz"):
        terms = ("ZZ", pair), ("Z", pair[:1]), ("Z", pair[1:])
        for term, angle in zip(terms, truth.gate_angles[pair], strict=True):
            angles[term] += angle - speeds[term] * target["cz"][pair].duration
    for pair in filter(set(layout).issuperset, truth.edges if "sx" in layer.count_ops() else []):
        angles["ZZ", pair] -= speeds["ZZ", pair] * target["sx"][pair[:1]].duration
    for on in ((qubit,) for qubit in layout):
        own = (item for item, qubits in gates if on[0] in qubits)
        kick = takewhile(lambda item: item.name in ("rz", "sx"), own)
        turn = speeds["Z", on] * target["sx"][on].duration
        about_x, about_z = kick_errors(kick, truth.over_rotation[on], turn)
        angles.update({("X", on): about_x, ("Z", on): about_z})
    placed = (tuple(layout[qubit] for qubit in support) for support in model.supports)
    return np.array(
        [angles[term.replace("I", ""), on] / 2 for term, on in zip(model.terms, placed, strict=True)]
    )


def kick_errors(gates, over_rotation, turn):
    """Return the angles about X and Z that flawed pulses add to a kick, beyond each one's `turn` about Z."""
    ideal, real, turns = np.eye(2), np.eye(2), 0.0
    for gate in gates:
        ideal, real = gate.matrix @ ideal, gate.matrix @ real
        if gate.name == "sx":
            real, turns = RZGate(turn).to_matrix() @ RXGate(over_rotation).to_matrix() @ real, turns + turn
    euler = OneQubitEulerDecomposer("ZXZ").angles
    about_x, after, before = np.subtract(euler(real), euler(ideal))
    # A negative kick comes out as a positive one between two half turns about Z.
    return about_x * np.cos(euler(ideal)[2]), math.remainder(after + before, 2 * np.pi) - turns


CASES = {case.__name__: case for case in (line, boston, xyz, square, kicked)}
TITLES = {
    "line": "Ising line of 80, Fez",
    "boston": "Ising, all good qubits of Boston",
    "xyz": "XYZ, 40 qubits of Boston",
    "square": "Ising 5×6, Miami",
    "kicked": "layer of `rx(0.6)` and `cz`, 100 qubits of Fez",
}


def measure(case, seed, executor, folder):
    backend, layout, pub, truth = case(seed)
    twin = hl.DeviceTwin(backend, seed=seed, rough=True, executor=executor)
    learner = hl.HamiltonianLearner(twin, layout=layout, seed=seed)
    plan, planning = timed(learner.plan, pub)
    start, job = time.perf_counter(), learner.run([pub])
    while job.progress()[0] < job.progress()[1] and not job.in_final_state():
        time.sleep(0.05)
    sampling = time.perf_counter() - start
    if folder:
        job.records()[0].save(folder / f"{case.__name__}-{seed}.npz")
    result, analysis = timed(lambda: job.result()[0])
    errors = np.abs(result.data.coeffs - truth)
    covered = np.mean(errors < 1.96 * np.hypot(result.data.stds, result.data.bias))
    print(
        f"  seed {seed}: error {errors.max():.4f} ({plan.expected_error:.4f} planned), {covered:.1%} covered",
        f"{planning:.0f} s, {sampling:.0f} s and {analysis:.0f} s; QPU {plan.qpu_seconds:.0f} s; "
        f"times {plan.times.round(2)}, {plan.analysis_seconds:.0f} core-seconds of analysis planned",
        *result.warnings,
        sep="\n    ",
        flush=True,
    )
    warned = any(finding.warning and finding.code != "data_note" for finding in result.findings)
    bars = np.hypot(result.data.stds, result.data.bias)
    return errors, bars, warned, plan.expected_error, (planning, sampling, analysis)


def main(names=(), *, first=FIRST_SEED, runs=RUNS, workers=2, folder=None):
    warnings.simplefilter("ignore", RuntimeWarning)  # The result repeats the twin's warning.
    with ProcessPoolExecutor(workers) as pool:
        for name in names or CASES:
            print(name, flush=True)
            executor = pool if workers > 1 else None
            rows = [measure(CASES[name], seed, executor, folder) for seed in range(first, first + runs)]
            errors, bars, warned, planned, seconds = zip(*rows, strict=True)
            cells = {"model": TITLES[name], "planned": f"{np.median(planned):#.2g}"}
            times = ", ".join(f"{own:.0f}" for own in np.median(seconds, axis=0))
            row(
                "lattices",
                cells | accuracy_cells(errors, bars, warned) | {"seconds of planning, twin and fit": times},
            )
            print(f"  {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB so far")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--first", type=int, default=FIRST_SEED)
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--folder", type=Path, help="where to keep the records")
    main(**vars(parser.parse_args()))
