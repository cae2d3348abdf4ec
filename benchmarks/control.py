"""Learning under control: errors, coverage and cost on spin models, and over-rotations in gate layers."""

import argparse
import resource
import time
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import SuzukiTrotter
from qiskit_ibm_runtime import fake_provider

from qiskit_hamlearn import (
    AerMPSSampler,
    HamiltonianLearner,
    LayerEvolution,
    TrotterEvolution,
    analyze,
    models,
)
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.control_oracle import System, sampled

from .rows import accuracy_cells, coverage_cell, row, span

SEEDS = range(201, 204)
LAYER_WIDTH = 8
BONDS = [(qubit, qubit + 1) for first in (0, 1) for qubit in range(first, LAYER_WIDTH - 1, 2)]


class Outcome(NamedTuple):
    errors: Any
    stds: Any
    warned: Any
    plan: Any = None
    cells: Any = None


def opaque(hamiltonian):
    """Return a circuit that is one gate with the time as its parameter."""
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    gate = PauliEvolutionGate(hamiltonian, Parameter("t"), synthesis=SuzukiTrotter(order=4, reps=2))
    circuit.append(gate, circuit.qubits)
    return circuit


def lattice(side):
    return models.tfim(nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side)))


SPINS = {
    "ising": (lambda: models.tfim(80), TrotterEvolution, None, {"shots": 3000}),
    "ising_long": (lambda: models.tfim(80), TrotterEvolution, 250, {"shots": 5000}),
    "opaque": (lambda: models.tfim(8), opaque, None, {"precision": 0.01}),
    "opaque_fine": (lambda: models.tfim(8), opaque, 250, {"precision": 0.001}),
    "xyz": (lambda: models.xyz(40), TrotterEvolution, None, {"shots": 10_000}),
    "lattice": (lambda: lattice(4), TrotterEvolution, None, {"shots": 10_000}),
}


def spins(name, seed):
    """Return the errors and the standard errors of one run, with readout errors of 1 to 2%."""
    make_model, hide, max_time, budget = SPINS[name]
    model = make_model()
    rng = np.random.default_rng(seed)
    coeffs = rng.uniform(-1, 1, model.num_terms)
    sampler = AerMPSSampler(seed=seed, readout_error=rng.uniform(0.01, 0.02, (model.num_qubits, 2)))
    learner = HamiltonianLearner(sampler, control=True, max_time=max_time, seed=seed)
    pub = hide(SparsePauliOp(model.terms, coeffs)), model
    start = time.process_time()
    plan = learner.plan(pub, **budget)
    result = learner.run([pub], **budget).result()[0]
    errors = result.data.coeffs - coeffs
    print(
        f"{name} seed {seed}: largest error {np.abs(errors).max():.2g} (expected {plan.expected_error:.2g}), "
        f"{plan.shots} shots up to time {plan.times.max():.0f}, total time {plan.total_time:.3g}, "
        f"{time.process_time() - start:.0f} s of CPU, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB, warnings {list(result.warnings)}",
        flush=True,
    )
    cells = {"shots": f"{plan.shots:,}", "longest time": f"{plan.times.max():.0f}"}
    return Outcome(errors, result.data.stds, bool(result.warnings), plan, cells)


def ising_step(faulty, error):
    """rzz(0.5) on every bond, then rx(0.4) on every qubit."""
    layer = QuantumCircuit(LAYER_WIDTH)
    for bond in BONDS:
        layer.rzz(0.5 * (1 + error * (bond == faulty)), *bond)
    layer.rx(0.4, range(LAYER_WIDTH))
    return layer


