"""One small run of each kind of experiment, with its true coefficients."""

from functools import cache

import numpy as np
import qutip
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    Dissipator,
    Drive,
    GibbsStates,
    HamiltonianLearner,
    IdleEvolution,
    LayerEvolution,
    Model,
    PulseEvolution,
    TransmonSampler,
    TrotterEvolution,
    analyze,
    models,
    thermal_states,
)
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler

MODEL = Model(["ZY", "IX", "XI"], bound=1)
TRUE = np.array([0.6, -0.8, 0.35])
HAMILTONIAN = SparsePauliOp(list(MODEL.terms), TRUE)


def learn(evolution, model, sampler, seed, shots=10_000, **options):
    return (
        HamiltonianLearner(sampler, seed=seed, **options).run([(evolution, model)], shots=shots).result()[0]
    )


def plain(seed):
    return learn(
        TrotterEvolution(HAMILTONIAN), MODEL, AerMPSSampler(seed=seed, readout_error=0.02), seed
    ), TRUE


def control(seed):
    sampler = AerMPSSampler(seed=seed, readout_error=0.02)
    return learn(TrotterEvolution(HAMILTONIAN), MODEL, sampler, seed, control=True, max_time=30), TRUE


def noisy_gates(seed):
    backend = FakeManilaV2()
    sampler = NoisySampler(backend, seed=seed)
    return learn(TrotterEvolution(HAMILTONIAN), MODEL, sampler, seed, backend=backend), TRUE


def gibbs(seed):
    return learn(GibbsStates(thermal_states(HAMILTONIAN)), MODEL, AerMPSSampler(seed=seed), seed), TRUE


def layer_noise(seed):
    intended, real = QuantumCircuit(2), QuantumCircuit(2)
    intended.cz(0, 1)
    real.cz(0, 1)
    real.rzz(0.02, 0, 1)
    model = models.layer(intended, noise_weight=2)
    true = model.nominal + 0.01 * (np.array(model.terms) == "ZZ")
    return learn(LayerEvolution(real, max_repeats=16), model, AerMPSSampler(seed=seed), seed), true


def idle(seed):
    backend, qubits = FakeManilaV2(), [1, 2]
    pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
    return learn(*pub, DeviceTwin(backend, seed=seed), seed), None


def pulse(seed):
    sampler = TransmonSampler([5e9], seed=seed)
    evolution = PulseEvolution(Drive(0, 0.02), dt=0.5e-9)
    return learn(evolution, Model(["X", "Y", "Z"], bound=2e7), sampler, seed), None


def ramsey_table(seed):
    model = Model(["Z"], bound=2, dissipators=[Dissipator.relaxation(0, bound=0.5)])
    rows = table_rows(SparsePauliOp("Z", 0.8), ["+", "1"], ["X", "Y", "Z"], seed=seed, decay=0.1)
    return analyze(rows, model, time_unit="us"), np.array([0.8])


def exact_means(hamiltonian, prep, labels, times, *, decay=0.0):
    """Return QuTiP's means by label and time. `decay` is each qubit's rate of relaxation."""
    width = hamiltonian.num_qubits

    def operator(paulis):
        return qutip.Qobj(paulis.to_matrix())

    lowering = SparsePauliOp(["X", "Y"], np.sqrt(decay) * np.array([0.5, 0.5j]))
    jumps = [operator(lowering.apply_layout([qubit], width)) for qubit in range(width) if decay]
    state = qutip.Qobj(Statevector.from_label(prep).data)
    observables = [operator(SparsePauliOp(label)) for label in labels]
    solved = qutip.mesolve(operator(hamiltonian), state, [0, *times], jumps, e_ops=observables)
    return np.real(solved.expect)[:, 1:]


def table_rows(hamiltonian, preps, labels, *, seed, decay=0.0, times=None, shots=2000, unit=1.0):
    """Return a table of means with shot noise. Its times are multiplied by `unit`."""
    rng, times = np.random.default_rng(seed), np.linspace(0.25, 8, 20) if times is None else times
    return [
        {
            "time": time * unit,
            "prep": prep,
            "observable": label,
            "expectation": 2 * rng.binomial(shots, (1 + mean.clip(-1, 1)) / 2) / shots - 1,
            "shots": shots,
        }
        for prep in preps
        for label, means in zip(
            labels, exact_means(hamiltonian, prep, labels, times, decay=decay), strict=True
        )
        for time, mean in zip(times, means, strict=True)
    ]


KINDS = {
    kind.__name__: cache(kind)
    for kind in (plain, control, noisy_gates, gibbs, layer_noise, idle, pulse, ramsey_table)
}
"""Each gives a result and the true coefficients, where they are known, for a seed."""
