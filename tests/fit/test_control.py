"""Plans under control, and their fit on dense simulations that break the model."""

import networkx as nx
import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Dissipator, Model, analyze, models
from qiskit_hamlearn.design.planner import plan_fit
from qiskit_hamlearn.experiment.control import under_control
from qiskit_hamlearn.experiment.plan import Request
from tests.control_oracle import System, sampled
from tests.oracles import random_hamiltonian

MODEL = models.tfim(3)
HIDDEN = random_hamiltonian(MODEL, 4)
DECAY = [(np.array([[0, 1], [0, 0]]), qubit, 0.02) for qubit in range(3)]


@pytest.fixture(scope="module")
def plan():
    return plan_fit(Request(MODEL, shots=5000, control=True, time_limit=250))


def scores(result):
    return np.abs(result.data.coeffs[:5] - HIDDEN.coeffs.real) / result.data.stds[:5]


def test_flawed_pulses_and_preparation_give_no_bias(plan):
    result = analyze(sampled(plan, System(HIDDEN, over_rotation=0.04, preparation=0.02), 1))
    assert plan.shots <= 5000
    assert 240 < plan.times.max() <= 250
    assert result.data.stds.max() < 3e-4
    assert scores(result).max() < 3.5
    np.testing.assert_allclose(result.data.pulse_angles, 0.04, atol=0.015)
    assert not result.warnings


def test_error_bars_from_few_shots_are_as_wide_as_the_scatter():
    few = plan_fit(Request(MODEL, shots=2000, control=True))
    system = System(HIDDEN, over_rotation=0.03, preparation=0.01)
    pulls = np.array([scores(analyze(sampled(few, system, seed))) for seed in range(12)])
    assert 0.75 < np.sqrt(np.mean(pulls**2)) < 1.25
    assert np.mean(pulls < 1.96) > 0.85


def test_a_missing_term_stops_the_schedule_and_is_named(plan):
    result = analyze(sampled(plan, System(HIDDEN + SparsePauliOp("IXX", 0.05)), 2))
    assert list(result.missing_terms) == ["IXX"]
    assert scores(result).max() < 3.5
    mended = result.refit()
    assert mended.data.coeffs[-1] == pytest.approx(0.05, abs=1e-3)
    assert scores(mended).max() < 3.5


def test_a_jump_between_depths_is_flagged_and_not_reported_as_a_value(plan):
    before, after = System(HIDDEN), System(HIDDEN + SparsePauliOp("IXI", 0.022))
    result = analyze(sampled(plan, lambda row: after if plan.settings.times[row] > 40 else before, 3))
    assert any("slipped" in warning for warning in result.warnings)
    assert scores(result).max() < 3.5


@pytest.mark.parametrize("turns", [1, 2])
def test_a_jump_by_whole_turns_of_the_longest_time_is_flagged(plan, turns):
    top = plan.times.max()
    before, after = System(HIDDEN), System(HIDDEN + SparsePauliOp("IXI", (turns * np.pi + 0.3) / top))
    jumped = plan.settings.times > 1.1 * top / 2**turns
    result = analyze(sampled(plan, lambda row: after if jumped[row] else before, 6))
    assert any("slipped" in warning for warning in result.warnings)
    assert scores(result).max() < 3.5


@pytest.mark.parametrize("term", ["IYY", "YYI", "ZIZ", "YIZ", "XIY", "IZI", "XIX"])
@pytest.mark.parametrize("size", [0.05, -0.13, 0.25])
def test_a_missing_term_shifts_no_value_beyond_its_errors(plan, term, size):
    data = analyze(sampled(plan, System(HIDDEN + SparsePauliOp(term, size)), 7)).data
    assert (np.abs(data.coeffs - HIDDEN.coeffs.real) < 5 * np.hypot(data.stds, data.bias)).all()


def test_a_strong_term_that_the_cycles_remove_is_named(plan):
    result = analyze(sampled(plan, System(HIDDEN + SparsePauliOp("IYY", 0.4)), 7))
    assert "IYY" in result.missing_terms
    assert (
        np.abs(result.data.coeffs - HIDDEN.coeffs.real) < 4 * np.hypot(result.data.stds, result.data.bias)
    ).all()


def test_a_truth_far_past_the_bound_ends_in_a_warning():
    few = plan_fit(Request(MODEL, shots=2000, control=True))
    for factor in (3, 10):
        assert analyze(sampled(few, System(factor * HIDDEN), factor)).warnings