def cz_and_sx(faulty, error):
    """cz on every other bond, then sx on every qubit. The faulty cz gets the same stray angle as above."""
    layer = QuantumCircuit(LAYER_WIDTH)
    for bond in BONDS[: LAYER_WIDTH // 2]:
        layer.cz(*bond)
        if bond == faulty:
            layer.rzz(0.5 * error, *bond)
    layer.sx(range(LAYER_WIDTH))
    return layer


HERONS = {"fez": "FakeFez", "boston": "FakeBoston"}
LAYERS = {"ising_step": ising_step, "cz_and_sx": cz_and_sx}


def layers(name, seed):
    """Locate a stray ZZ angle of 5 mrad from 100,000 shots, with a readout error of 2%."""
    make = LAYERS[name]
    faulty = BONDS[np.random.default_rng(seed).integers(LAYER_WIDTH // 2)]
    model = models.layer(make(faulty, 0.0))
    learner = HamiltonianLearner(AerMPSSampler(seed=seed, readout_error=0.02), control=True, seed=seed)
    start = time.process_time()
    result = learner.run([(LayerEvolution(make(faulty, 0.01)), model)], shots=100_000).result()[0]
    term = model.terms.index("".join("IZ"[qubit in faulty] for qubit in reversed(range(LAYER_WIDTH))))
    shifts, stds = result.data.coeffs - model.nominal, result.data.stds
    scores = np.abs(shifts / stds)
    print(
        f"{name} seed {seed}: {2e3 * shifts[term]:.2f} ± {2e3 * stds[term]:.2f} mrad, {scores[term]:.1f} σ; "
        f"largest other term {np.delete(scores, term).max():.1f} σ, widest error bar {2e3 * stds.max():.2f} "
        f"mrad, {time.process_time() - start:.0f} s of CPU, warnings {list(result.warnings)}",
        flush=True,
    )
    shifts[term] -= 0.0025
    return Outcome(shifts, stds, bool(result.warnings), cells={"significance": scores[term]})


def heron(name, seed):
    """Learn a chain of four from 100,000 shots under a snapshot's gate noise, with and without control."""
    backend = getattr(fake_provider, HERONS[name])()
    model = models.tfim(4)
    coeffs = np.random.default_rng(seed).uniform(-1, 1, model.num_terms)
    pub = TrotterEvolution(SparsePauliOp(model.terms, coeffs)), model
    longest = []
    for control in (False, True):
        sampler = NoisySampler(backend, seed=seed)
        learner = HamiltonianLearner(sampler, backend=backend, control=control, seed=seed)
        start = time.process_time()
        result = learner.run([pub], shots=100_000).result()[0]
        errors, stds = result.data.coeffs - coeffs, result.data.stds
        longest.append(result.record.settings.times.max())
        print(
            f"{name} seed {seed}, control={control}: largest error {np.abs(errors).max():.2g}, rms error "
            f"{np.sqrt(np.mean(errors**2)):.2g}, rms error bar {np.sqrt(np.mean(stds**2)):.2g}, up to time "
            f"{result.record.settings.times.max():.3g}, {time.process_time() - start:.0f} s of CPU, "
            f"warnings {list(result.warnings)}",
            flush=True,
        )
    return Outcome(errors, stds, bool(result.warnings), cells={"uses control": longest[0] != longest[1]})


def flawed(name, seed):
    """Learn 30 chains of four, simulated by SciPy with errors in the pulses, preparation and readout."""
    model, rng = models.tfim(4), np.random.default_rng(seed)
    plan = plan_fit(Request(model, shots=3000, control=True))
    errors, stds, warned = [], [], 0
    for coeffs in rng.uniform(-1, 1, (30, model.num_terms)):
        system = System(SparsePauliOp(model.terms, coeffs), over_rotation=0.03, preparation=0.01)
        result = analyze(sampled(plan, system, rng))
        errors.append(result.data.coeffs - coeffs)
        stds.append(result.data.stds)
        warned += bool(result.warnings)
    print(f"{name} seed {seed}: {warned} of {len(errors)} runs warned", flush=True)
    return Outcome(np.array(errors), np.array(stds), warned)


def missing(name, seed):
    """Learn 20 chains of three by SciPy, each with one more term than the model, of size 0.04 to 0.25."""
    model, rng = models.tfim(3), np.random.default_rng(seed)
    plan = plan_fit(Request(model, shots=5000, control=True, time_limit=250))
    absent = [term for term in models.two_local([(0, 1), (1, 2), (0, 2)]).terms if term not in model.terms]
    errors, stds, named, warned = [], [], 0, 0
    for coeffs in rng.uniform(-1, 1, (20, model.num_terms)):
        term, size = str(rng.choice(absent)), rng.choice([-1, 1]) * rng.uniform(0.04, 0.25)
        result = analyze(sampled(plan, System(SparsePauliOp([*model.terms, term], [*coeffs, size])), rng))
        errors.append(result.data.coeffs - coeffs)
        stds.append(np.hypot(result.data.stds, result.data.bias))
        named += term in result.missing_terms
        warned += bool(result.warnings)
    print(f"{name} seed {seed}: the term was named in {named} of {len(errors)} runs", flush=True)
    return Outcome(np.array(errors), np.array(stds), warned)


CASES = dict.fromkeys(SPINS, spins) | dict.fromkeys(LAYERS, layers) | dict.fromkeys(HERONS, heron)
CASES |= {"flawed": flawed, "missing": missing}
TITLES = {
    "ising": "Ising chain of 80",
    "ising_long": "Ising chain of 80, `max_time=250`",
    "opaque": "Ising chain of 8 as one gate, `precision=0.01`",
    "opaque_fine": "Ising chain of 8 as one gate, `precision=0.001`, `max_time=250`",
    "xyz": "XYZ chain of 40",
    "lattice": "4×4 Ising lattice",
    "ising_step": "layer of `rzz(0.5)` and `rx(0.4)`, one ZZ angle 5 mrad off",
    "cz_and_sx": "layer of `cz` and `sx`, one ZZ angle 5 mrad off",
    "fez": "chain of 4 under the gate noise of Fez",
    "boston": "chain of 4 under the gate noise of Boston",
    "flawed": "chain of 4 with errors in pulses, preparation and readout",
    "missing": "chain of 3 with a missing term of 0.04 to 0.25, counting `bias`",
}


def measure(name, seeds=SEEDS):
    """Run one case for each seed, and print its median error and the coverage of its error bars."""
    outcomes = [CASES[name](name, seed) for seed in seeds]
    errors, stds, warned, _, cells = zip(*outcomes, strict=True)
    scores = np.abs(np.divide(errors, stds))
    if name in SPINS:
        row("control", {"model": TITLES[name]} | cells[0] | accuracy_cells(errors, stds, warned))
        return
    remark = ""
    if name in LAYERS:
        remark = f"The error is found at {span([own['significance'] for own in cells], '.0f')} σ."
    elif name in HERONS:
        remark = f"The planner chose control in {sum(own['uses control'] for own in cells)} runs."
    row(
        "control_flaws",
        {
            "system": TITLES[name],
            "coverage": coverage_cell(scores),
            "largest pull": f"{scores.max():.1f}",
            "runs that warn": f"{sum(warned)} of {scores[..., 0].size}",
            "remark": remark,
        },
    )


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; all by default")
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    args = parser.parse_args(argv)
    for name in args.cases or CASES:
        measure(name, args.seeds)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
