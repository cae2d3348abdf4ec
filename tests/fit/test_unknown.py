"""The search for unknown terms, against dense matrix exponentials."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from benchmarks.rounds import chain_with_extras
from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    GibbsStates,
    HamiltonianLearner,
    LayerEvolution,
    Model,
    Record,
    TrotterEvolution,
    analyze,
    models,
    thermal_states,
)
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.fit.discovery.mean_field import responses
from qiskit_hamlearn.fit.discovery.screen import _blocks, _Dual, _factors
from qiskit_hamlearn.model.candidates import Candidates
from tests.execution.helpers import random_settings
from tests.oracles import exact_black_box, exact_record, product_state, random_hamiltonian, rotate

HIDDEN = SparsePauliOp(["IIZY", "XIIZ", "IYII", "IIIX", "ZIII"], [0.7, -0.15, 0.5, -0.9, 0.3])


def recorded(hamiltonian, model, shots, seed=0):
    readout = np.full((model.num_qubits, 2), 0.015)
    return exact_record(
        plan_fit(Request(model, shots=shots, seed=seed)), hamiltonian, seed=seed, readout=readout
    )


def check(result, hamiltonian):
    true = {label: value.real for label, value in hamiltonian.to_list()}
    assert set(result.model.terms) == set(true)
    assert (
        np.abs(result.data.coeffs - [true[term] for term in result.model.terms]) < 4.5 * result.data.stds
    ).all()


def codes(result):
    return {finding.code for finding in result.findings}


def table(hamiltonian, preparations, bases, times, shots=2000):
    rng, rows = np.random.default_rng(0), []
    for prep, basis, time in product(preparations, bases, times):
        state = Statevector.from_label(prep).evolve(expm(-1j * time * hamiltonian.to_matrix()))
        mean = state.expectation_value(SparsePauliOp(basis)).real
        value = 2 * rng.binomial(shots, np.clip((1 + mean) / 2, 0, 1)) / shots - 1
        rows.append({"prep": prep, "observable": basis, "time": time, "mean": value, "shots": shots})
    return rows


@given(st.integers(1, 5), st.integers(1, 4), st.booleans(), st.integers(0, 99))
def test_the_matrix_products_score_every_candidate_once(width, weight, on_graph, seed):
    rng = np.random.default_rng(seed)
    edges = tuple((a, b) for a in range(width) for b in range(a + 1, width) if rng.random() < 0.6)
    candidates = Candidates(width, min(weight, width), 1.0, edges if on_graph else None)
    dual = _Dual(*rng.normal(size=(2, 7, 3 * width)))
    scored = [
        (_factors(columns(at)), score)
        for own in candidates.weights
        for columns, scores, _ in _blocks(dual, dual, candidates, own)
        for at, score in enumerate(scores)
    ]
    assert sorted(term for term, _ in scored) == sorted(candidates) and len(scored) == candidates.total
    for term, score in scored[:: 1 + len(scored) // 20]:
        columns = [3 * qubit + letter - 1 for qubit, letter in term]
        expected = sum(
            dual.slope[:, c] * dual.value[:, [o for o in columns if o != c]].prod(axis=1) for c in columns
        )
        assert term in candidates and score == pytest.approx(expected.sum())


def test_the_mean_field_gives_a_new_terms_derivative_at_short_times():
    settings, model = random_settings(4, [0.02], 1, each=400), Model(HIDDEN, bound=1)
    bloch, response = responses(model, HIDDEN.coeffs.real, settings)

    def readings(size):
        unitary = expm(-0.02j * (HIDDEN + SparsePauliOp("YIXZ", size)).to_matrix())
        rows = zip(settings.axes, settings.signs, settings.bases, strict=True)
        states = (rotate(unitary @ product_state(axes, signs), bases) for axes, signs, bases in rows)
        return np.array([np.abs(state) ** 2 @ (-1) ** (np.arange(16) >> 1) for state in states])

    exact = (readings(1e-4) - readings(-1e-4)) / 2e-4
    assert np.abs(exact).max() > 0.035
    np.testing.assert_allclose(response[:, 1, 0] * bloch[:, 0, 2] * bloch[:, 3, 1], exact, atol=0.002)


def test_terms_far_apart_and_on_three_qubits_are_found_from_nothing(tmp_path):
    hamiltonian = chain_with_extras(8, 3)
    result = analyze(recorded(hamiltonian, models.unknown(8, bound=1, weight=3), 150_000))
    check(result, hamiltonian)
    limits = result.detection_limit
    assert result.warnings == [] and list(limits) == [1, 2, 3] and limits[1] < limits[2] < limits[3] < 0.1
    result.record.save(tmp_path / "run.npz")
    assert analyze(Record.load(tmp_path / "run.npz")).model.terms == result.model.terms


def test_false_terms_are_rare_and_terms_at_the_limit_are_found():
    model = models.unknown(4, bound=1)
    limit = analyze(recorded(HIDDEN, model, 20_000)).detection_limit[2]
    hamiltonian, false, found = HIDDEN + SparsePauliOp("IXYI", limit), 0, 0
    for seed in range(1, 13):
        terms = set(analyze(recorded(hamiltonian, model, 20_000, seed)).model.terms)
        false += bool(terms - set(hamiltonian.paulis.to_labels()))
        found += "IXYI" in terms
    assert false <= 2 and found >= 10 and limit < 0.12


def test_known_terms_stay_first_though_they_are_zero():
    known = Model(["IIXX", "IIYY", "IIZY"], bound=1, shared=[("IIXX", "IIYY")])
    result = analyze(recorded(HIDDEN, models.unknown(4, bound=1, known=known), 40_000))
    assert result.model.terms[:3] == known.terms and result.model.shared == known.shared
    check(result, HIDDEN + SparsePauliOp(["IIXX", "IIYY"], [0, 0]))


def test_a_graph_limits_the_search_and_a_term_off_it_is_named():
    result = analyze(recorded(HIDDEN, models.unknown([(0, 1), (1, 2), (2, 3)], bound=1), 60_000))
    assert "XIIZ" not in result.model.terms and result.missing_terms == ["XIIZ"]
    check(result.refit(), HIDDEN)


def test_nothing_found_is_said():
    result = analyze(recorded(SparsePauliOp("ZZZ", 0.0), models.unknown(3, bound=1), 10_000))
    assert "no_terms_found" in codes(result) and result.model.num_terms == 1


def test_rounds_find_the_scale_and_confirm_the_terms():
    learner = HamiltonianLearner(AerMPSSampler(seed=1, readout_error=0.015), adaptive=True, seed=1)
    result = learner.run([(exact_black_box(HIDDEN), models.unknown(4, bound=50))], shots=40_000).result()[0]
    check(result, HIDDEN)
    assert result.warnings == [] and result.record.shots <= 40_000
    assert "confirm 5 of" in next(each.message for each in result.findings if each.code == "terms_confirmed")


def test_two_runs_are_searched_together():
    model = models.unknown(4, bound=1)
    both = analyze([recorded(HIDDEN, model, 10_000, seed) for seed in (1, 2)])
    check(both, HIDDEN)
    assert both.detection_limit[2] < 0.8 * analyze(both.record.parts[0]).detection_limit[2]


def test_under_noisy_gates():
    hamiltonian = SparsePauliOp(["IZZ", "XYI", "IIX", "YII"], [0.7, -0.4, 0.5, -0.8])
    learner = HamiltonianLearner(DeviceTwin(FakeManilaV2(), seed=1), seed=1)
    result = learner.run(
        [(TrotterEvolution(hamiltonian), models.unknown(3, bound=1))], shots=60_000
    ).result()[0]
    check(result, hamiltonian)


@pytest.mark.parametrize("first", [0.1, 2.0])
def test_a_table_names_the_terms_that_it_cannot_see(first):
    hamiltonian = SparsePauliOp(["ZX", "IX", "IY"], [0.6, -0.3, 0.2])
    rows = table(hamiltonian, ["00", "10"], ["IX", "IY", "IZ"], first + 0.4 * np.arange(14))
    result = analyze(rows, models.unknown(2, bound=1))
    check(result, hamiltonian)
    unseen = next(each for each in result.findings if each.code == "terms_unseen")
    assert unseen.warning and "ZI" in unseen.message and result.detection_limit[1] == np.inf


def test_a_poor_first_model_is_completed():
    hamiltonian = random_hamiltonian(models.xyz(5), 2) + SparsePauliOp("XIYIZ", 0.3)
    poor = Model([term for term in models.xyz(5).terms if term.count("I") == 4], bound=1)
    result = analyze(replace(recorded(hamiltonian, models.unknown(5, bound=1), 200_000), model=poor))
    large = {label for label, value in hamiltonian.to_list() if abs(value) > 0.08}
    assert large <= {*poor.terms, *result.missing_terms} <= set(hamiltonian.paulis.to_labels())
    assert result.refit().data.reduced_chi2 < 1.1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: models.unknown(80, bound=1, weight=4), "130,354,?.* candidate terms, but the limit"),
        (lambda: models.unknown(5000, bound=1, weight=30), "candidate terms, but the limit"),
        (lambda: models.unknown(6, bound=1, weight=5), "weight of 4"),
        (lambda: models.unknown([(0, q) for q in range(1, 400)], bound=1, weight=4), "over 1,000,000"),
        (lambda: models.unknown(3, bound=1, weight=0), "whole number"),
        (lambda: models.unknown(3, bound=-1), "positive"),
        (lambda: models.unknown(3, bound=1, known=models.tfim(2)), "has 2 qubits"),
    ],
)
def test_bad_searches_are_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_slopes_and_gibbs_states_refuse_unknown_terms():
    model = models.unknown(4, bound=1)
    with pytest.raises(ValueError, match="only with method='fit'"):
        HamiltonianLearner(AerMPSSampler(), method="chebyshev").run([(TrotterEvolution(HIDDEN), model)])
    with pytest.raises(ValueError, match="For Gibbs states, give the terms"):
        HamiltonianLearner(AerMPSSampler()).run([(GibbsStates(thermal_states(HIDDEN)), model)])


def test_terms_that_stood_in_for_a_wider_bound_are_dropped():
    hamiltonian = SparsePauliOp(["IZY", "XZI", "IIX", "IYI", "ZII"], [0.8, -0.5, 0.35, -0.9, 0.6])
    result = analyze(recorded(hamiltonian, models.unknown(3, bound=0.2), 30_000))
    assert "bound_widened" in codes(result)
    check(result, hamiltonian)


def test_a_few_shots_at_long_times_hide_no_term():
    hamiltonian = SparsePauliOp(["ZIZI", "IZIZ", "IZZI"], [0.1, 0.94, -0.2])
    learner = HamiltonianLearner(AerMPSSampler(seed=1), adaptive=True, control=True, seed=1)
    pub = exact_black_box(hamiltonian), models.unknown(4, bound=2)
    check(learner.run([pub], precision=0.0075).result()[0], hamiltonian)


def test_a_recorded_layers_coherent_errors_are_found_as_terms():
    layer = QuantumCircuit(2)
    layer.rzz(0.3, 0, 1)
    hamiltonian = SparsePauliOp(["ZZ", "IZ"], [0.15, 0.012])
    rows = table(hamiltonian, ["++", "0+", "+1", "r+"], ["XX", "YY", "ZY", "XZ"], [0, 1, 3, 6])
    result = analyze(rows, models.unknown(2, bound=0.2), evolution=LayerEvolution(layer))
    assert {"ZZ", "IZ"} <= set(result.model.terms) and not len(result.data.stray_names)


def test_a_hamiltonian_that_has_most_of_the_candidates_is_found():
    full = models.two_local(3)
    hamiltonian = random_hamiltonian(full, 4)
    learner = HamiltonianLearner(AerMPSSampler(seed=4), seed=4)
    pub = exact_black_box(hamiltonian), models.unknown(3, bound=1, weight=2)
    result = learner.run([pub], shots=60_000).result()[0]
    true = dict(zip(full.terms, hamiltonian.coeffs.real, strict=True))
    errors = result.data.coeffs - [true.get(term, 0.0) for term in result.model.terms]
    assert not result.warnings and np.abs(errors / result.data.stds).max() < 4


def test_rounds_keep_to_times_at_which_a_hidden_term_cannot_split_a_frequency():
    hidden = SparsePauliOp(["IZZ", "ZZI", "IIZ", "IZI", "ZII"], [-0.24, -0.011, 0.2, 0.8, -0.83])
    learner = HamiltonianLearner(AerMPSSampler(seed=1), seed=1, adaptive=True)
    result = learner.run([(TrotterEvolution(hidden), models.unknown(3, bound=1))], precision=0.05).result()[0]
    assert result.record.settings.times.max() * max(result.detection_limit.values()) < 0.6
    true = [dict(hidden.to_list()).get(term, 0).real for term in result.model.terms]
    assert (np.abs(result.data.coeffs - true) < 5 * result.data.stds).all()
