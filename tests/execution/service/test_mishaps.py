"""Kills and faults at random points of a run on the mock."""

import os
import re
import shutil
from collections import Counter

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn.execution.service import connection
from tests.execution.mock_service import FAILURE, HANG, OTHER_INSTANCE, TOO_LONG, connect
from tests.execution.service.helpers import Steady, start

RUNS = int(os.environ.get("HAMLEARN_MISHAP_RUNS", "10"))
# The chance of each at one request, until a run has had its share of them.
MISHAPS = {"kill": 0.05, 429: 0.03, 503: 0.04, HANG: 0.005, "expire": 0.05, "fail": 0.03}


class Weather:
    """Brings the mock's mishaps. A kill keeps the store as it is then, and shuts the client out."""

    def __init__(self, mock, store, rng):
        self.mock, self.store, self.rng = mock, store, rng
        self.left, self.killed, self.seen = rng.integers(4, 12), False, Counter()
        self.snapshot = store.with_name("snapshot")

    def __call__(self, method, path):
        if self.killed:
            return 401 if path.startswith("/jobs") else None
        if not self.left or not path.startswith(("/jobs", "/instances", "/backends")):
            return None
        chances = np.array(list(MISHAPS.values())) * (3 if method == "POST" else 1)
        mishap = [*MISHAPS, None][self.rng.choice(len(chances) + 1, p=[*chances, 1 - chances.sum()])]
        if mishap is None:
            return None
        self.left -= 1
        self.seen[mishap] += 1
        if mishap == "kill":
            self.killed = True
            shutil.copytree(self.store, self.snapshot) if self.store.exists() else self.snapshot.mkdir()
            return 401
        if mishap in ("expire", "fail") and (jobs := lacking(self.mock, self.store)):
            self._harm(jobs[self.rng.integers(len(jobs))], mishap)
        return None if mishap in ("expire", "fail") else mishap

    def _harm(self, job, mishap):
        if mishap == "expire":
            job.expired = True
        elif job.status == "Queued":
            ends = [("Failed", FAILURE), ("Cancelled", TOO_LONG), ("Cancelled", {"reason": "Maintenance."})]
            job.end(*ends[self.rng.integers(3)])

    def revive(self):
        shutil.rmtree(self.store, ignore_errors=True)
        self.snapshot.rename(self.store)
        self.killed = False


def lacking(mock, store):
    """Return the newest job of each part whose shots are not in the store."""
    newest = {job.part: job for job in mock.jobs}
    return [job for part, job in newest.items() if not (store / f"jobs/{part}.npz").exists()]


def see_through(mock, backends, store, weather, options):
    """Run again after each kill and each report.

    Return the record, and the jobs that the user agreed to replace.
    """
    allowed, missing = set(), None
    for _ in range(40):
        backend = backends[int(bool(mock.jobs) and missing is None and weather.rng.random() < 0.1)]
        before = len(mock.jobs)
        try:
            outcome = start(backend, store, options=options, missing=missing).result(timeout=60)[0]
        except Exception as error:
            outcome = error
        if missing == "buy":
            allowed |= {job.id for job in mock.jobs[:before]}
        if weather.killed:
            weather.revive()
        elif not isinstance(outcome, Exception):
            return outcome, allowed
        elif backend is backends[1] and isinstance(outcome, ValueError):
            assert "belong to the instance test" in str(outcome) and len(mock.jobs) == before
        else:
            named = dict(re.findall(r"[Jj]ob (\d+) (are lost|returned none)", str(outcome)))
            assert named.keys() == {job.id for job in lacking(mock, store)} != set(), outcome
            for job in lacking(mock, store):
                assert job.expired or job.status != "Completed"
                assert f"{job.executions:,} shots" in str(outcome)
            allowed |= {job for job, how in named.items() if how == "returned none"}
            if "are lost" in named.values():
                missing = ["skip", "buy"][weather.rng.integers(2)]
    pytest.fail("The run never ended.")


def test_any_run_ends_whole_or_names_its_losses_and_buys_nothing_twice_unasked(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("qiskit_hamlearn.primitive.learner.analyze", lambda record, **_: record)
    mock = serve(FakeBelemV2(), Steady())
    backends = connect(mock.url), connect(mock.url, OTHER_INSTANCE)
    undisturbed = start(backends[0]).result()[0]
    monkeypatch.setattr(connection, "READ_SECONDS", 0.5)
    monkeypatch.setattr(connection, "SUBMIT_SECONDS", 0.5)
    seen, whole = Counter(), 0
    for seed in range(RUNS):
        rng, store = np.random.default_rng(seed), tmp_path / str(seed) / "store"
        store.parent.mkdir()
        mock.jobs = []
        mock.before = mock.after = weather = Weather(mock, store, rng)
        options = {"environment": {"private": bool(rng.integers(2))}}
        record, allowed = see_through(mock, backends, store, weather, options)

        replaced = [job for job in mock.jobs if job.part in mock.bought[int(job.id) + 1 :]]
        assert {job.id for job in replaced} <= allowed, seed
        assert all(job.expired or job.status != "Completed" for job in replaced), seed
        lost = lacking(mock, store)
        assert all(any(re.search(f"[Jj]ob {job.id} ", note) for note in record.notes) for job in lost), seed
        assert record.shots == undisturbed.shots - sum(job.executions for job in lost), seed
        kept = np.flatnonzero(~np.isin(undisturbed.settings.jobs, [job.part for job in lost]))
        np.testing.assert_array_equal(record.bits, np.concatenate([undisturbed.packed(row) for row in kept]))
        seen += weather.seen
        whole += not lost
    assert seen.keys() == MISHAPS.keys() and 0 < whole < RUNS
