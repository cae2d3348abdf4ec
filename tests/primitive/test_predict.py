"""Predictions and their error bars, against QuTiP."""

import pickle
from functools import cache

import numpy as np
import pytest
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from scipy.linalg import expm

from qiskit_hamlearn import Model, analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from tests.kinds import HAMILTONIAN, KINDS, exact_means, table_rows
from tests.oracles import exact_record, random_hamiltonian

MODEL = Model(["IXY", "ZZI", "IIZ", "XII", "IYI"], bound=1)
TIMES = np.array([0.4, 1.5, 4.0])


@cache
def plan(model=MODEL):
    return plan_fit(Request(model, shots=20_000))


@cache
def learned(seed):
    hamiltonian = random_hamiltonian(MODEL, seed)
    return analyze(exact_record(plan(), hamiltonian, seed=seed, readout=[(0.03, 0.06)] * 3)), hamiltonian


def test_intervals_cover():
    pulls = {True: [], False: []}
    for seed in range(40):
        result, hamiltonian = learned(seed)
        labels = ["IIX", "IZI", "YII"]
        for label, exact in zip(labels, exact_means(hamiltonian, "r+l", labels, TIMES), strict=True):
            for readout, truth in ((False, exact), (True, 0.91 * exact + 0.03)):
                means, stds = result.predict(label, "r+l", TIMES, std=True, readout=readout)
                pulls[readout] += [*(means - truth) / stds]
    for own in pulls.values():
        assert 0.9 < np.mean(np.abs(own) < 1.96) < 0.99


def test_labels_names_and_operators_agree():
    result, _ = learned(0)
    by_label = result.predict("ZIX", "0+1", TIMES, std=True)
    np.testing.assert_array_equal(result.predict("X0 Z2", "0+1", TIMES, std=True), by_label)
    means, stds = result.predict(SparsePauliOp(["ZIX", "III"], [-2, 0.5]), "0+1", TIMES, std=True)
    np.testing.assert_allclose(means, 0.5 - 2 * by_label[0])
    np.testing.assert_allclose(stds, 2 * by_label[1])
    # The terms' errors are correlated, and cancel in the energy, which the learned dynamics conserve.
    energy, errors = result.predict(result.hamiltonian, "0+1", TIMES, std=True, readout=False)
    assert np.ptp(energy) < 1e-3
    assert errors.max() < 3 * result.data.stds.max()


def test_the_errors_hold_decay_that_the_fit_added():
    hamiltonian = SparsePauliOp("Z", 0.8)
    result = analyze(
        table_rows(hamiltonian, ["+", "1"], ["X", "Y", "Z"], seed=0, decay=0.1), Model(["Z"], bound=2)
    )
    (mean,), (std,) = result.predict("Z", "1", [6.0], std=True, readout=False)
    assert 1e-3 < std < 0.03
    assert mean == pytest.approx(1 - 2 * np.exp(-0.6), abs=4 * std)


def test_what_the_data_leave_open_has_a_wide_error():
    rows = table_rows(SparsePauliOp(["IZ", "ZZ"], [0.7, -0.3]), ["0+"], ["IX", "IY"], seed=0)
    result = analyze(rows, Model(["IZ", "ZZ"], bound=2))
    assert result.predict("IX", "0+", TIMES, std=True)[1].max() < 0.02
    assert result.predict("IX", "1+", TIMES, std=True)[1].min() > 0.5


def test_a_gibbs_state():
    result, _ = KINDS["gibbs"](1)
    state = expm(-0.7 * HAMILTONIAN.to_matrix())
    exact = np.trace(state @ SparsePauliOp("ZY").to_matrix()).real / np.trace(state).real
    mean, std = result.predict("ZY", "", 0.7, std=True, readout=False)
    assert mean == pytest.approx(exact, abs=4 * std)
    assert std < 0.03


@pytest.mark.parametrize("kind", ["control", "noisy_gates", "layer_noise", "idle", "pulse"])
def test_every_kind_of_result_has_errors_after_pickling(kind):
    result = pickle.loads(pickle.dumps(KINDS[kind](1)[0]))
    width, time = result.model.num_qubits, np.unique(result.record.settings.times)[3]
    (mean,), (std,) = result.predict("Y0", "+" * width, [time], std=True)
    assert abs(mean) <= 1
    assert 0 < std < 0.1


def test_a_long_chain():
    short, hamiltonian = models.tfim(8), random_hamiltonian(models.tfim(8), 0)
    result = analyze(exact_record(plan(short), hamiltonian, seed=0))
    means, stds = result.predict("Z3 Z4", "0" * 8, TIMES[:2], std=True, readout=False)
    exact = exact_means(hamiltonian, "0" * 8, ["IIIZZIII"], TIMES[:2])[0]
    assert (np.abs(means - exact) < 4 * stds).all()
    assert stds.max() < 0.03


@pytest.mark.parametrize(
    ("observable", "cause"),
    [
        ("ZZ", "observable must have 3 of"),
        ("Z5", "5"),
        (SparsePauliOp("ZZ"), "spans 2 qubits"),
        (SparsePauliOp("ZZZ", 1j), "Hermitian"),
        (SparsePauliOp(["ZZZ"], np.array([Parameter("a")])), "parameters"),
        (3, "SparsePauliOp"),
    ],
)
def test_bad_observables_are_refused(observable, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        learned(0)[0].predict(observable, "000", TIMES)


def test_a_prediction_that_rests_on_an_undetermined_term_has_a_wide_error_bar():
    model, hamiltonian = Model(["IZ", "ZI"], bound=2), SparsePauliOp(["IZ", "ZI"], [0.7, -0.3])
    result = analyze(table_rows(hamiltonian, ["0+"], ["IX", "IY"], seed=0), model)
    assert result.predict("X1", "++", 2.0, std=True, readout=False)[1] > 0.5
    assert result.predict("X0", "++", 2.0, std=True, readout=False)[1] < 0.02
