"""Signals: a swept pulse's coverage, unknown knots, the check for drift, and the recorded data."""

import sys
from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeKyiv

from qiskit_hamlearn import (
    AerMPSSampler,
    HamiltonianLearner,
    LayerEvolution,
    Model,
    Signal,
    TrotterEvolution,
    analyze,
    models,
)
from qiskit_hamlearn.fit.checks.time_dependence import time_dependence
from qiskit_hamlearn.fit.pipeline import MODEL_CHECKS, Pipeline
from tests.oracles import random_hamiltonian
from tests.signal_oracle import black_box

from .common import hidden, seconds, timed
from .recorded import data_folder, warning_codes
from .rows import coverage_cell, row

# In rad/µs, for an amplitude of 1: about the recorded cross-resonance pulse's coefficients over its
# amplitude.
SLOPES = {"IX": -15.3, "IY": -4.7, "IZ": -0.7, "ZX": 21.8, "ZY": 4.4, "ZZ": 0.5, "ZI": 30.0}
STATIC = {"ZZ": 0.2, "IZ": -0.1, "ZI": 0.3}
AMPLITUDES = [0.1, 0.15, 0.2, 0.25, 0.3]
KNOTS = np.linspace(0, 2, 5)


def learn(evolution, model, seed, shots):
    learner = HamiltonianLearner(AerMPSSampler(seed=seed, readout_error=0.02), seed=seed)
    return learner.run([(evolution, model)], shots=shots).result()[0]


def swept_pulse(first, runs=100):
    drive = Signal("amplitude", Model(list(SLOPES), bound=50), values=AMPLITUDES)
    model, pulls, warned = Model(list(STATIC), bound=1, signals=[drive]), [], 0
    for seed in range(first, first + runs):
        true = np.array(list(SLOPES.values())) * np.random.default_rng(seed).uniform(0.7, 1.3, len(SLOPES))
        box = black_box(SparsePauliOp.from_list(STATIC.items()), amplitude=SparsePauliOp(list(SLOPES), true))
        own = (result := learn(box, model, seed, 50_000)).signals["amplitude"]
        pulls += list((own.coeffs - true) / own.stds)
        warned += bool(result.warnings)
    found = f"The coverage is {coverage_cell(pulls)}, and {warned} of {runs} runs warn."
    row("signals", {"case": "cross resonance at five amplitudes, 50,000 shots", "result": found})


def unknown_knots(first, runs=1):
    for width in (6, 40):
        chain = models.tfim(width, bound=1)
        for seed in range(first, first + runs):
            true = np.random.default_rng(seed).uniform(-1, 1, (len(KNOTS), chain.num_terms))
            hats = {
                f"hat{k}": (SparsePauliOp(chain.terms, true[k]), (KNOTS, hat))
                for k, hat in enumerate(np.eye(len(KNOTS)))
            }
            evolution = TrotterEvolution(SparsePauliOp(chain.terms, 0 * true[0]), signals=hats)
            result = learn(evolution, models.time_dependent(chain, knots=KNOTS), seed, 10**6)
            values, stds = result.coeffs_at(KNOTS)
            rms = np.sqrt(np.mean((values - true) ** 2))
            found = f"The rms error is {rms:.3f}, and the coverage {coverage_cell((values - true) / stds)}."
            row("signals", {"case": f"Ising chain of {width} with five knots, 10⁶ shots", "result": found})


def named(result):
    return " ".join(each.message for each in result.findings if each.code == "time_dependence")


def drifts(first, runs=50):
    """The drift is five times the error with which two knots measure it in a constant run."""
    for name, model in (
        ("Ising chain of 4", models.tfim(4, bound=1)),
        ("XYZ on 2 qubits", models.xyz(2, bound=1)),
    ):
        accused = found = 0
        sizes = []
        for seed in range(first, first + runs):
            constant, term = random_hamiltonian(model, seed), seed % model.num_terms
            steady = learn(black_box(constant), model, seed, 100_000)
            accused += bool(named(steady))
            end, label = steady.record.settings.times.max(), model.terms[term]
            sloped = analyze(
                steady.record, models.time_dependent(model, knots=[0, end], terms=[label])
            )._whole
            change = 5 * np.sqrt([1, -1] @ sloped.covariance.toarray()[-2:, -2:] @ [1, -1])
            ramp = SparsePauliOp(label), ([0, end], [-change / 2, change / 2])
            found += f"{label} drifts" in named(learn(black_box(constant, [ramp]), model, seed, 100_000))
            sizes.append(change / steady.data.stds[term])
        text = (
            f"It is named in {found} of {runs} runs, and falsely in {accused} of {runs} constant ones. "
            f"The drift is {np.median(sizes):.0f} standard errors of the constant coefficient."
        )
        row("signals", {"case": f"one coefficient drifts, {name}", "result": text})


def price_of_the_check(first):
    """Time the fit of a constant Hamiltonian with the check for drift, and without."""
    for model in (models.tfim(4, bound=1), models.xyz(8, bound=1), models.tfim(80, bound=1)):
        learner, pub, _ = hidden(model, first, noisy=True)
        record, pipeline = learner.run([pub], shots=100_000).result()[0].record, Pipeline(model)
        without = replace(
            pipeline, model_checks=[each for each in MODEL_CHECKS if each is not time_dependence]
        )
        print(
            f"{model}: the check makes the fit "
            f"{seconds(pipeline.fit, record) / seconds(without.fit, record):.2f} times as long"
        )


def kicked_ising():
    edges = sorted({tuple(sorted(edge)) for edge in FakeKyiv().coupling_map.get_edges()})
    layer = QuantumCircuit(127)
    layer.rx(Parameter("kick"), range(127))
    for edge in edges:
        layer.rzz(-np.pi / 2, *edge)
    return models.layer(layer, noise_weight=0), {"evolution": LayerEvolution(layer), "readout": 0}


def recorded(first):
    if not (folder := data_folder()):
        return
    chevron = Model(["X", "Z"], bound=0.2, signals=[Signal("flux", Model(["Z"], bound=15))])
    fits = [
        (
            f"aquila_{name}.csv",
            models.rydberg(6.1 * np.arange(atoms), c6=5.42e6, bound=5, driven=True),
            {"waveforms": folder / f"aquila_{name}.waveforms.csv"},
        )
        for name, atoms in (("floquet", 1), ("chain", 11))
    ]
    settling = models.time_dependent(chevron, knots=[0, 5, 10, 20, 40, 97], terms=["Z"])
    fits += [
        ("cz_chevron.csv", chevron, {}),
        ("cz_chevron.csv", settling, {}),
        ("kicked_ising.csv.gz", *kicked_ising()),
    ]
    for name, model, keywords in fits:
        result, time = timed(analyze, folder / name, model, **keywords)
        print(f"\n{name}, {time:.0f} s:\n{result}", flush=True)
        gains = (
            f"{key}: {own.parameters[0]:.4f} ± {own.parameter_stds[0]:.4f}"
            for key, own in result.signals.items()
        )
        row(
            "signals_recorded",
            {
                "data": name.split(".")[0] + (", with knots" if model is settling else ""),
                "each signal's gain": "; ".join(gains),
                "χ²/dof": f"{result.data.reduced_chi2:.2f}",
                "warnings": warning_codes(result),
            },
        )


PARTS = {part.__name__: part for part in (swept_pulse, unknown_knots, drifts, price_of_the_check, recorded)}


def main(names=PARTS, first=0):
    for name in names:
        PARTS[name](first)


if __name__ == "__main__":
    main(sys.argv[2:] or PARTS, int(sys.argv[1]) if sys.argv[1:] else 0)
