"""From results back to circuits, on the rough twin: rounds of calibration, mitigation, and a layout."""

import copy
import logging
import math
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby, product
from operator import itemgetter
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZGate, RZZGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Pauli, Statevector, pauli_basis, random_pauli
from qiskit.transpiler import InstructionProperties, PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ContextAwareDynamicalDecoupling
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import (
    FakeBoston,
    FakeBrisbane,
    FakeGuadalupeV2,
    FakeManilaV2,
    FakeTorino,
)
from scipy.stats import sem

from qiskit_hamlearn import (
    CompensateErrors,
    DeviceTwin,
    HamiltonianLearner,
    IdleEvolution,
    TrotterEvolution,
    analyze,
    layer_pubs,
    models,
    to_openqasm,
    to_target,
)
from qiskit_hamlearn.exports.known import known_layer
from qiskit_hamlearn.simulators.gates import Step, flatten
from qiskit_hamlearn.simulators.noisy.beliefs import Beliefs
from qiskit_hamlearn.simulators.noisy.network import evolved
from qiskit_hamlearn.simulators.noisy.sweeps import Sweep
from qiskit_hamlearn.simulators.twin.gate_runs import TwinNoise, twin_steps
from qiskit_hamlearn.simulators.twin.schedule import over_rotated
from qiskit_hamlearn.simulators.twin.timeline import Coupling, Wait
from tests.handover import fill_counts
from tests.oracles import random_hamiltonian

from .rows import row

COUPLING, FIELD = 1.0, 0.5  # the angles of rzz and rx in a step
BOND = 64  # of the density matrix as a chain of tensors


def with_rzz(backend, like="cz"):
    """Return the backend with fractional gates, which last and err as its own gates do."""
    backend.target.add_instruction(RZZGate(Parameter("angle")), dict(backend.target[like]))
    return backend


def ising(width, steps):
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(FIELD, range(width))
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzz(COUPLING, qubit, qubit + 1)
    circuit.rx(FIELD, range(width))
    return circuit


def on_a_line(circuit, backend):
    """Return the circuit on the transpiler's choice of qubits, with barriers between its layers."""
    compiled = transpile(circuit, backend, optimization_level=1, seed_transpiler=1)
    qubits = compiled.layout.final_index_layout()
    levels, depth = defaultdict(list), defaultdict(int)
    for item in compiled.data:
        level = max(depth[qubit] for qubit in item.qubits)
        levels[2 * level + len(item.qubits) - 1].append(item)
        depth.update(dict.fromkeys(item.qubits, level + len(item.qubits) - 1))
    layered = compiled.copy_empty_like()
    for level in sorted(levels):
        for item in levels[level]:
            layered.append(item)
        layered.barrier(qubits)
    return layered, qubits


def measured(circuit, qubits):
    whole = QuantumCircuit(circuit.num_qubits, len(qubits)).compose(circuit)
    whole.measure(qubits, whole.clbits)
    return whole


def learned(twin, pubs, seed, shots):
    return list(HamiltonianLearner(twin, seed=seed).run(pubs, shots=shots).result())


def coherent_state(circuit, qubits, twin):
    """Return the final state under the twin's coherent errors alone."""
    steps, fields, _ = twin_steps(list(flatten(measured(circuit, qubits))), twin._noise)
    state = Statevector.from_int(0, 2 ** len(qubits))
    for step in steps:
        own, operation = [qubits.index(qubit) for qubit in step.qubits], step.operation
        if isinstance(operation, Coupling):
            state = state.evolve(RZZGate(operation.angle), own)
        elif isinstance(operation, Wait):
            state = state.evolve(RZGate(fields[step.qubits[0]] * operation.seconds), own)
        elif step.name in ("sx", "x"):
            turned = over_rotated(operation.to_matrix()[None], twin.truth.over_rotation[step.qubits[0]])
            state = state.evolve(turned[0], own)
        elif step.is_gate:
            state = state.evolve(operation, own)
        if step.is_gate and len(own) == 2:
            both, *each = twin.truth.gate_angles[tuple(sorted(step.qubits))]
            state = state.evolve(RZZGate(both), own)
            for qubit, angle in zip(sorted(step.qubits), each, strict=True):
                state = state.evolve(RZGate(angle), [qubits.index(qubit)])
    return state


