import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2
from scipy.stats import chisquare

from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler

KOLKATA = FakeKolkataV2()
LINE = [12, 10, 7, 4, 1, 2, 3, 5]


def scrambler(width, rounds):
    rng, circuit = np.random.default_rng(width), QuantumCircuit(width)
    for qubit, angle in enumerate(ParameterVector("a", width)):
        circuit.ry(angle, qubit)
    for _ in range(rounds):
        for qubit in [*range(0, width - 1, 2), *range(1, width - 1, 2)]:
            circuit.rzx(rng.uniform(0.2, 0.6), *rng.permutation([qubit, qubit + 1]).tolist())
            circuit.rx(rng.uniform(0, 0.5), qubit)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize("width", [3, 8], ids=["whole", "network"])
def test_the_counts_are_those_of_aers_density_matrix(width):
    layout, shots = LINE[:width], 200_000
    circuit = transpile(scrambler(width, 3), KOLKATA, initial_layout=layout, optimization_level=1)
    angles = np.random.default_rng(1).uniform(0, 1.5, (2, width))
    bits = NoisySampler(KOLKATA, seed=1).run([(circuit, angles, shots)]).result()[0].data.meas
    counts = np.bincount(bits[1].array.ravel(), minlength=2**width)

    def chances(simulator):
        bound = circuit.assign_parameters(angles[1]).remove_final_measurements(inplace=False)
        bound.save_probabilities(layout)
        table = simulator.run(bound, shots=1).result().data()["probabilities"].reshape([2] * width)
        for axis, qubit in enumerate(layout[::-1]):
            error = KOLKATA.target["measure"][qubit,].error
            table = (1 - error) * table + error * np.flip(table, axis)
        return shots * table.ravel() / table.sum()

    assert (
        chisquare(counts, chances(AerSimulator.from_backend(KOLKATA, method="density_matrix"))).pvalue > 1e-3
    )
    assert chisquare(counts, chances(AerSimulator())).pvalue < 1e-20


def test_what_it_cannot_run_is_refused_at_once():
    backend = GenericBackendV2(12, coupling_map=[[0, qubit] for qubit in range(1, 12)], seed=1)
    star, foreign, early = QuantumCircuit(12), QuantumCircuit(12), QuantumCircuit(12, 1)
    star.cx(0, range(1, 12))
    foreign.cx(1, 5)
    early.measure(0, 0)
    early.x(0)
    for circuit, cause in (
        (star, "qubit 0 to 11"),
        (foreign, "Compile the circuit"),
        (early, "follow a measurement"),
    ):
        with pytest.raises(ValueError, match=cause):
            NoisySampler(backend).run([circuit])
