"""Rounds through the real client on the mock. Each test counts what was bought."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import Batch, Sampler, Session

from qiskit_hamlearn import HamiltonianLearner, Model, TrotterEvolution
from tests.execution.mock_service import connect

HIDDEN = SparsePauliOp(["ZZ", "IX"], [0.5, -0.3])
PUB = TrotterEvolution(HIDDEN), Model(["ZZ", "IX"], bound=3)


def learner(mode, store=None, **options):
    return HamiltonianLearner(Sampler(mode), adaptive=True, seed=1, store=store, **options)


def check(result, mock):
    assert result.record.shots == mock.billed and result.metadata["rounds"] >= 3
    assert (np.abs(result.data.coeffs - HIDDEN.coeffs.real) < 4.5 * result.data.stds).all()


@pytest.mark.parametrize("context", [Batch, Session])
def test_all_rounds_are_in_before_a_batch_or_session_closes(mock, context):
    with context(connect(mock.url)) as mode:
        plan = learner(mode).plan(PUB, shots=8000)
        job = learner(mode).run([PUB], shots=8000)
    check(job.result()[0], mock)
    assert {job.request["session_id"] for job in mock.jobs} == {"0"} and mock.consumed < plan.most_qpu_seconds


@pytest.mark.parametrize("jobs", [1, 3])
def test_a_run_goes_on_after_it_has_lost_the_service(mock, tmp_path, jobs):
    backend = connect(mock.url)
    mock.before = lambda method, path: 401 if len(mock.jobs) >= jobs and path.startswith("/jobs") else None
    with pytest.raises(Exception, match="401"):
        learner(backend, tmp_path).run([PUB], shots=8000).result()
    mock.before = lambda method, path: None
    check(learner(backend, tmp_path).run([PUB], shots=8000).result()[0], mock)
    assert len({job.request["tags"][-1] for job in mock.jobs}) == len(mock.jobs)


def test_a_failed_job_of_a_later_round_is_bought_again_only_by_the_next_call(mock, tmp_path):
    backend, mock.fail = connect(mock.url), {2}
    with pytest.raises(RuntimeError, match="fridge"):
        learner(backend, tmp_path).run([PUB], shots=8000).result()
    result = learner(backend, tmp_path).run([PUB], shots=8000).result()[0]
    assert result.record.shots == mock.billed - mock.jobs[2].executions


def test_an_allowance_is_held_against_all_rounds(mock):
    mock.allowance = 15
    with pytest.raises(ValueError, match="15 s left"):
        learner(connect(mock.url)).run([PUB], shots=1_000_000)
    assert not mock.jobs


def test_a_round_past_the_allowance_is_left_for_later(mock, tmp_path):
    backend, mock.allowance = connect(mock.url), 22
    stopped = learner(backend, tmp_path).run([PUB], precision=0.004).result()[0]
    assert "round_refused" in {finding.code for finding in stopped.findings if finding.warning}
    assert stopped.record.shots == mock.billed and not (tmp_path / "run.npz").exists()
    mock.allowance = None
    result = learner(backend, tmp_path).run([PUB], precision=0.004).result()[0]
    check(result, mock)
    assert result.record.shots > stopped.record.shots