def true_errors(pub, twin):
    """Return each coefficient's true distance from the intended one, for a layer of diagonal gates."""
    evolution, model = pub
    qubits, states = list(evolution.physical_qubits), []
    for repeats in (1, 2):
        circuit = QuantumCircuit(twin.backend.num_qubits)
        circuit.sx(qubits)
        circuit.barrier(qubits)
        circuit.compose(evolution.circuit(repeats), qubits, inplace=True)
        circuit.barrier(qubits)
        states.append(coherent_state(circuit, qubits, twin).data)
    signs = np.array([Pauli(term).to_matrix(sparse=True).diagonal().real for term in model.terms])
    turns = states[1] / states[0] * np.exp(1j * model.nominal @ signs)
    return -signs @ np.angle(turns / turns[0]) / len(turns)


def rounds(first, runs=3, width=6, shots=40_000):
    """A correction reaches each Z and the angle of each rzz. The ZZ between gates is cancelled elsewhere."""
    backend = with_rzz(FakeTorino())
    circuit, qubits = on_a_line(ising(width, 5), backend)
    ideal = Statevector(ising(width, 5))
    for seed in range(first, first + runs):
        twin, current, results = DeviceTwin(backend, seed=seed, rough=True), circuit, []
        losses, worst = [], []
        for number in range(4):
            losses.append(1 - abs(ideal.inner(coherent_state(current, qubits, twin))) ** 2)
            pubs = layer_pubs(current, backend, neighbours=False, noise_weight=1)
            if number < 3:
                results += learned(twin, pubs, 10 * seed + number, shots)
                current = CompensateErrors(results, backend.target)(circuit)
            scores = [
                (np.abs(true_errors(pub, twin)) / result.data.stds)[
                    (pub[1].nominal != 0) | np.array([len(on) == 1 for on in pub[1].supports])
                ]
                for pub, result in zip(pubs, results, strict=False)
            ]
            worst.append(np.concatenate(scores).max())
        row(
            "calibration",
            {
                "largest error after 0, 1, 2 and 3 rounds, σ": ", ".join(f"{each:.1f}" for each in worst),
                "coherent infidelity": ", ".join(f"{each:.4f}" for each in losses),
                "fits that warn": f"{sum(bool(result.warnings) for result in results)} of {len(results)}",
            },
        )


@dataclass(frozen=True, eq=False)
class Undoing:
    """A part of an inverse noise map, as the channel that cancellation comes to with ever more samples."""

    transfer: np.ndarray
    name: str = "wait"
    params: tuple = ()


def undoing(result):
    """Return the steps of a layer's inverse map."""
    layout, rates = result.record.layout, defaultdict(lambda: 0.0)
    for letters, own, rate in result.pauli_lindblad_map().inverse().to_sparse_list():
        flipped = pauli_basis(len(own)).anticommutes(Pauli(letters[::-1]))
        rates[tuple(layout[qubit] for qubit in own)] += rate * flipped
    return [Step(Undoing(np.diag(np.exp(-2 * decays))), on) for on, decays in rates.items()]


