"""Results with known values, so that no fit stands between a report and what it must show."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from qiskit_ibm_runtime.fake_provider import FakeSherbrooke
from scipy.sparse import csr_array

from qiskit_hamlearn import LearningResult, Record, models
from qiskit_hamlearn.experiment.estimate import Estimate
from qiskit_hamlearn.experiment.process import Process
from qiskit_hamlearn.experiment.settings import Settings


def _result(model, coeffs, stds, *, record=None, unit="", layout=None, predict=None, **more):
    ones = np.ones((1, model.num_qubits))
    settings = Settings([1.0], ones, ones, ones, [100], [-1])
    record = record or Record(settings, means=np.zeros(1), process=Process(unit=unit), layout=layout)
    coeffs, stds = np.array(coeffs, dtype=float), np.array(stds, dtype=float)
    covariance = csr_array(more.pop("covariance", np.diag(stds**2)))
    if predict is not None:
        more["predictions"] = SimpleNamespace(curve=predict)
    return LearningResult(Estimate(coeffs, stds, covariance, 0 * coeffs, **more), record, model, "fit")


@pytest.fixture
def make_result():
    return _result


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="session")
def backend():
    return FakeSherbrooke()


@pytest.fixture
def idle(backend):
    """Qubits 83, 81, 82 and the dead 84. The terms are Z83, Z81, Z82, Z81 Z82 and Z82 Z83."""
    layout = (83, 81, 82, 84)
    stds = np.array([100, 100, 100, 100, math.inf])
    covariance = np.diag(stds**2)
    covariance[1, 3] = covariance[3, 1] = -8750
    return _result(
        models.idle(backend, layout),
        [2e4, 9e4, 5e4, -1e5, 0],
        stds,
        unit="s",
        layout=layout,
        covariance=covariance,
        rates=np.array([4e3, 1e4, 10, 3e3, 5e3, 1e3]),
        rate_stds=np.full(6, 100.0),
        readout=np.array([[0.01, 0.03]] * 4),
        readout_stds=np.full((4, 2), 0.002),
        reduced_chi2=1.1,
        p_value=0.3,
        qubit_chi2=np.array([1.0, 1.7, 0.9, np.nan]),
    )
