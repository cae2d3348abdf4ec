"""The limits on QPU time, what is billed, and statuses that only begin as final ones."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from qiskit_ibm_runtime import Batch, Sampler, Session
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn import HamiltonianLearner, IdleEvolution, models
from tests.execution.mock_service import connect
from tests.execution.service.helpers import Steady, start

pytestmark = pytest.mark.usefixtures("no_analysis")


@pytest.fixture
def mock(serve):
    return serve(FakeBelemV2(), Steady())


def plan(backend, mode=None, shots=3000):
    pub = IdleEvolution(backend, [1, 0]), models.idle(backend, [1, 0])
    return HamiltonianLearner(Sampler(mode or backend), method="chebyshev", seed=1).plan(pub, shots=shots)


def test_a_run_that_only_just_fits_is_refused(mock):
    backend = connect(mock.url)
    mock.allowance = 1.1 * plan(backend, shots=50_000).qpu_seconds
    with pytest.raises(ValueError, match="with a margin"):
        start(backend, shots=50_000)
    assert mock.jobs == []


def test_an_overrun_loses_one_small_job_and_no_time_of_the_plan(mock, tmp_path):
    backend = connect(mock.url)
    planned = plan(backend, shots=1_500_000)
    mock.allowance, mock.slowness = 1.3 * planned.qpu_seconds, 1.45
    with pytest.raises(RuntimeError, match="ran too long"):
        (job := start(backend, tmp_path, shots=1_500_000)).result()
    record = job.records()[0]
    assert 0.75 * planned.shots < record.shots < planned.shots
    assert max(job.executions for job in mock.jobs) < 0.2 * planned.shots
    assert set(planned.times) <= set(record.settings.times)


@pytest.mark.parametrize("kind", [Batch, Session])
def test_the_lifetime_of_a_mode_comes_from_the_service(mock, kind):
    backend, mock.lifetime = connect(mock.url), 20
    mode = kind(backend)
    with pytest.raises(ValueError, match=r"batch or session is 20 s\."):
        start(backend, mode=mode, shots=100_000)
    mock.lifetime = 600
    mock.sessions[0]["started_at"] = (datetime.now(timezone.utc) - timedelta(seconds=590)).isoformat()
    with pytest.raises(ValueError, match=r"is 600 s, of which \d+ s have passed"):
        start(backend, mode=mode, shots=100_000)
    assert mock.jobs == []
    notes = " ".join(plan(backend, mode).notes)
    assert "sub-job" in notes and ("wall clock" in notes) == (kind is Session)


def test_an_allowance_in_resource_units_is_told_of(mock):
    backend, mock.resource_units = connect(mock.url), 7
    assert any("7 resource units" in note for note in plan(backend).notes)
    with pytest.warns(UserWarning, match="7 resource units"):
        assert start(backend).result()[0].shots == mock.billed


def end_first_job(mock, status):
    def hook(method, path):
        if mock.jobs and mock.jobs[0].status == "Queued":
            mock.jobs[0].end(status)

    mock.after = hook


@pytest.mark.parametrize("status", ["Failed - Calibration", "Cancelled by an administrator"])
def test_a_status_that_begins_as_a_failure_is_told_and_then_replaced(mock, tmp_path, status):
    backend = connect(mock.url)
    end_first_job(mock, status)
    with pytest.raises(RuntimeError, match=f"(?i){status}"):
        start(backend, tmp_path).result(timeout=60)
    start(backend, tmp_path).result(timeout=60)
    np.testing.assert_array_equal(np.bincount(mock.bought), [2] + [1] * max(mock.bought))


def test_a_status_that_begins_as_completed_gives_its_shots(mock):
    end_first_job(mock, "Completed with warnings")
    assert start(connect(mock.url)).result(timeout=60)[0].shots == mock.billed