def magnetisation(circuit, qubits, twin, layers=(), *, pulses=False):
    """Return the twin's exact mean Z before readout, with the noise of these layers' results undone.

    With `pulses`, the calibration's error of each one-qubit pulse is undone too, as a depolarising one.
    """
    whole, known = measured(circuit, qubits), {frozenset(known_layer(r).pairs): undoing(r) for r in layers}
    steps, fields, _ = twin_steps(list(flatten(whole)), twin._noise, slack=0.0)
    mitigated, gates = [], set()
    for step in steps:
        mitigated.append(step)
        if step.is_gate and len(step.qubits) == 2:
            gates.add(tuple(sorted(step.qubits)))
            if frozenset(gates) in known:
                mitigated, gates = [*mitigated, *known[frozenset(gates)]], set()
        elif pulses and step.name in ("sx", "x"):
            gain = 1 / (1 - 2 * twin.backend.target[step.name][step.qubits].error)
            mitigated.append(Step(Undoing(np.diag([1, gain, gain, gain])), step.qubits))

    def noise(step):
        return step.operation.transfer if isinstance(step.operation, Undoing) else twin._noise(step, fields)

    resets = twin.truth.reset_error
    sweep = Sweep(SamplerPub.coerce((whole, None, 1)), mitigated, noise, starts=lambda q: 1 - 2 * resets[q])
    ((group, _),) = sweep._groups
    return float(Beliefs(evolved(*sweep._part(group, np.arange(1)), BOND)[0]).means()[: len(qubits)].mean())


def twirled(plain, pubs, target, rng):
    """Return the circuit with each layer as its PUB plays it, between random Paulis."""
    qubits = list(pubs[0][0].physical_qubits)
    played = {
        frozenset(tuple(sorted(pair)) for pair in gates_in(evolution.circuit(1), qubits)): evolution.circuit(
            1
        )
        for evolution, _ in pubs
    }
    circuit = plain.copy_empty_like()
    for is_barrier, items in groupby(plain.data, key=lambda item: item.name == "barrier"):
        part = plain.copy_empty_like()
        part.data = [] if is_barrier else list(items)
        if not (gates := gates_in(part, range(plain.num_qubits))):
            circuit.compose(part, inplace=True)
            continue
        ideal = QuantumCircuit(len(qubits))
        for pair, gate in gates.items():
            ideal.append(gate, list(map(qubits.index, pair)))
        before = random_pauli(len(qubits), seed=rng)
        circuit.compose(before.to_instruction().definition, qubits, inplace=True)
        circuit.barrier(qubits)
        circuit.compose(played[frozenset(tuple(sorted(pair)) for pair in gates)], qubits, inplace=True)
        circuit.barrier(qubits)
        circuit.compose(before.evolve(ideal, frame="s").to_instruction().definition, qubits, inplace=True)
    return transpile(circuit, target=target, optimization_level=1, initial_layout=range(plain.num_qubits))


def gates_in(circuit, qubits):
    return {
        tuple(qubits[circuit.find_bit(qubit).index] for qubit in item.qubits): item.operation
        for item in circuit.data
        if len(item.qubits) == 2 and item.name != "barrier"
    }


def mitigation(first, runs=1, width=20, devices=(FakeBoston, FakeBrisbane), twirls=16):
    logical = ising(width, 5)
    chances = Statevector(logical).probabilities()
    ideal = 1 - 2 * chances @ np.bitwise_count(np.arange(len(chances))) / width
    for backend, seed in product([kind() for kind in devices], range(first, first + runs)):
        twin, target = DeviceTwin(backend, seed=seed, rough=True), backend.target
        plain, qubits = on_a_line(logical, backend)
        idle = learned(twin, [(IdleEvolution(backend, qubits), models.idle(backend, qubits))], seed, 40_000)
        layers = learned(twin, layer_pubs(plain, backend, neighbours=False, bound=0.2), seed, 50_000)
        pubs = layer_pubs(CompensateErrors(layers, target)(plain), backend, neighbours=False, bound=0.2)
        again = learned(twin, pubs, seed + 1, 100_000)
        passes = [ALAPScheduleAnalysis(target=target), ContextAwareDynamicalDecoupling(target)]
        variants = {
            "plain": plain,
            "decoupled": PassManager(passes).run(plain),
            "compensated": CompensateErrors([*idle, *layers, *again], target)(plain),
        }
        biases = {
            name: f"{magnetisation(each, qubits, twin) - ideal:+.3f}" for name, each in variants.items()
        }
        incoherent = copy.copy(twin)
        incoherent._noise = TwinNoise(target, twin.truth, rough=False)
        biases["plain, with no coherent error"] = f"{magnetisation(plain, qubits, incoherent) - ideal:+.3f}"
        rng = np.random.default_rng(seed)
        values = [
            magnetisation(twirled(plain, pubs, target, rng), qubits, twin, again, pulses=True)
            for _ in range(twirls)
        ]
        biases["compensated and mitigated"] = f"{np.mean(values) - ideal:+.4f} ± {sem(values):.4f}"
        warned = [
            finding.code for each in (*idle, *layers, *again) for finding in each.findings if finding.warning
        ]
        row(
            "mitigation",
            {"device": backend.name, "ideal": f"{ideal:.3f}"}
            | biases
            | {"warnings": ", ".join(warned) or "none"},
        )


