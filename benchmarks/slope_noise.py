"""The slopes, and both methods for Gibbs states, under gate noise: `python -m benchmarks slope_noise`."""

import numpy as np
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2, FakeManilaV2

from qiskit_hamlearn import GibbsStates, HamiltonianLearner, Model, TrotterEvolution, models
from tests.oracles import random_hamiltonian
from tests.slopes.devices import DensitySampler, calibrated_backend, noise_model
from tests.thermal_oracles import gate_prepare

from .rows import accuracy_cells, row

CHAIN = models.tfim(4)
PAIR = Model(["ZZ", "IX", "XI", "YI"], bound=1)
WIDTH = 4
INCOHERENT = {"depolarizing": 0.005, "damping": 0.002}
COHERENT = {"stray": 0.01}
FIRST_SEED = 101


def snapshot(backend):
    """Return a function from a seed to a sampler with the snapshot's noise, and its backend."""
    options = {"noise_model": NoiseModel.from_backend(backend), "method": "density_matrix"}
    return lambda seed: (SamplerV2(seed=seed << 24, options={"backend_options": options}), backend)


def flawed(noise, *, known):
    """The same for a device that is drawn anew for each seed. Unless it is `known`, there is no backend."""

    def device(seed):
        errors = noise_model(WIDTH, np.random.default_rng([1, seed]), **noise)
        return DensitySampler(errors, [2, seed], readout=0.02), calibrated_backend(WIDTH) if known else None

    return device


def thermal(hamiltonian):
    return GibbsStates(gate_prepare(hamiltonian))


def measure(name, device, model, box, method, shots, runs=3):
    errors, stds, warned = [], [], []
    for seed in range(FIRST_SEED, FIRST_SEED + runs):
        hamiltonian = random_hamiltonian(model, seed)
        sampler, backend = device(seed)
        learner = HamiltonianLearner(sampler, backend=backend, method=method, seed=seed)
        result = learner.run([(box(hamiltonian), model)], shots=shots).result()[0]
        errors.append(np.abs(result.data.coeffs - hamiltonian.coeffs.real))
        stds.append(result.data.stds)
        warned.append(bool(result.warnings))
    case = {"device": name, "system": "Ising chain of 4" if model is CHAIN else "Gibbs states of 2 qubits"}
    row("slope_noise", case | {"method": method} | accuracy_cells(errors, stds, warned))


def main():
    for backend in (FakeManilaV2(), FakeKolkataV2()):
        measure(backend.name, snapshot(backend), CHAIN, TrotterEvolution, "chebyshev", 4 * 10**6)
    devices = {
        "all flaws, with a backend": flawed(INCOHERENT | COHERENT, known=True),
        "incoherent noise, no backend": flawed(INCOHERENT, known=False),
        "coherent flaws, no backend": flawed(COHERENT, known=False),
    }
    for name, device in devices.items():
        measure(name, device, CHAIN, TrotterEvolution, "chebyshev", 4 * 10**6)
        for method in ("chebyshev", "fit"):
            measure(name, device, PAIR, thermal, method, 10**6)


if __name__ == "__main__":
    main()
