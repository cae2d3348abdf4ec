"""The twin's time and error on whole chips, for Trotter steps of the Ising model."""

import time
import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeFez, FakeMiami

from qiskit_hamlearn import DeviceTwin, TrotterEvolution, best_patch, models
from tests.oracles import random_hamiltonian

SETTINGS, SHOTS, STEP = 8, 300, 0.75


def sweep(backend, graph, layout, steps):
    """Return a PUB of product states, Trotter steps and random bases."""
    model = models.tfim(graph)
    width, angles = model.num_qubits, ParameterVector("angle", 2 * model.num_qubits)
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.rx(angles[qubit], qubit)
    circuit.barrier()
    circuit.compose(
        TrotterEvolution(random_hamiltonian(model, 0), steps=steps).circuit(STEP * steps), inplace=True
    )
    circuit.barrier()
    for qubit in range(width):
        circuit.ry(angles[width + qubit], qubit)
    circuit.measure_all()
    compiled = transpile(circuit, backend, initial_layout=layout, optimization_level=1, seed_transpiler=0)
    return compiled, np.random.default_rng(0).integers(4, size=(SETTINGS, 2 * width)) * np.pi / 2, SHOTS


def main():
    warnings.simplefilter("ignore", RuntimeWarning)  # The estimate that it names is printed.
    boston, fez, miami = FakeBoston(), FakeFez(), FakeMiami()
    cases = {
        "a line of 80 on Fez": (fez, CouplingMap.from_line(80), None),
        "all of Boston": (boston, *best_patch(boston)),
        "30 qubits of Miami": (miami, *best_patch(miami, 30)),
    }
    for name, (backend, graph, layout) in cases.items():
        for steps in (2, 4):
            pub = sweep(backend, graph, layout, steps)
            for rough in (False, True):
                twin, start = DeviceTwin(backend, seed=0, rough=rough), time.process_time()
                job = twin.run([pub])
                ready = time.process_time()
                error = job.result().metadata["simulation_error"]
                print(
                    f"{name}, {steps} steps, {'rough' if rough else 'smooth'}: {ready - start:.1f} s for the "
                    f"circuit, {(time.process_time() - ready) / SETTINGS:.2f} s a setting; error {error:.2g}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
