"""The fit under gate noise: errors on snapshots, coverage when the calibration is wrong, and a long chain.

Name some of aer, coverage, rough and chain to run only those.
"""

import sys

import numpy as np
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeKolkataV2, FakeManilaV2

from qiskit_hamlearn import HamiltonianLearner, TrotterEvolution, models
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from tests.gate_oracle import RoughDevice, Scaled
from tests.oracles import random_hamiltonian

from .rows import accuracy_cells, row

FIRST_SEED = 4100


class Switch:
    """Hands its PUBs to a sampler that may change, so that runs can share a learner's plan."""

    def __init__(self):
        self.samplers = []

    def run(self, pubs, *, shots=None):
        return self.samplers[-1].run(pubs, shots=shots)


def measure(name, backends, sampler_for, *, runs, width=4, runs_per_plan=1, first=FIRST_SEED):
    model = models.tfim(width)
    errors, stds, warned, expected = [], [], [], []
    for run in range(runs):
        seed, backend = first + run, backends[run * len(backends) // runs]
        sampler = sampler_for(backend, seed)
        if run % runs_per_plan == 0:
            switch = Switch()
            learner = HamiltonianLearner(switch if runs_per_plan > 1 else sampler, backend=backend, seed=seed)
        switch.samplers.append(sampler)
        hamiltonian = random_hamiltonian(model, seed)
        pub = TrotterEvolution(hamiltonian), model
        expected.append(learner.plan(pub).expected_error)
        result = learner.run([pub]).result()[0]
        errors.append(np.abs(result.data.coeffs - hamiltonian.coeffs.real))
        stds.append(result.data.stds)
        warned.append(result.warnings)
    case = {"device": name, "qubits": width, "planned": f"{np.median(expected):#.2g}"}
    row("gate_noise", case | accuracy_cells(errors, stds, warned))


def on_aer(backend, seed):
    return Sampler(mode=backend, options={"simulator": {"seed_simulator": seed}})


def aer():
    for backend in FakeManilaV2(), FakeKolkataV2():
        measure(f"{backend.name} on Aer", [backend], on_aer, runs=5)


def coverage():
    for index, factor in enumerate((1, 2, 0.5), 1):

        def scaled(backend, seed, factor=factor):
            return NoisySampler(backend, seed=seed, noise=Scaled(backend.target, factor))

        backends = [FakeManilaV2(), FakeKolkataV2()]
        first = (FIRST_SEED if factor == 1 else 5000) + 100 * index
        measure(
            f"both, with {factor} × the calibrated errors",
            backends,
            scaled,
            runs=72,
            runs_per_plan=18,
            first=first,
        )


def rough():
    measure("fake_fez with coherent errors", [FakeFez()], RoughDevice, runs=20, runs_per_plan=20, first=5400)


def chain():
    measure(
        "fake_fez",
        [FakeFez()],
        lambda b, seed: NoisySampler(b, seed=seed),
        runs=5,
        width=20,
        runs_per_plan=5,
    )


def main(names=()):
    for part in aer, coverage, rough, chain:
        if part.__name__ in names or not names:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
