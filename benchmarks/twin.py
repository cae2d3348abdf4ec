"""The rough twin's means against the whole density matrix, for the longest circuit of a plan."""

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeMiami

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, TrotterEvolution, models
from qiskit_hamlearn.simulators.gates import flatten
from qiskit_hamlearn.simulators.noisy.tasks import NetworkTask
from qiskit_hamlearn.simulators.noisy.whole import whole_chances
from qiskit_hamlearn.simulators.twin.gate_runs import GateRun, TwinNoise
from tests.oracles import random_hamiltonian

from .rows import row

SHOTS = 400_000


def longest_circuit(twin, model, seed):
    """Return the planned evolution between random Pauli states and bases, and its number of steps."""
    pub = TrotterEvolution(random_hamiltonian(model, seed)), model
    plan, rng = HamiltonianLearner(twin, seed=seed).plan(pub), np.random.default_rng(seed)
    body = max(plan.settings.bodies()[0], key=lambda body: body.time)
    circuit = QuantumCircuit(model.num_qubits)
    for last in (False, True):
        for qubit in circuit.qubits:
            circuit.u(*rng.integers(4, size=3) * np.pi / 2, qubit)
        if not last:
            circuit.barrier()
            circuit.compose(plan.evolution.sequenced(*body), inplace=True)
            circuit.barrier()
    circuit.measure_all()
    layout = list(plan.evolution.gates.layout)
    return transpile(circuit, twin.backend, initial_layout=layout, optimization_level=1), body.sequence.steps


def moments(bits, weights):
    """Return the means of all single qubits and pairs."""
    signs = np.column_stack([np.ones(len(bits)), 1.0 - 2 * bits])
    return signs.T @ (signs * weights[:, None])


def main(seed=0):
    cell, grid = nx.cycle_graph(12), CouplingMap.from_grid(3, 4)
    for name, backend, model in (
        ("Ising on a heavy-hex cell", FakeBoston(), models.tfim(cell)),
        ("XYZ on a heavy-hex cell", FakeBoston(), models.xyz(cell)),
        ("Ising on a 3×4 grid", FakeMiami(), models.tfim(grid)),
    ):
        twin = DeviceTwin(backend, seed=seed, rough=True)
        circuit, steps = longest_circuit(twin, model, seed)
        noise = TwinNoise(backend.target, twin.truth, rough=True)
        sweep = GateRun(SamplerPub.coerce(circuit, SHOTS), list(flatten(circuit)), noise).sweep
        part = sweep._part(max((group for group, _ in sweep._groups), key=len), np.arange(1))
        bits, estimate = NetworkTask(*part, SHOTS, seed, judged=True).run()
        states = np.arange(4096)[:, None] >> np.arange(12)[::-1] & 1
        errors = moments(bits[0], np.full(SHOTS, 1 / SHOTS)) - moments(states, whole_chances(*part)[0])
        row(
            "twin",
            {
                "circuit": name,
                "steps": steps,
                "worst error of 78 means": f"{np.abs(errors).max():.3f}",
                "from shot noise alone": f"{2.7 / np.sqrt(SHOTS):.3f}",
                "the twin's own estimate": f"{estimate:.3f}",
            },
        )


if __name__ == "__main__":
    main()
