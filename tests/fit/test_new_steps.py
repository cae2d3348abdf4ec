"""An effect, a check, a remedy, an initialiser and a design from outside, with nothing patched."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse import csr_array, diags_array

from qiskit_hamlearn import Finding, LearningResult, Model
from qiskit_hamlearn.design.allocation import allocate
from qiskit_hamlearn.design.base import Design, Proposal, Unsuitable
from qiskit_hamlearn.design.planner import DESIGNS, plan_fit
from qiskit_hamlearn.design.probing import probing_for
from qiskit_hamlearn.design.trial import try_settings
from qiskit_hamlearn.experiment.estimate import Allowance
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.experiment.sequence import PLAIN
from qiskit_hamlearn.experiment.settings import Body
from qiskit_hamlearn.fit.pipeline import INITIALIZERS, MODEL_CHECKS, REMEDIES, Pipeline
from qiskit_hamlearn.fit.polish import polish
from qiskit_hamlearn.theory.effects.base import Batch, Distortion, Effect
from qiskit_hamlearn.theory.effects.table import EFFECTS
from qiskit_hamlearn.theory.layout import Block, Unit
from qiskit_hamlearn.theory.theory import TooCostlyError
from tests.oracles import exact_record, exact_unitary, probabilities, sample_record

MODEL = Model(["Z"], bound=1)
HAMILTONIAN = SparsePauliOp("Z", 0.4)
REQUEST = Request(MODEL, shots=4000)


class Depolarising(Effect):
    """Every mean falls as exp(−κt)."""

    @staticmethod
    def reveal(model, process, times):
        return [Batch(Body(PLAIN, 0.77 * times[-1]), share=0.1)]

    def blocks(self):
        return [Block("kappa", 1, width=1.0, lower=0.0, typical=0.15, unit=Unit.RATE)]

    def distort(self, readings, means, values):
        times = readings.rows.settings.times[readings.rows.setting]
        factor = np.exp(-values["kappa"] * times)
        by_rate = csr_array((-times * factor * means)[:, None])
        return Distortion(factor * means, csr_array(diags_array(factor)), {"kappa": by_rate})

    def findings(self, values, stds):
        return [Finding("depolarised", "The contrast fades.")] if values["kappa"] > 5 * stds["kappa"] else []


class Candidate(Depolarising):
    @staticmethod
    def status(scene):
        return "candidate"


def depolarised_record(plan, rate):
    unitary = exact_unitary(HAMILTONIAN)

    def channel(time, state):
        kept = np.exp(-rate * time)
        return kept * unitary(time) @ state @ unitary(time).conj().T + (1 - kept) * np.eye(2) / 2

    return sample_record(plan.settings, probabilities(plan.settings, channel=channel), seed=1)


def fitted(record, **tables):
    return LearningResult(Pipeline(MODEL, **tables).fit(record), record, MODEL, "fit")


def codes(result):
    return [finding.code for finding in result.findings]


def test_an_effect_is_planned_for_fitted_reported_and_predicted():
    effects = (Depolarising, *EFFECTS)
    plan = plan_fit(REQUEST, effects=effects)
    assert np.isclose(plan.times, 0.77 * plan.times[-1]).any()
    assert plan.expected_error > 2 * plan_fit(REQUEST).expected_error
    result = fitted(depolarised_record(plan, 0.1), effects=effects)
    assert result.data.kappa[0] == pytest.approx(0.1, abs=4 * result.data.kappa_stds[0])
    assert result.data.kappa_stds[0] < 0.01
    assert result.data.coeffs[0] == pytest.approx(0.4, abs=4 * result.data.stds[0])
    assert codes(result) == ["depolarised"]
    assert result.predict("X", "+", [5.0])[0] == pytest.approx(np.exp(-0.5) * np.cos(4), abs=0.05)


@pytest.mark.parametrize("rate", [0.0, 0.1])
def test_a_candidate_is_fitted_only_if_it_is_significant(rate):
    plan = plan_fit(replace(REQUEST, max_time=10))
    result = fitted(depolarised_record(plan, rate), effects=(Candidate, *EFFECTS))
    assert ("kappa" in result.data) == ("depolarised" in codes(result)) == bool(rate)


@pytest.fixture(scope="module")
def record():
    return exact_record(plan_fit(REQUEST), HAMILTONIAN, seed=1)


def test_a_check_adds_findings_and_errors(record):
    def clock(fit, fitter):
        """Allow for a clock that may be 1% off."""
        yield Allowance(variances=(0.01 * fit.coeffs) ** 2)
        yield Finding("clock", "The clock may be off.", [0], warning=False)

    plain, checked = fitted(record), fitted(record, model_checks=(*MODEL_CHECKS, clock))
    assert checked.data.stds == pytest.approx(np.hypot(plain.data.stds, 0.01 * plain.data.coeffs))
    assert (codes(checked), checked.findings[0].qubits, checked.warnings) == (["clock"], (0,), [])


@pytest.mark.parametrize("table", ["model_checks", "run_checks", "remedies"])
def test_a_step_that_costs_too_much_is_reported(record, table):
    def costly(fit, fitter):
        """Count the stars."""
        raise TooCostlyError

    (finding,) = fitted(record, **{table: (costly,)}).findings
    assert finding.code == "check_skipped"
    assert "count the stars" in finding.message


def test_a_remedy_replaces_the_fit(record):
    def early_times(fit, fitter):
        limit = fit.data.times[-3]
        return (
            fitter.start(fit.data.until(limit), MODEL)
            if fit.window.max_time > record.settings.times.max() / 2
            else None
        )

    shortened = fitted(record, remedies=(*REMEDIES, early_times))
    assert shortened.data.stds[0] > 2 * fitted(record).data.stds[0]


def test_an_initialiser_chooses_the_minimum():
    """At one time t, the coefficients θ and θ + π/t give the same data."""
    plan = plan_fit(REQUEST)
    settings = plan.settings[plan.settings.times == plan.times[-1]]
    record = sample_record(settings, probabilities(settings, exact_unitary(HAMILTONIAN)), seed=1)
    alias = 0.4 - np.pi / plan.times[-1]

    def from_yesterday(theory, data, fitter):
        start = theory.layout.start.copy()
        start[theory.coeffs] = alias
        return polish(theory, data, start, np.inf)

    result = fitted(record, initializers=(from_yesterday, *INITIALIZERS))
    assert result.data.coeffs[0] == pytest.approx(alias, abs=4 * result.data.stds[0])
    assert abs(alias - 0.4) > 20 * result.data.stds[0]


class TwoTimes(Design):
    unused = "Two times are not used"

    def __init__(self, longest):
        self.longest = longest

    def propose(self, task):
        if self.longest > task.max_time:
            raise Unsuitable("the longer passes max_time")
        probing = probing_for(task.model)
        batches = [Batch(Body(PLAIN, time), 1.0) for time in (0.5, self.longest)]
        trial = try_settings(task, allocate(task, probing, batches, task.shots))
        return Proposal(trial, probing.partitions, must_gain=0.9)


@pytest.mark.parametrize(("longest", "chosen"), [(1.0, False), (9.9, True), (20.0, False)])
def test_a_design_is_ranked_with_the_others(longest, chosen):
    class Short(type(DESIGNS[-1])):
        def propose(self, task):
            return super().propose(replace(task, max_time=3))

    plan = plan_fit(replace(REQUEST, max_time=10), designs=(TwoTimes(longest), Short()))
    assert (plan.times[-1] == longest) == chosen
    assert any(note.startswith(TwoTimes.unused) for note in plan.notes) != chosen
    assert any("passes max_time" in note for note in plan.notes) == (longest > 10)


def test_a_new_design_reaches_a_precision():
    plan = plan_fit(Request(MODEL, precision=0.002), designs=(TwoTimes(5.0),))
    result = fitted(exact_record(plan, HAMILTONIAN, seed=1))
    assert 0.001 < 1.96 * result.data.stds[0] < 0.0025
