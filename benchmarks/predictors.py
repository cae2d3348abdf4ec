"""The estimated and the measured seconds of one prediction with derivatives, by cones and by dense states."""

import time

import numpy as np

from qiskit_hamlearn import Dissipator, Model, models
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.settings import Settings
from qiskit_hamlearn.predictors.cones.cost import typical_values
from qiskit_hamlearn.predictors.cones.predictor import ConePredictor
from qiskit_hamlearn.predictors.dense.predictor import DensePredictor
from qiskit_hamlearn.theory.effects.base import Scene
from qiskit_hamlearn.theory.readings import Readings, supports_of
from qiskit_hamlearn.theory.theory import Theory
from qiskit_hamlearn.threads import serial_blas

TOO_LONG = 6.0  # estimated seconds


def noisy(model):
    noise = [Dissipator.dephasing(qubit, bound=0.05) for qubit in range(model.num_qubits)]
    return Model(model.terms, bound=1, dissipators=noise)


def planned(model, longest, stepped=False):
    """300 random settings at three times."""
    rng, shape, ones = np.random.default_rng(0), (300, model.num_qubits), np.ones(300)
    axes, bases = rng.integers(1, 4, (2, *shape))
    times = longest * np.resize([0.27, 0.73, 1], 300)
    stages = [{term: 1 for term in model.terms if ("X" in term) == first} for first in (True, False)]
    process = Process("product", stages, step=0.1) if stepped else Process()
    return model, process, Settings(times, axes, rng.choice([-1, 1], shape), bases, ones, ones)


def recorded(model, longest):
    """The Néel state, read in Z at 40 times."""
    along_z, ones = np.full((40, model.num_qubits), 3), np.ones(40)
    signs = np.broadcast_to((-1) ** np.arange(model.num_qubits), along_z.shape)
    return model, Process(), Settings(np.linspace(0, longest, 40), along_z, signs, along_z, ones, ones)


CASES = {
    "planned Ising 2, t=8": planned(models.tfim(2), 8),
    "planned Ising 4, t=2": planned(models.tfim(4), 2),
    "planned Ising 4, t=3, steps": planned(models.tfim(4), 3, True),
    "planned Ising 6, t=3, steps": planned(models.tfim(6), 3, True),
    "planned Ising 8, t=1": planned(models.tfim(8), 1),
    "planned Ising 8, t=3": planned(models.tfim(8), 3),
    "planned Ising 20, t=2": planned(models.tfim(20), 2),
    "planned XYZ 5, t=1.5": planned(models.xyz(5), 1.5),
    "planned XYZ 8, t=0.7": planned(models.xyz(8), 0.7),
    "planned two-local 4, t=1": planned(models.two_local(4), 1),
    "planned two-local 6, t=0.4": planned(models.two_local(6), 0.4),
    "planned noisy Ising 4, t=3, steps": planned(noisy(models.tfim(4)), 3, True),
    "planned noisy XYZ 4, t=2": planned(noisy(models.xyz(4)), 2),
    "planned noisy XYZ 5, t=1": planned(noisy(models.xyz(5)), 1),
    "recorded Ising 3, t=20": recorded(models.tfim(3), 20),
    "recorded noisy Ising 3, t=20": recorded(noisy(models.tfim(3)), 20),
    "recorded noisy XYZ 6, t=3": recorded(noisy(models.xyz(6)), 3),
    "recorded Ising 7, t=100": recorded(models.tfim(7), 100),
    "recorded Ising 11, t=3": recorded(models.tfim(11), 3),
    "recorded long-range XY 12, t=3": recorded(models.long_range_xy(12, bound=1), 3),
}


def seconds(kind, model, process, settings):
    dynamics = Theory(Scene(model, process, settings, 1.0)).dynamics
    estimate = kind.seconds(dynamics, settings, typical_values(dynamics))
    if estimate > TOO_LONG:
        return f"{estimate:9.3g}       -"
    rows = Readings.of(settings, supports_of(model)).rows
    values = typical_values(dynamics)
    free = model.parameters
    draws = np.random.default_rng(1).uniform(-1, 1, len(free))
    values[: model.num_terms] = free.matrix @ (free.bounds * draws)
    values[dynamics.preparation] = 0.005
    predictor = kind(dynamics)
    for _ in range(2 if estimate < 0.5 else 1):
        start = time.process_time()
        predictor.predict(values, rows, tolerance=0.01)
    return f"{estimate:9.3g} {time.process_time() - start:7.3g}"


def main():
    print(f"{'':36}{'cones':>17}{'dense':>17}")
    with serial_blas():
        for name, case in CASES.items():
            print(f"{name:36}{seconds(ConePredictor, *case)}{seconds(DensePredictor, *case)}", flush=True)


if __name__ == "__main__":
    main()
