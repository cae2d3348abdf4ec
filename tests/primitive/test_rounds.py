"""Learning in rounds, and adding shots to earlier ones."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_hamlearn import (
    AerMPSSampler,
    DeviceTwin,
    GibbsStates,
    HamiltonianLearner,
    IdleEvolution,
    LayerEvolution,
    Model,
    Record,
    TrotterEvolution,
    analyze,
    models,
    plots,
    thermal_states,
)
from qiskit_hamlearn.experiment.plan import largest_error
from qiskit_hamlearn.fit.data import Dataset
from qiskit_hamlearn.primitive.inputs import Budget
from qiskit_hamlearn.primitive.rounds.stopping import error_of, is_precise, limit_of, stopped
from qiskit_hamlearn.simulators.noisy.sampler import NoisySampler
from qiskit_hamlearn.theory.effects.fixed_rotations import FixedRotations
from tests.execution.helpers import Spy, fail_at
from tests.oracles import exact_black_box, random_hamiltonian
from tests.slopes.devices import DensitySampler, calibrated_backend

TERMS = ["IZY", "XZI", "IIX", "IYI", "ZII"]
HIDDEN = SparsePauliOp(TERMS, [0.8, -0.5, 0.35, -0.9, 0.6])
BOX = exact_black_box(HIDDEN)


def sampler(seed=1):
    return AerMPSSampler(seed=seed, readout_error=0.015)


def learn(bound=1.0, *, box=BOX, on=None, options=None, **amount):
    learner = HamiltonianLearner(on or sampler(), **{"seed": 2, "adaptive": True} | (options or {}))
    return learner.run([(box, Model(TERMS, bound=bound))], **amount).result()[0]


def pulls(result, true=HIDDEN.coeffs.real):
    return np.abs(result.data.coeffs - true) / np.hypot(result.data.stds, result.data.bias)


def codes(result):
    return {finding.code for finding in result.findings}


class Counting(AerMPSSampler):
    """An exact sampler that counts its shots, and calls `before` with the number of its calls so far."""

    def __init__(self, before=lambda calls: None):
        super().__init__(seed=1, readout_error=0.015)
        self.before, self.calls = before, []

    def run(self, pubs, *, shots=None):
        self.before(len(self.calls))
        self.calls.append(sum(len(values) * shots for _, values in pubs))
        return super().run(pubs, shots=shots)


@pytest.fixture(scope="module")
def one_plan():
    return learn(options={"adaptive": False}, shots=30_000)


@pytest.mark.parametrize("bound", [1, 100, 0.05, 3000, 0.004])
def test_rounds_beat_one_plan_whatever_the_bound(bound, one_plan):
    result = learn(bound, shots=30_000)
    assert result.warnings == [] and pulls(result).max() < 4.5
    assert 28_000 < result.record.shots <= 30_000 and 3 <= result.metadata["rounds"] <= 8
    assert result.data.stds.max() < one_plan.data.stds.max()
    assert 0.9 < result.model.bound < 4
    # The first round's times are for a bound up to twenty times too small.
    assert result.record.settings.times.max() < max(20, 0.2 / bound)


@pytest.mark.parametrize("bound", [100, 0.05])
def test_a_precision_takes_no_more_shots_than_with_the_right_bound(bound):
    planned = HamiltonianLearner(sampler(), seed=2).plan((BOX, Model(TERMS, bound=1)), precision=0.015)
    result = learn(bound, precision=0.015)
    assert result.warnings == [] and pulls(result).max() < 4.5
    assert 2.2 * result.data.stds.max() < 0.015 and result.record.shots < 1.2 * planned.shots


def test_max_shots_ends_the_rounds_with_a_warning():
    result = learn(options={"max_shots": 12_000}, precision=0.001)
    assert 11_000 < result.record.shots <= 12_000 and pulls(result).max() < 4.5
    assert codes(result) == {"precision_missed"} and "max_shots" in result.warnings[0]


def test_max_time_holds_in_every_round():
    assert learn(0.05, options={"max_time": 0.9}, shots=10_000).record.settings.times.max() <= 0.9


def test_a_bias_ends_the_rounds():
    result = learn(box=exact_black_box(HIDDEN + SparsePauliOp("IIZ", 0.15)), precision=0.0005)
    assert {"bias_limit", "missing_terms"} <= codes(result) and result.missing_terms == ["IIZ"]
    assert result.record.shots < 1_000_000


def test_drift_between_rounds_is_named_and_ends_them():
    hidden = [HIDDEN]
    moved = (HIDDEN + SparsePauliOp("IYI", step) for step in np.resize([0.04, -0.04], 99))

    def box(time):
        return exact_black_box(hidden[0])(time)

    class Drifting(Counting):
        def run(self, pubs, *, shots=None):
            if shots > 100:
                hidden[0] = next(moved)
            return super().run(pubs, shots=shots)

    result = learn(box=box, on=Drifting(), precision=0.0005)
    assert codes(result) & {"rounds_disagree", "runs_disagree"} and "drift_limit" in codes(result)
    assert result.record.shots < 50_000_000 and result.data.stds[3] > 0.003


@pytest.mark.parametrize("bound", [100, 0.05])
def test_control_reaches_long_times(bound):
    result = learn(bound, options={"control": True}, shots=6000)
    settings = result.record.settings
    assert result.warnings == [] and pulls(result).max() < 4.5 and result.data.stds.max() < 0.002
    assert settings.times[settings.rounds < settings.rounds.max()].max() < 5 < 25 < settings.times.max()


@pytest.mark.parametrize("bound", [100, 0.05])
def test_noisy_gates_keep_their_qubits_and_few_steps(bound):
    hidden = random_hamiltonian(models.tfim(3), 4)
    learner = HamiltonianLearner(DeviceTwin(FakeManilaV2(), seed=3), adaptive=True, seed=3)
    pub = TrotterEvolution(hidden), models.tfim(3, bound=bound)
    result = learner.run([pub], shots=30_000).result()[0]
    assert result.warnings == [] and pulls(result, hidden.coeffs.real).max() < 4.5
    assert result.data.stds.max() < 0.015
    assert max(sequence.steps or 0 for sequence in result.record.settings.sequences) <= 32


def test_an_idle_device():
    backend = FakeManilaV2()
    pub = IdleEvolution(backend, [0, 1]), models.idle(backend, [0, 1])
    one, rounds = (
        HamiltonianLearner(DeviceTwin(backend, seed=5), adaptive=adaptive, seed=1)
        .run([pub], shots=20_000)
        .result()[0]
        for adaptive in (False, True)
    )
    assert rounds.warnings == [] and rounds.metadata["rounds"] > 2
    assert (
        np.abs(rounds.data.coeffs - one.data.coeffs) < 4.5 * np.hypot(one.data.stds, rounds.data.stds)
    ).all()
    assert (rounds.data.stds < 1.6 * one.data.stds).all()


@pytest.mark.parametrize(
    ("bound", "angle", "warns"), [(0.002, 0.56, False), (5, 0.56, False), (0.05, 2.0, True)]
)
def test_a_layer_takes_any_bound_but_warns_of_a_wrong_gate(bound, angle, warns):
    intended, real = QuantumCircuit(2), QuantumCircuit(2)
    intended.rzz(0.5, 0, 1)
    real.rzz(angle, 0, 1)
    model = models.layer(intended, bound=bound, noise_weight=0)
    learner = HamiltonianLearner(sampler(), adaptive=True, seed=1)
    result = learner.run([(LayerEvolution(real), model)], shots=20_000).result()[0]
    assert bool(result.warnings) == warns
    if not warns:
        assert pulls(result, [angle / 2 * (term == "ZZ") for term in model.terms]).max() < 4.5
        assert result.data.stds.max() < 5e-4


def test_a_qubit_far_faster_than_the_rest_is_not_aliased():
    model = Model([f"{letter}{qubit}" for qubit in range(12) for letter in "XZ"], bound=1, num_qubits=12)
    coeffs = np.random.default_rng(0).uniform(-1, 1, 24)
    coeffs[6] = 14.0
    learner = HamiltonianLearner(sampler(), adaptive=True, seed=1)
    result = learner.run([(TrotterEvolution(SparsePauliOp(list(model.terms), coeffs)), model)], shots=40_000)
    assert pulls(result.result()[0], coeffs).max() < 4.5


def test_the_plan_is_the_first_round_with_the_most_that_all_may_cost():
    counting = Counting()
    learner, pub = HamiltonianLearner(counting, adaptive=True, seed=2), (BOX, Model(TERMS, bound=1))
    plan = learner.plan(pub, shots=10_000)
    assert not counting.calls and plan.shots < 1000 and plan.most_shots == 10_000
    assert plan.most_qpu_seconds > plan.qpu_seconds and "at most 10,000 shots" in repr(plan)
    settings = learner.run([pub], shots=10_000).result()[0].record.settings
    np.testing.assert_array_equal(settings[settings.rounds == 0].axes, plan.settings.axes)
    assert sum(counting.calls) == settings.shots.sum()


@pytest.mark.parametrize("calls", [0, 3, 7, 11])
def test_a_stopped_run_goes_on_and_buys_no_shot_twice(tmp_path, calls):
    whole = learn(100, on=Counting(), shots=12_000)
    broken, mended = Counting(fail_at(calls)), Counting()
    with pytest.raises(ConnectionError):
        learn(100, on=broken, options={"store": tmp_path}, shots=12_000)
    result = learn(100, on=mended, options={"store": tmp_path}, shots=12_000)
    assert sum(broken.calls) + sum(mended.calls) == result.record.shots
    assert result.metadata["rounds"] == whole.metadata["rounds"] and pulls(result).max() < 4.5
    again = learn(100, on=Counting(fail_at(0)), options={"store": tmp_path}, shots=12_000)
    np.testing.assert_allclose(again.data.coeffs, result.data.coeffs)
    np.testing.assert_allclose(analyze(tmp_path).data.coeffs, result.data.coeffs)
    with pytest.raises(ValueError, match="differs in: adaptive"):
        learn(100, options={"store": tmp_path, "adaptive": False}, shots=12_000)


def test_skip_analyses_the_rounds_so_far(tmp_path):
    counting = Counting()
    whole = learn(on=counting, shots=12_000)
    with pytest.raises(ConnectionError):
        learn(on=Counting(fail_at(len(counting.calls) - 1)), options={"store": tmp_path}, shots=12_000)
    result = learn(on=Counting(fail_at(0)), options={"store": tmp_path}, shots=12_000, missing="skip")
    assert result.record.shots < whole.record.shots and pulls(result).max() < 4.5
    assert any("planned shots were taken" in text for text in result.warnings)
    assert not (tmp_path / "run.npz").exists()


def test_a_cancelled_job_takes_no_further_round_and_keeps_its_shots():
    reached, go_on = threading.Event(), threading.Event()
    counting = Counting(lambda calls: calls == 6 and (reached.set() or go_on.wait()))
    job = HamiltonianLearner(counting, adaptive=True, seed=2).run([(BOX, Model(TERMS, bound=1))])
    assert reached.wait(60) and job.cancel()
    assert job.records()[0].shots == sum(counting.calls)
    go_on.set()
    with pytest.raises(CancelledError):
        job.result()
    assert len(counting.calls) <= 7


def test_pubs_take_their_rounds_together(tmp_path):
    small = SparsePauliOp(["Y", "Z"], [0.02, -0.01])
    pubs = [(BOX, Model(TERMS, bound=1)), (exact_black_box(small), Model(["Y", "Z"], bound=1))]
    learner = HamiltonianLearner(sampler(), adaptive=True, seed=2, store=tmp_path)
    first, second = learner.run(pubs, precision=0.01).result()
    assert max(pulls(first).max(), pulls(second, small.coeffs.real).max()) < 4.5
    assert second.record.shots < first.record.shots / 2
    again = learner.run(pubs, precision=0.01).result()
    assert [each.record.shots for each in again] == [first.record.shots, second.record.shots]


def test_a_run_in_rounds_is_saved_exported_and_plotted(tmp_path):
    result = learn(100, shots=12_000)
    result.record.save(tmp_path / "run.npz")
    result.record.to_table(tmp_path / "run.csv")
    for name in ("run.npz", "run.csv"):
        again = analyze(tmp_path / name)
        np.testing.assert_allclose(again.data.coeffs, result.data.coeffs, atol=1e-4)
        assert again.metadata["rounds"] == result.metadata["rounds"] and again.warnings == []
    shots, errors = plots.rounds(again).lines[0].get_data()
    assert shots[-1] == result.record.shots and len(shots) > 1 and (np.diff(errors) < 0).all()


@pytest.mark.parametrize("adaptive", [False, True])
def test_previous_shots_are_added_to(one_plan, adaptive, tmp_path):
    options = {"adaptive": adaptive, "store": tmp_path}
    result = learn(options=options, shots=30_000, previous=[one_plan])
    assert 58_000 < result.record.shots <= 60_000 and result.metadata["rounds"] == 2
    assert result.warnings == [] and pulls(result).max() < 4.5
    assert result.data.stds.max() < 0.68 * one_plan.data.stds.max()
    assert Record.load(tmp_path).shots == result.record.shots
    assert learn(options=options, shots=30_000, previous=one_plan.record).record.shots == result.record.shots
    with pytest.raises(ValueError, match="differs in: previous"):
        learn(options=options, shots=30_000, previous=[result])


def test_a_precision_counts_the_previous_shots(one_plan):
    spy = Spy(sampler())
    assert (
        learn(on=spy, options={"adaptive": False}, precision=0.1, previous=[one_plan]).record.shots
        == one_plan.record.shots
    )
    assert not spy.calls
    result = learn(options={"adaptive": False}, precision=0.005, previous=[one_plan])
    assert 2 < 0.005 / result.data.stds.max() < 3.5 and result.warnings == []


def test_previous_rounds_bring_their_bound():
    first = learn(0.05, shots=10_000)
    result = learn(0.05, options={"adaptive": False}, shots=10_000, previous=[first])
    assert result.warnings == [] and result.metadata["rounds"] == first.metadata["rounds"] + 1


def test_a_device_that_has_changed_since_is_named(one_plan):
    box = exact_black_box(HIDDEN + SparsePauliOp("IIX", 0.2))
    assert "runs_disagree" in codes(learn(box=box, shots=20_000, previous=[one_plan]))


def test_a_bound_far_too_large_gets_a_finding(one_plan):
    loose = learn(30, options={"adaptive": False}, shots=30_000)
    assert "bound_too_large" in codes(loose) - codes(one_plan)
    assert "adaptive=True" in next(each.message for each in loose.findings if each.code == "bound_too_large")


def test_bad_input_is_refused_before_any_shot(one_plan):
    spy, pub = Spy(), (BOX, Model(TERMS, bound=1))
    learner = HamiltonianLearner(spy, adaptive=True)
    with pytest.raises(TypeError, match="True or False"):
        HamiltonianLearner(spy, adaptive="yes")
    with pytest.raises(ValueError, match="needs method='fit'"):
        HamiltonianLearner(spy, adaptive=True, method="chebyshev")
    with pytest.raises(ValueError, match="needs method='fit'"):
        HamiltonianLearner(spy, method="chebyshev").run([pub], previous=[one_plan])
    with pytest.raises(ValueError, match="too few to learn this model in rounds"):
        learner.run([pub], shots=500)
    with pytest.raises(ValueError, match="needs an evolution in time"):
        learner.run([(GibbsStates(thermal_states(HIDDEN)), pub[1])])
    with pytest.raises(ValueError, match="Got 2 for 1"):
        learner.run([pub], previous=[one_plan, one_plan])
    with pytest.raises(TypeError, match="Got int"):
        learner.run([pub], previous=[3])
    with pytest.raises(ValueError, match="2 qubits, but the data have 3"):
        learner.run([(exact_black_box(SparsePauliOp("ZZ")), Model(["ZZ"], bound=1))], previous=[one_plan])
    assert not spy.calls


def test_shots_too_few_for_a_planned_round_go_to_a_second_look():
    pub = exact_black_box(SparsePauliOp(["ZZ", "IX"], [-0.8, -0.4])), models.unknown(2, bound=1)
    result = HamiltonianLearner(sampler(), adaptive=True, seed=1).run([pub], shots=2400).result()[0]
    assert result.warnings == [] and 2300 < result.record.shots <= 2400


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_search_under_noisy_gates_names_its_fewest_shots_before_any_is_spent(adaptive):
    learner = HamiltonianLearner(DeviceTwin(FakeManilaV2(), seed=1), adaptive=adaptive, seed=1)
    pub = TrotterEvolution(SparsePauliOp(["ZZ", "IX"], [0.6, -0.7])), models.unknown(2, bound=1)
    with pytest.raises(ValueError, match="4,000 shots are too few") as refusal:
        learner.run([pub], shots=4000)
    least = int(str(refusal.value).split()[-1].replace(",", "").rstrip("."))
    assert learner.plan(pub, shots=least).shots <= least


def flipping(time):
    """A box that has lost the signal however short the time is."""
    circuit = QuantumCircuit(3)
    circuit.rx(np.pi * bool(time), range(3))
    return circuit


@pytest.mark.parametrize(
    ("box", "wrong"), [(exact_black_box(SparsePauliOp("IIX", 0.35)), "large"), (flipping, "small")]
)
def test_a_scale_that_was_not_found_is_named(box, wrong):
    learner = HamiltonianLearner(sampler(), adaptive=True, seed=2)
    result = learner.run([(box, Model(["IIX"], bound=1e5))], shots=1500).result()[0]
    assert "scale_not_found" in codes(result) and f"far too {wrong}" in result.warnings[-1]


@pytest.mark.parametrize(("bound", "warns"), [(1e6, False), (1e11, True), (1e12, True)])
def test_a_search_for_the_scale_that_gives_up_warns_unless_later_rounds_find_it(bound, warns):
    result = learn(bound, shots=20_000)
    assert ("scale_not_found" in codes(result)) == bool(result.warnings) == warns
    assert (result.data.stds.max() > 0.1) == warns


def test_no_field_under_the_precision_is_looked_for():
    result = learn(box=exact_black_box(0 * HIDDEN), precision=0.01)
    assert result.warnings == [] and result.record.settings.times.max() < 1000
    assert np.abs(result.data.coeffs).max() < 0.01


def test_a_pub_beside_one_with_earlier_shots_is_learned_as_it_would_be_alone(one_plan):
    pubs = [(BOX, Model(TERMS, bound=bound)) for bound in (1, 30)]
    learner = HamiltonianLearner(sampler(), seed=2)
    result = learner.run(pubs, shots=5000, previous=[one_plan, None]).result()[1]
    assert codes(result) == {"bound_too_large"} and result.metadata["rounds"] == 1


def test_skip_says_so_if_there_is_no_shot_yet(tmp_path):
    with pytest.raises(ConnectionError):
        learn(on=Counting(fail_at(0)), options={"store": tmp_path}, shots=5000)
    with pytest.raises(ValueError, match="No shot has been taken"):
        learn(on=Counting(), options={"store": tmp_path}, shots=5000, missing="skip")


def test_a_refused_round_of_one_pub_leaves_the_run_unfinished(tmp_path):
    broken = [True]

    def box(time):
        if broken[0] and time > 3:
            raise ValueError("the calibration is out of date")
        return BOX(time)

    def run():
        learner = HamiltonianLearner(sampler(), adaptive=True, seed=2, store=tmp_path)
        return learner.run([(each, Model(TERMS, bound=1)) for each in (box, BOX)], shots=6000).result()

    assert "round_refused" in codes(run()[0])
    broken[0] = False
    assert all(result.warnings == [] and result.record.shots > 5700 for result in run())


def test_a_small_round_that_gains_little_is_no_floor(one_plan):
    budget, error = Budget(None, 1e-3, 0.05), error_of(one_plan)
    assert limit_of(one_plan, budget, 0.93 * one_plan.record.shots, error, error / 1.3) is None
    assert limit_of(one_plan, budget, 0.5 * one_plan.record.shots, error, error / 1.3).code == "error_floor"


def test_the_short_times_of_the_scale_are_no_references_for_fixed_rotations():
    record = learn(100, shots=10_000).record
    assert FixedRotations.status(Dataset.of(record, record.model).scene(record.model)) == "off"


def test_a_signal_that_fixed_noisy_steps_have_taken_is_not_read_as_a_large_field():
    backend, model = FakeManilaV2(), models.two_local(2, bound=50)
    pub = TrotterEvolution(random_hamiltonian(models.two_local(2), 0), steps=4), model
    learner = HamiltonianLearner(NoisySampler(backend, seed=0), backend=backend, adaptive=True, seed=0)
    assert learner.run([pub], shots=10_000).result()[0].model.bound < 1000


def on_poor_gates(error, steps, backend=None, **amount):
    noise, model = NoiseModel(), models.tfim(2)
    noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), ["cx", "cz", "rzz"])
    evolution = TrotterEvolution(SparsePauliOp(model.terms, [0.8, -0.5, 0.3]), steps=steps)
    learner = HamiltonianLearner(
        DensitySampler(noise, 1, readout=0.02), seed=1, adaptive=True, backend=backend
    )
    return learner.run([(evolution, model)], **amount).result()[0]


@pytest.mark.parametrize("amount", [{"precision": 0.02}, {"shots": 1_000_000}])
@pytest.mark.parametrize(
    ("error", "steps", "calibrated"), [(0.9, 4, True), (0.4, 10, False), (1, None, False)]
)
def test_gates_that_leave_no_signal_end_the_rounds_at_once(error, steps, calibrated, amount):
    result = on_poor_gates(error, steps, calibrated_backend(2) if calibrated else None, **amount)
    assert "no_signal" in codes(result) and "no signal" in result.warnings[-1]
    assert result.record.shots < 25_000


def test_a_loss_that_no_shorter_time_undoes_is_not_read_as_a_field():
    result = on_poor_gates(0.15, 10, shots=100_000)
    assert result.model.bound < 10 and result.data.stds.max() < 0.05
    assert pulls(result, [0.8, -0.5, 0.3]).max() < 4


def test_a_precision_that_is_narrowly_missed_is_not_said_to_be_passed(one_plan):
    budget = Budget(None, 1.02 * error_of(one_plan, 0.05), 0.05)
    message = stopped("error_floor", "of a floor", one_plan, budget).message
    assert not is_precise(one_plan, budget)
    assert float(message.split("precision of ")[1].split(",")[0]) > budget.precision


@pytest.mark.parametrize(("error", "seed"), [(0.1, 13), (0.15, 14)])
def test_rounds_are_planned_for_the_gate_errors_that_they_have_measured(error, seed):
    noise, model = NoiseModel(), models.tfim(2)
    noise.add_all_qubit_quantum_error(depolarizing_error(error, 2), ["cx", "cz", "rzz"])
    hamiltonian = random_hamiltonian(model, seed)
    learner = HamiltonianLearner(DensitySampler(noise, seed), adaptive=True, seed=seed)
    result = learner.run([(TrotterEvolution(hamiltonian, steps=10), model)], precision=0.02).result()[0]
    assert not result.warnings and np.abs(result.data.coeffs - hamiltonian.coeffs).max() < 0.02


def test_many_shots_after_few_keep_the_minimum_under_noisy_fixed_steps():
    backend, model = FakeManilaV2(), models.two_local(2)
    hamiltonian = random_hamiltonian(model, 2)
    learner = HamiltonianLearner(NoisySampler(backend, seed=2), backend=backend, adaptive=True, seed=2)
    result = learner.run([(TrotterEvolution(hamiltonian, steps=4), model)], shots=5_000_000).result()[0]
    assert not result.warnings
    assert np.abs((result.data.coeffs - hamiltonian.coeffs) / result.data.stds).max() < 4


def test_the_allowance_for_a_weakly_tested_tie_does_not_stop_the_rounds():
    terms = models.tfim(5).terms
    pub = TrotterEvolution(SparsePauliOp(terms, [0.5, -0.7, 0.3, 0.6] + [0.4] * 5))
    learner = HamiltonianLearner(sampler(), adaptive=True, seed=1)
    result = learner.run([(pub, Model(terms, bound=1, shared=[terms[4:]]))], precision=0.01).result()[0]
    assert not result.warnings and (result.data.bias[4:] > result.data.stds[4:] / 2).any()
    assert error_of(result) < largest_error(np.hypot(result.data.stds, result.data.bias))
