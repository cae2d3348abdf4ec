"""Whole devices from 40,000 shots on their rough twins, and a chain of six in a dense simulator.

Each figure is the median over the seeds. The time of the analysis is that of the processor.
"""

import argparse
import logging
import time

import numpy as np
from qiskit_ibm_runtime.fake_provider import FakeBoston, FakeBrisbane, FakeFez, FakeMiami

from qiskit_hamlearn import DeviceTwin, HamiltonianLearner, IdleEvolution, analyze, models
from qiskit_hamlearn.cli.backends import twin_truth
from tests.idle_oracle import DenseDevice, rough_chain

from .rows import row

SHOTS = 40_000
DEVICES = {"boston": FakeBoston, "brisbane": FakeBrisbane, "fez": FakeFez, "miami": FakeMiami}
CHAINS = {
    "heron-chain": (FakeBoston, {}),
    "eagle-chain": (FakeBrisbane, {"zz": (-90e3, -30e3), "reset_error": 0.01}),
}
COLUMNS = {
    "ZZ error, Hz": ".0f",
    "detuning error, Hz": ".0f",
    "ZZ pull": ".2f",
    "Z pull": ".2f",
    "qubits marked, %": ".1f",
    "warnings": ".0f",
    "analysis, s": ".1f",
    "QPU, s": ".1f",
}


def learn_idle(backend, shots, *, seed, sampler=None, qubits=None):
    """Return the result, the plan and the sampler, which by default is the rough twin."""
    sampler = sampler or DeviceTwin(backend, seed=seed, rough=True)
    pub = IdleEvolution(backend, qubits), models.idle(backend, qubits)
    learner = HamiltonianLearner(sampler, seed=seed)
    return learner.run([pub], shots=shots).result()[0], learner.plan(pub, shots=shots), sampler


def on_twin(name, seed):
    result, plan, twin = learn_idle(DEVICES[name](), SHOTS, seed=seed)
    return result, plan, list(twin_truth(twin, result.model, range(result.model.num_qubits)).values())


def on_chain(name, seed):
    kind, sizes = CHAINS[name]
    backend = kind()
    flaws = rough_chain(backend, seed, **sizes)
    device = DenseDevice(flaws, backend.dt, [1, seed])
    result, plan, _ = learn_idle(backend, SHOTS, seed=seed, sampler=device, qubits=range(6))
    return result, plan, [flaws.coefficient(support) for support in result.model.supports]


def figures(result, plan, true, *, timed):
    """Return one run's `COLUMNS`. A pull is the rms of the errors over their error bars."""
    errors, data = result.data.coeffs - true, result.data
    zz = np.array([len(support) == 2 for support in result.model.supports])
    squares, seconds = (errors / data.stds) ** 2, np.nan
    if timed:
        start = time.process_time()
        analyze(result.record)
        seconds = time.process_time() - start
    return [
        np.median(np.abs(errors[zz])) * 2 / np.pi,
        np.median(np.abs(errors[~zz])) / np.pi,
        np.sqrt(squares[zz].mean()),
        np.sqrt(squares[~zz].mean()),
        100 * len(data.marked_qubits) / np.count_nonzero(~zz),
        len(result.warnings),
        seconds,
        plan.qpu_seconds,
    ]


def line(label, values):
    cells = (f"{name} {value:{form}}" for (name, form), value in zip(COLUMNS.items(), values, strict=True))
    return f"{label:22}{'; '.join(cells)}"


def main(argv=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*DEVICES, *CHAINS])
    parser.add_argument("--seeds", type=int, nargs="+", default=range(201, 206))
    args = parser.parse_args(argv)
    logging.getLogger("qiskit_hamlearn").setLevel(logging.ERROR)
    for name in args.names:
        rows = []
        for seed in args.seeds:
            run = on_twin if name in DEVICES else on_chain
            rows.append(figures(*run(name, seed), timed=not rows))
            print(line(f"{name}, seed {seed}", rows[-1]), flush=True)
        medians = zip(COLUMNS.items(), np.nanmedian(rows, axis=0), strict=True)
        cells = {heading: format(value, form) for (heading, form), value in medians if heading != "warnings"}
        warned = np.count_nonzero(np.array(rows)[:, list(COLUMNS).index("warnings")])
        row("device", {"device": name} | cells | {"runs that warn": f"{warned} of {len(rows)}"})


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