def test_short_first_depths_wait_for_the_plain_circuits_and_raise_no_alarm():
    model = models.xyz(3)
    few = plan_fit(Request(model, shots=8000, control=True))
    results = [analyze(sampled(few, System(random_hamiltonian(model, seed)), seed)) for seed in range(4)]
    assert sum(bool(result.warnings) for result in results) <= 1
    assert max(result.data.stds.max() for result in results) < few.expected_error


def test_a_plan_too_large_for_the_safest_cycles_keeps_its_time_and_says_so():
    short, long = (
        plan_fit(Request(models.tfim(8), shots=5000, control=True, time_limit=limit)) for limit in (50, 400)
    )
    assert len(short.notes) == 1
    assert long.times.max() > 390
    assert "do not cancel all possible couplings" in long.notes[1]


def test_a_beat_between_two_probes_is_flagged_though_it_vanishes_at_the_long_times(plan):
    result = analyze(sampled(plan, System(HIDDEN + SparsePauliOp("XIX", 4 * np.pi / plan.times.max())), 8))
    assert any("slipped" in warning for warning in result.warnings)
    assert scores(result).max() < 3.5


def test_a_coupling_between_two_probes_is_named(plan):
    result = analyze(sampled(plan, System(HIDDEN + SparsePauliOp("ZIZ", -0.15)), 9))
    assert list(result.missing_terms) == ["ZIZ"]
    mended = result.refit()
    assert abs(mended.data.coeffs[-1] + 0.15) < 3.5 * mended.data.stds[-1] < 0.03
    assert not any("slipped" in warning or "sign" in warning for warning in mended.warnings)


def test_a_sign_that_the_cycles_cannot_see_is_called_out(plan):
    records = (sampled(plan, System(HIDDEN + SparsePauliOp("ZIZ", 0.02)), seed) for seed in range(10, 14))
    results = [analyze(record, MODEL.with_terms(["ZIZ"])) for record in records]
    assert all(abs(abs(result.data.coeffs[-1]) - 0.02) < 4 * result.data.stds[-1] for result in results)
    significant = [result for result in results if abs(result.data.coeffs[-1]) > 4 * result.data.stds[-1]]
    assert significant
    assert all("sign of ZIZ is uncertain" in " ".join(result.warnings) for result in significant)


def test_decay_is_fitted_where_the_model_names_it_and_else_called_out(plan):
    assert "signal_lost" in {each.code for each in analyze(sampled(plan, System(HIDDEN, DECAY), 4)).findings}
    model = Model(MODEL.terms, bound=1, dissipators=[Dissipator.relaxation(q, bound=0.06) for q in range(3)])
    own = plan_fit(Request(model, shots=10_000, control=True, time_limit=1000))
    result = analyze(sampled(own, System(HIDDEN, DECAY), 5))
    assert own.times.max() < 100
    assert result.data.stds.max() < 0.003
    assert scores(result).max() < 3.5
    np.testing.assert_allclose(result.data.rates, 0.02, atol=0.006)


def test_ten_times_the_precision_takes_about_ten_times_the_time():
    coarse, fine = (plan_fit(Request(MODEL, precision=p, control=True)) for p in (0.01, 0.001))
    assert fine.expected_error < 0.001 < coarse.expected_error < 0.01
    assert 5 < fine.total_time / coarse.total_time < 25


def test_a_precision_past_the_longest_time_takes_shots():
    plan = plan_fit(Request(MODEL, precision=0.0005, control=True, time_limit=20))
    assert plan.times.max() <= 20
    assert 0.0001 < plan.expected_error < 0.0005


def test_plain_circuits_whose_cones_are_too_large_get_shorter_and_the_cycles_stay():
    lattice = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
    plan = plan_fit(Request(models.xyz(lattice), shots=10_000, control=True))
    assert under_control(plan.settings).any()
    assert plan.expected_error < 0.003


def test_where_cycles_cannot_help_the_plan_says_so():
    for request in (
        Request(MODEL, shots=20_000, control=True, time_limit=0.5),
        Request(Model(["ZZ", "IZ"], bound=1), shots=5000, control=True, time_limit=100),
    ):
        plan = plan_fit(request)
        assert not under_control(plan.settings).any()
        assert plan.times.max() <= request.time_limit
        assert "No control gates" in plan.notes[-1]
    with pytest.raises(ValueError, match="too few"):
        plan_fit(Request(MODEL, shots=200, control=True))
