"""Plant values in a dense simulation, and recover them."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import SparsePauliOp, Statevector

from qiskit_hamlearn import Dissipator, Model, analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.design.probing import draw_settings, probing_for
from qiskit_hamlearn.experiment.options import ProtocolOptions
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.sequence import PLAIN
from qiskit_hamlearn.experiment.settings import Body
from qiskit_hamlearn.fit.solve.descent import descend
from qiskit_hamlearn.slopes.dynamics.chebyshev import plan_chebyshev
from qiskit_hamlearn.theory.effects.base import Batch
from qiskit_hamlearn.theory.effects.readout import Readout
from tests.oracles import exact_record, exact_unitary, probabilities, random_hamiltonian, sample_record

UNEVEN = Model(["IIXY", "ZIIZ", "YXZI", "IIIX", "IYII", "ZIII", "IIZI"], bound=1)


@cache
def plan_for(model, shots=30_000):
    return plan_fit(Request(model, shots=shots))


def pulls(result, hamiltonian):
    return (result.data.coeffs - hamiltonian.coeffs.real) / result.data.stds


def learn(model, hamiltonian, *, shots=30_000, **options):
    return analyze(exact_record(plan_for(model, shots), hamiltonian, **{"seed": 0, **options}))


@pytest.mark.parametrize(
    "model",
    [
        UNEVEN,
        Model(["Y"], bound=1),
        Model(["IIX", "ZII"], bound=1),
        Model(["IXX", "XXI", "IIX", "IXI"], bound=1),
        Model(["XX", "YY", "ZZ"], bound=1),
        Model(["XYZXY", "IIIZZ", "ZIIII"], bound=1),
        Model(["ZY", "IX", "XI"], bound=[4e6, 1e5, 1e6]),
        Model(["ZZ", "IX", "XI"], bound=0.1, nominal=[3.0, -2.0, 1.0]),
    ],
    ids=lambda model: "+".join(model.terms),
)
def test_coefficients_come_back(model):
    hamiltonian = random_hamiltonian(model, 1)
    result = learn(model, hamiltonian)
    assert np.abs(pulls(result, hamiltonian)).max() < 4
    assert (result.data.stds < 0.3 * model.bounds).all()
    np.testing.assert_allclose(result.data.covariance.diagonal(), result.data.stds**2)
    assert result.warnings == []


@pytest.mark.parametrize("noisy", [False, True])
def test_error_bars_cover_and_alarms_are_rare(noisy):
    model, scores, alarms = models.tfim(4), [], 0
    for seed in range(90):
        hamiltonian = random_hamiltonian(model, seed)
        readout = np.random.default_rng(seed).uniform(0.01, 0.05, (4, 2)) if noisy else None
        result = analyze(exact_record(plan_for(model), hamiltonian, seed=seed, readout=readout))
        scores.extend(pulls(result, hamiltonian))
        alarms += bool(result.warnings)
    assert 0.92 <= np.mean(np.abs(scores) < 1.96) <= 0.98
    assert alarms <= 4


def test_errors_of_preparation_and_readout_are_learned_apart():
    hamiltonian, settings = random_hamiltonian(UNEVEN, 2), plan_for(UNEVEN, 300_000).settings
    readout = np.array([[0.01, 0.06], [0.04, 0.02], [0.0, 0.1], [0.03, 0.03]])
    flipped = replace(settings, signs=settings.signs * [1, -1, 1, 1])
    right, wrong = (np.array(list(probabilities(s, exact_unitary(hamiltonian)))) for s in (settings, flipped))
    record = sample_record(settings, 0.96 * right + 0.04 * wrong, seed=2, readout=readout, model=UNEVEN)
    result = analyze(record)
    assert np.abs(pulls(result, hamiltonian)).max() < 4
    assert (np.abs(result.data.readout - readout) < 4 * result.data.readout_stds).all()
    np.testing.assert_allclose(result.data.preparation, [0, 0.04, 0, 0], atol=0.012)


def test_rates_of_a_driven_coupled_system_agree_with_qutip():
    noise = [kind(q, bound=0.3) for kind in (Dissipator.relaxation, Dissipator.dephasing) for q in range(4)]
    model = Model(models.tfim(4).terms, bound=1, dissipators=noise)
    hamiltonian, rates = random_hamiltonian(model, 3), np.array([0.05, 0.2, 0.0, 0.12, 0.25, 0.08, 0.15, 0.1])
    jumps = [
        qutip.expand_operator(np.sqrt(rate) * jump, [2] * 4, 3 - qubit)
        for jump, four in ((qutip.destroy(2), rates[:4]), (qutip.sigmaz(), rates[4:] / 2))
        for qubit, rate in enumerate(four)
    ]
    dims, settings = [[2] * 4] * 2, plan_for(model, 200_000).settings
    evolve = cache(lambda t: qutip.propagator(qutip.Qobj(hamiltonian.to_matrix(), dims), t, jumps))
    states = probabilities(settings, channel=lambda t, rho: evolve(t)(qutip.Qobj(rho, dims)).full())
    result = analyze(sample_record(settings, states, seed=3, model=model))
    assert np.abs(pulls(result, hamiltonian)).max() < 3.5
    assert (np.abs(result.data.rates - rates) < 3.5 * result.data.rate_stds).all()
    assert result.data.rate_stds.max() < 0.01
    assert result.data.rates.min() >= 0
    assert result.warnings == []


def test_shared_terms_are_one_parameter():
    model = Model(["XX", "IZ", "YY", "ZI"], bound=1, shared=[("XX", "YY")])
    hamiltonian = SparsePauliOp(list(model.terms), [-0.6, 0.3, -0.6, 0.8])
    result = learn(model, hamiltonian)
    assert np.abs(pulls(result, hamiltonian)).max() < 4
    assert result.data.coeffs[0] == result.data.coeffs[2]
    assert result.data.covariance[0, 2] == pytest.approx(result.data.stds[0] ** 2)


def test_a_chebyshev_record_is_fitted_more_precisely():
    hamiltonian = random_hamiltonian(UNEVEN, 4)
    plan = plan_chebyshev(Request(UNEVEN, shots=100_000), ProtocolOptions())
    record = exact_record(plan, hamiltonian, seed=4)
    fitted = analyze(record, method="fit")
    assert np.abs(pulls(fitted, hamiltonian)).max() < 4
    assert (fitted.data.stds < analyze(record).data.stds).all()


@pytest.mark.parametrize("left_out", ["IIYII", "IXYII", "ZIZII"])
def test_a_missing_term_is_named_and_refitted(left_out):
    model = models.tfim(5)
    hamiltonian = random_hamiltonian(model, 5) + SparsePauliOp(left_out, 0.1)
    result = learn(model, hamiltonian, shots=100_000)
    assert result.missing_terms == [left_out]
    assert any(left_out in warning for warning in result.warnings)
    refitted = result.refit()
    assert np.abs(pulls(refitted, hamiltonian)).max() < 4
    assert refitted.warnings == []


def test_a_misfit_that_no_near_term_explains_is_located():
    model = models.tfim(6)
    result = learn(model, random_hamiltonian(model, 6) + SparsePauliOp("IIIXYZ", 0.3))
    assert "does not explain" in result.warnings[0]
    assert result.data.qubit_chi2[:3].min() > result.data.qubit_chi2[5]


def test_a_coefficient_past_the_bound_is_reported():
    result = learn(models.tfim(2), SparsePauliOp(["ZZ", "IX", "XI"], [1.4, 0.3, -0.5]))
    assert result.data.coeffs[0] == pytest.approx(1.4, abs=0.05)
    assert {finding.code: finding.qubits for finding in result.findings}["bound_widened"] == (0, 1)


def test_terms_that_the_data_cannot_tell_apart_are_undetermined():
    model = Model(["IZ", "ZZ", "IX", "ZI"], bound=1)
    hamiltonian, settings = random_hamiltonian(model, 7), plan_for(model).settings
    still = settings.times == 0
    settings = replace(
        settings, axes=np.where([0, 1], 3, settings.axes), bases=np.where([0, 1], 3, settings.bases)
    )
    settings = replace(settings, signs=np.where(~still[:, None] & [False, True], 1, settings.signs))
    result = analyze(
        sample_record(settings, probabilities(settings, exact_unitary(hamiltonian)), seed=7), model
    )
    assert np.isinf(result.data.stds).tolist() == [True, True, False, True]
    assert abs(pulls(result, hamiltonian)[2]) < 4
    assert any("cannot determine IZ, ZZ, ZI" in warning for warning in result.warnings)
    assert result.physical_hamiltonian.paulis.to_labels() == ["IX"]


def test_a_dead_readout_spoils_no_neighbour():
    model = Model(["IZZ", "ZZI", "IIZ", "IZI", "ZII"], bound=1)
    hamiltonian = random_hamiltonian(model, 8)
    result = learn(model, hamiltonian, readout=[[0.01, 0.02], [0.5, 0.5], [0.02, 0.01]])
    assert np.isinf(result.data.stds).tolist() == [False, False, False, True, False]
    assert np.abs(pulls(result, hamiltonian)).max() < 4
    assert "dead on qubit 1" in result.warnings[0]


def test_times_past_the_cones_limit_are_left_out_with_a_warning(monkeypatch):
    model = models.xyz(7)
    hamiltonian = random_hamiltonian(model, 9)
    record = exact_record(plan_for(model), hamiltonian, seed=9)
    monkeypatch.setattr("qiskit_hamlearn.predictors.cones.propagation._MAX_NUMBERS", 1 << 15)
    result = analyze(record)
    assert "light cones grow too large" in result.warnings[0]
    assert np.abs(pulls(result, hamiltonian)).max() < 4
    monkeypatch.setattr("qiskit_hamlearn.predictors.cones.propagation._MAX_NUMBERS", 1)
    with pytest.raises(ValueError, match="even at the shortest time"):
        analyze(record)


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    def one_step(*args, **options):
        return descend(*args, **options | {"iterations": 1, "goal": 1e-9})

    monkeypatch.setattr("qiskit_hamlearn.fit.polish.descend", one_step)
    assert "did not converge" in learn(UNEVEN, random_hamiltonian(UNEVEN, 10)).warnings[0]


def test_a_result_predicts_new_experiments_and_travels_between_processes():
    hamiltonian = random_hamiltonian(UNEVEN, 11)
    result = pickle.loads(pickle.dumps(learn(UNEVEN, hamiltonian)))
    times = np.linspace(0, 1.5, 7)
    states = (Statevector.from_label("0r+1").evolve(exact_unitary(hamiltonian)(time)) for time in times)
    exact = [state.expectation_value(SparsePauliOp("IYXZ")).real for state in states]
    assert np.ptp(exact) > 0.3
    np.testing.assert_allclose(result.predict("IYXZ", "0r+1", times), exact, atol=0.05)
    assert "IIXY" in repr(result)
    assert "IIXY" in result._repr_html_()


def test_error_bars_hold_at_times_that_scramble_all_qubits():
    """Each Pauli string's amplitude is then under the threshold at which derivatives are first taken."""
    terms = [
        "IIIIX",
        "IIIIY",
        "IIIXY",
        "IIXZI",
        "IXIXY",
        "IYIIY",
        "IZIIX",
        "XYIII",
        "YIIII",
        "YYXII",
        "ZXIIX",
    ]
    model = Model(terms, bound=1)
    hamiltonian = SparsePauliOp(terms, np.random.default_rng(12).choice([-1.0, 1.0], len(terms)))
    batches = [
        *Readout.reveal(model, None, None),
        *(Batch(Body(PLAIN, time), 1) for time in (0.3, 1, 2.5, 7)),
    ]
    settings = draw_settings(probing_for(model), batches, [10, 44, 44, 44, 220], 500, seed=0)
    states = probabilities(settings, exact_unitary(hamiltonian))
    result = analyze(sample_record(settings, states, seed=12, model=model))
    assert np.mean(pulls(result, hamiltonian) ** 2) < 2.3
    assert result.warnings == []


@pytest.mark.parametrize("seed", range(3))
def test_a_first_time_with_no_signal_does_not_lead_the_ladder_astray(seed):
    model = models.tfim(2)
    hamiltonian = random_hamiltonian(model, seed)
    batches = [Batch(Body(PLAIN, time), 1) for time in (1e-3, 0.3, 0.9)]
    settings = draw_settings(probing_for(model), batches, [24] * 3, 100, seed=seed)
    record = sample_record(settings, probabilities(settings, exact_unitary(hamiltonian)), seed=seed)
    np.testing.assert_allclose(analyze(record, model).data.coeffs, hamiltonian.coeffs.real, atol=0.06)
