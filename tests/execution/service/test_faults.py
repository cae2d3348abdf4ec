"""What can go wrong with a job, met by the real client on the mock. Each test counts what was bought."""

import re
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import Batch, Sampler
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn import IdleEvolution, Model, Record, TrotterEvolution, models
from qiskit_hamlearn.execution import prices
from qiskit_hamlearn.execution.compiling import Device
from qiskit_hamlearn.execution.experiment import prepare
from qiskit_hamlearn.execution.service import connection, jobs
from qiskit_hamlearn.execution.tasks import split
from qiskit_hamlearn.experiment.sequence import Rotation, Segment, Sequence
from tests.execution.helpers import plan_of, random_settings
from tests.execution.mock_service import HANG, INSTANCE, OTHER_INSTANCE, TOO_LONG, connect
from tests.execution.service.helpers import SUBMIT, Steady, answers, start, stop_after

ONCE = [0, 1, 2]
TROTTER = TrotterEvolution(SparsePauliOp(["ZZ", "IX"], [0.5, 0.3])), Model(["ZZ", "IX"], bound=1)


@pytest.fixture
def mock(serve, monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.primitive.learner.analyze", lambda record, **_: record)
    return serve(FakeBelemV2(), Steady())


def failure(job):
    with pytest.raises(RuntimeError) as caught:
        job.result()
    return " ".join([str(caught.value), *getattr(caught.value, "__notes__", ())])


@pytest.mark.parametrize(("hook", "code"), [("before", 429), ("before", 503), ("after", 503), ("after", 429)])
def test_a_busy_service_is_asked_again_unless_it_took_the_job(mock, hook, code):
    setattr(mock, hook, busy := answers(SUBMIT, code, None, code, code if hook == "before" else None))
    assert start(connect(mock.url)).result()[0].shots == mock.billed
    assert mock.bought == ONCE and code not in busy.left


@pytest.mark.parametrize("code", [429, 503])
def test_an_outage_is_not_taken_for_a_missing_backend(mock, code):
    backend = connect(mock.url)
    mock.before = outage = answers(("GET", "/backends"), code, None, None, None, code, code)
    assert start(backend).result()[0].shots == mock.billed and mock.bought == ONCE and not outage.left


def test_submissions_slow_down_to_what_the_service_takes(mock, monkeypatch):
    rests = []
    monkeypatch.setattr(connection.Connection, "rest", lambda self, seconds: rests.append(seconds))
    mock.before, mock.retry_after = answers(SUBMIT, 429), 7
    start(connect(mock.url)).result()
    assert (
        rests[:2] == [0, 7] and 0 < rests[2] == 2 * rests[3] <= jobs.SPACING_SECONDS and mock.bought == ONCE
    )


def test_a_service_that_stays_busy_strands_nothing(mock, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "PATIENCE_SECONDS", 0)
    mock.before = answers(SUBMIT, None, 429)
    backend = connect(mock.url)
    with pytest.raises(Exception, match="429"):
        start(backend, tmp_path).result()
    assert mock.bought == [0] and (tmp_path / "jobs/0.npz").exists()
    assert start(backend, tmp_path).result()[0].shots == mock.billed and mock.bought == ONCE


@pytest.mark.parametrize("how", ["expired", "private", "empty", "deleted"])
def test_a_lost_result_is_named_and_bought_again_only_on_request(mock, tmp_path, how):
    backend, options = connect(mock.url), {"environment": {"private": how == "private"}}
    stop_after(mock, 3, backend, tmp_path, options=options)
    if how == "private":
        backend.service.job("1").result()
    elif how == "empty":
        mock.after = lambda method, path: 204 if path == "/jobs/1/results" else None
    elif how == "deleted":
        mock.jobs[1].instance = None
    else:
        mock.jobs[1].expired = True
    lost, kept = mock.jobs[1].executions, mock.billed - mock.jobs[1].executions
    for _ in range(2):
        message = failure(start(backend, tmp_path, options=options))
        assert (
            f"The {lost:,} shots of job 1 are lost" in message and "'skip'" in message and "'buy'" in message
        )
    assert "run-partial.npz" in message and Record.load(tmp_path / "run-partial.npz").shots == kept
    rest = start(backend, tmp_path, options=options, missing="skip").result()[0]
    assert rest.shots == kept and "job 1 are lost" in rest.notes[-1] and mock.bought == ONCE
    whole = start(backend, tmp_path, options=options, missing="buy").result()[0]
    assert whole.shots == kept + lost and mock.bought == [*ONCE, 1] and whole.notes == ()
    assert [path.name for path in tmp_path.glob("run*")] == ["run.npz"]


def test_a_record_keeps_its_device_and_the_end_of_its_last_job(mock, tmp_path):
    backend = connect(mock.url)
    records = [start(backend, tmp_path).result()[0] for _ in range(2)]
    for record in (*records, Record.load(tmp_path)):
        assert (record.device, record.date) == (backend.name, "2026-03-01T12:00:02+00:00")


def test_skipping_needs_a_run_that_has_begun(mock, tmp_path):
    for missing, message in (("skip", "has begun"), (True, "must be")):
        with pytest.raises(ValueError, match=message):
            start(connect(mock.url), tmp_path, missing=missing)
    assert mock.jobs == [] and list(tmp_path.iterdir()) == []


def break_device(mock, part):
    if part == "qubit":
        flag = {"name": "operational", "value": 0, "unit": "", "date": mock.properties["last_update_date"]}
        mock.properties["qubits"][1].append(flag)
        # The client cannot drop a faulty qubit from a gate that this snapshot's configuration does not list.
        mock.properties["gates"] = [gate for gate in mock.properties["gates"] if gate["gate"] != "reset"]
        return
    for gate in mock.properties["gates"]:
        if len(gate["qubits"]) == 2:
            gate["parameters"][0]["value"] = 1


@pytest.mark.parametrize(
    ("part", "idle", "submitted"),
    [("qubit", True, 3), ("qubit", True, 2), ("qubit", False, 2), ("edge", False, 2)],
)
def test_paid_jobs_are_collected_from_a_device_that_has_broken(mock, tmp_path, part, idle, submitted):
    backend = connect(mock.url)
    model = models.idle(backend, [1, 0])
    stop_after(mock, submitted, backend, tmp_path, pub=None if idle else TROTTER)
    break_device(mock, part)
    backend = connect(mock.url)
    pub = (IdleEvolution(backend, [1, 0]), model) if idle else TROTTER
    job = start(backend, tmp_path, pub=pub)
    if submitted == 2:
        assert re.search(r"shots were not submitted.*can no longer run.*'skip'", failure(job))
        job = start(backend, tmp_path, pub=pub, missing="skip")
    assert job.result()[0].shots == mock.billed and mock.bought == ONCE[:submitted]


@pytest.mark.parametrize("limit", ["max_execution_time", "allowance", "batch"])
def test_a_plan_that_would_be_cut_short_is_refused_with_the_shots_that_fit(mock, tmp_path, limit):
    backend = connect(mock.url)
    given = {"options": {"max_execution_time": 5}} if limit == "max_execution_time" else {}
    if limit == "allowance":
        mock.allowance, mock.consumed = 600, 585
    if limit == "batch":
        given = {"mode": Batch(backend, max_time=15)}
    words = {"max_execution_time": "max_execution_time is 5 s", "allowance": "15 s left", "batch": "is 15 s"}
    with pytest.raises(ValueError, match=words[limit]) as caught:
        start(backend, tmp_path, shots=100_000, **given)
    assert mock.jobs == [] and list(tmp_path.iterdir()) == []
    shots = int(re.search(r"shots=(\d+) would fit", str(caught.value))[1])
    assert 5_000 < start(backend, tmp_path, shots=shots, **given).result()[0].shots == mock.billed


def test_a_resumed_run_collects_with_no_time_left_and_buys_nothing(mock, tmp_path):
    backend = connect(mock.url)
    stop_after(mock, 2, backend, tmp_path)
    mock.allowance = 5
    assert re.search(r"not submitted.*the instance test has 0 s left", failure(start(backend, tmp_path)))
    assert len(list(tmp_path.glob("jobs/*.npz"))) == 2 and mock.bought == [0, 1]


@pytest.mark.parametrize(
    ("reason", "way"),
    [(TOO_LONG, "Raise the sampler's max_execution_time"), ({"reason": "Maintenance began."}, "Run again")],
)
def test_the_services_reason_for_cancelling_is_told_before_anything_is_bought_again(
    mock, tmp_path, reason, way
):
    backend = connect(mock.url)
    stop_after(mock, 3, backend, tmp_path)
    mock.jobs[2].end("Cancelled", reason)
    message = failure(start(backend, tmp_path))
    assert re.search(f"Job 2 returned none.*{reason['reason']} {way}", message) and mock.bought == ONCE
    assert start(backend, tmp_path).result()[0].shots == mock.billed and mock.bought == [*ONCE, 2]


@pytest.mark.parametrize("code", [409, 500])
def test_a_cancellation_that_fails_names_the_jobs_that_still_run(mock, code):
    mock.paused = True
    job = start(connect(mock.url))
    mock.before = lambda method, path: code if path == "/jobs/1/cancel" else None
    with pytest.raises(RuntimeError, match="did not cancel the jobs 1, which"):
        job.cancel()
    with pytest.raises(CancelledError) as caught:
        job.result()
    assert "jobs 1, which" in caught.value.__notes__[0]
    assert [job.status for job in mock.jobs] == ["Cancelled", "Queued", "Cancelled"]
    mock.before = lambda method, path: None
    assert job.cancel() and not job.cancel() and mock.billed == 0 and mock.bought == ONCE


def test_a_run_that_the_user_cancelled_starts_again(mock, tmp_path):
    backend, mock.paused = connect(mock.url), True
    assert start(backend, tmp_path).cancel()
    for job in mock.jobs:
        job.reason = {"reason": "Cancelled by the user."}
    mock.paused = False
    assert start(backend, tmp_path).result()[0].shots == mock.billed and mock.bought == 2 * ONCE


def test_a_store_is_refused_under_another_instance(mock, tmp_path):
    stop_after(mock, 1, connect(mock.url), tmp_path)
    other = connect(mock.url, OTHER_INSTANCE)
    for missing in (None, "buy"):
        with pytest.raises(ValueError, match=f"instance test, but .* second-lab.*{INSTANCE}"):
            start(other, tmp_path, missing=missing)
    shots = start(connect(mock.url), tmp_path).result()[0].shots
    assert start(other, tmp_path).result()[0].shots == shots == mock.billed and mock.bought == ONCE


def test_a_run_with_no_open_job_may_move_to_another_instance(mock, tmp_path):
    mock.fail = {1}
    failure(start(connect(mock.url), tmp_path))
    other = connect(mock.url, OTHER_INSTANCE)
    with pytest.raises(ValueError, match="missing='buy' to pay for the rest with second-lab"):
        start(other, tmp_path)
    start(other, tmp_path, missing="buy").result()
    assert mock.bought == [*ONCE, 1] and mock.jobs[-1].instance == OTHER_INSTANCE


def test_jobs_are_sought_under_the_instance_that_pays(mock, tmp_path):
    """It is the service's first, whichever one the backend came from or is active."""
    service = connect(mock.url).service
    backend = service.backend(mock.configuration["backend_name"], instance=OTHER_INSTANCE)
    mock.after = answers(SUBMIT, 401)
    stop_after(mock, 1, backend, tmp_path)
    backend.service.jobs(instance=OTHER_INSTANCE)
    assert start(backend, tmp_path).result()[0].shots == mock.billed and mock.bought == ONCE


@pytest.mark.parametrize(
    ("hook", "request_"),
    [
        ("before", SUBMIT),
        ("after", SUBMIT),
        ("before", ("GET", "/instances/usage")),
        ("before", ("GET", "/jobs/0")),
        ("after", ("GET", "/jobs/1/results")),
    ],
)
def test_a_connection_that_hangs_is_given_up(mock, monkeypatch, hook, request_):
    backend = connect(mock.url)
    monkeypatch.setattr(connection, "READ_SECONDS", 0.5)
    monkeypatch.setattr(connection, "SUBMIT_SECONDS", 0.5)
    setattr(mock, hook, hang := answers(request_, HANG))
    assert start(backend).result(timeout=30)[0].shots == mock.billed
    assert mock.bought == ONCE and not hang.left


def test_the_users_own_requests_keep_the_clients_habits(mock):
    backend = connect(mock.url)
    start(backend).result()
    mock.before = outage = answers(("GET", "/jobs/0"), 502, 502)
    assert backend.service.job("0").job_id() == "0" and not outage.left


@pytest.mark.parametrize("remote", [True, False])
def test_a_repetition_delay_out_of_range_is_refused(mock, tmp_path, remote):
    backend = connect(mock.url) if remote else FakeBelemV2()
    with pytest.raises(ValueError, match=r"rep_delay is 0.001 s.*0 to 0.0005 s"):
        start(backend, tmp_path, options={"execution": {"rep_delay": 1e-3}})
    assert mock.jobs == [] and list(tmp_path.iterdir()) == []
    if remote:
        start(backend, tmp_path, options={"execution": {"rep_delay": 5e-4}}).result()
        assert {job.rep_delay for job in mock.jobs} == {5e-4}


def test_a_job_with_too_many_instructions_is_split(mock, tmp_path, monkeypatch):
    backend = connect(mock.url)
    whole = start(backend, pub=TROTTER).result()[0]
    mock.max_instructions = max(job.instructions() for job in mock.jobs) - 1
    assert "not valid" in failure(start(backend, tmp_path / "whole", pub=TROTTER))
    mock.jobs.clear()
    monkeypatch.setattr(prices, "MAX_INSTRUCTIONS", 3 * mock.max_instructions)
    stop_after(mock, 2, backend, tmp_path / "split", pub=TROTTER)
    monkeypatch.setattr(prices, "MAX_INSTRUCTIONS", 10**9)  # The store keeps its own jobs.
    record = start(backend, tmp_path / "split", pub=TROTTER).result()[0]
    assert record.shots == whole.shots == mock.billed
    assert mock.bought == list(range(len(mock.jobs))) and len(mock.jobs) > len(ONCE)


def test_deep_sequences_fit_the_real_limit_or_are_refused(mock):
    backend = connect(mock.url)

    def prepared(repeats):
        train = Sequence((Segment(1.0, (Rotation(0, 1),)),), repeats)
        settings = replace(random_settings(1, [320 * repeats * backend.dt], 1, each=3000), sequences=train)
        return prepare(
            plan_of(IdleEvolution(backend, [0]), settings), Sampler(backend), Device(backend, None, (0,))
        )

    experiment = prepared(10_000)
    sizes = np.array([len(task.rows) for task in split(experiment.plan.settings, experiment.limits)])
    # A delay and an x pulse take three instructions.
    assert sizes.sum() == 3000 and 0.5 * 26.8e6 < 3 * 10_000 * sizes.max() < 26.8e6
    with pytest.raises(ValueError, match="instructions on one qubit"):
        prepared(10**7)
    assert mock.jobs == []


def test_the_rest_of_a_run_can_be_analysed(serve, tmp_path):
    mock = serve(FakeBelemV2())
    backend, mock.fail = connect(mock.url), {1}
    assert "fridge" in failure(start(backend, tmp_path))
    result = start(backend, tmp_path, missing="skip").result()[0]
    assert result.record.shots == mock.billed - mock.jobs[1].executions and mock.bought == ONCE
    assert any("Job 1 returned none" in warning for warning in result.warnings)