def drifted(kind, rng):
    """Return a backend whose two-qubit errors have moved by a factor of about 2 since its calibration."""
    backend = kind()
    factors = defaultdict(lambda: rng.lognormal(0, 0.7))
    for pair, stated in list(backend.target["cx"].items()):
        today = InstructionProperties(stated.duration, stated.error * factors[frozenset(pair)])
        backend.target.update_instruction_properties("cx", pair, today)
    return backend


def layout(first, runs=5):
    """The learner and the transpiler see the stale calibration. Only the twin knows today's."""
    stale, circuit = FakeGuadalupeV2(), ising(5, 5)
    circuit.measure_all()
    everywhere = QuantumCircuit(stale.num_qubits)
    graph = nx.line_graph(nx.Graph(list(stale.coupling_map)))
    for _, edges in groupby(sorted(nx.greedy_color(graph).items(), key=itemgetter(1)), key=itemgetter(1)):
        for edge, _ in edges:
            everywhere.cx(*edge)
        everywhere.barrier()
    for seed in range(first, first + runs):
        today = drifted(FakeGuadalupeV2, np.random.default_rng(seed))
        pubs = layer_pubs(everywhere, stale, bound=0.2, max_repeats=32)
        results = learned(DeviceTwin(today, seed=seed, rough=True), pubs, seed, 30_000)
        errors = []
        for target in (stale.target, to_target(results, stale.target), today.target):
            laid = transpile(circuit, target=target, optimization_level=2, seed_transpiler=seed)
            entries = (
                today.target[item.name][tuple(laid.find_bit(qubit).index for qubit in item.qubits)]
                for item in laid.data
                if item.name != "barrier"
            )
            errors.append(1 - math.prod(1 - (entry.error or 0.0) for entry in entries))
        targets = ("stale target", "`to_target`", "true target")
        row("layout", {name: f"{error:.2f}" for name, error in zip(targets, errors, strict=True)})


def programs(first, runs=3):
    """Aer runs the written programs under a device's noise, and the direct run too."""
    backend, model, pulls = FakeManilaV2(), models.tfim(3, bound=1), []
    for seed in range(first, first + runs):
        pub = TrotterEvolution(random_hamiltonian(model, seed)), model
        simulator = AerSimulator.from_backend(backend)
        (direct,) = learned(SamplerV2.from_backend(simulator, seed=seed), [pub], seed, 30_000)
        with tempfile.TemporaryDirectory() as folder:
            to_openqasm(HamiltonianLearner(backend=backend, seed=seed).plan(pub, shots=30_000), folder)
            fill_counts(Path(folder), simulator, seed)
            read = analyze(folder)
        pulls += list((read.data.coeffs - direct.data.coeffs) / np.hypot(read.data.stds, direct.data.stds))
    row(
        "programs",
        {
            "coefficients": len(pulls),
            "rms difference, σ": f"{np.sqrt(np.mean(np.square(pulls))):.2f}",
            "largest difference, σ": f"{np.abs(pulls).max():.1f}",
        },
    )


PARTS = {part.__name__: part for part in (rounds, mitigation, layout, programs)}


def main(names=PARTS, first=300):
    logging.disable(logging.WARNING)
    for name in names:
        PARTS[name](first)


if __name__ == "__main__":
    main(sys.argv[2:] or PARTS, int(sys.argv[1]) if sys.argv[1:] else 300)
