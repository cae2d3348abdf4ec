"""Drift in the error bars, in whatever order a job's circuits run."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeBoston

from benchmarks.drift import drifting_run, figures
from qiskit_hamlearn import DeviceTwin, Record, analyze
from qiskit_hamlearn.fit.ramsey.clocks import Clock
from tests.format_2.cases import FOLDER


@pytest.fixture(scope="module")
def boston():
    return FakeBoston()


def without_spans(record):
    return replace(record, settings=replace(record.settings, spans=None))


@pytest.mark.parametrize("chunk_size", [100, 10_000])
def test_tenfold_drift_on_a_few_qubits_is_in_the_error_bars(boston, monkeypatch, chunk_size):
    monkeypatch.setattr(DeviceTwin, "chunk_size", chunk_size)
    timed, true = drifting_run(boston, 14, 10, seed=11)
    untimed = analyze(without_spans(timed.record))
    for result in (timed, untimed):
        rms, _, bar, _, _ = figures(result, true)
        # The walk's mean lies about 900 Hz from its start, and shot noise alone gives about 120 Hz.
        assert 0.4 < rms < 1.9 and 400 < bar < 1800
    assert timed.data.drift_from_spans and not untimed.data.drift_from_spans
    assert any("no execution spans" in warning for warning in untimed.warnings)


def test_the_usual_drift_keeps_its_size(boston):
    result, _ = drifting_run(boston, 10, 1, seed=12)
    seconds = np.ptp(result.record.settings.spans)
    usual = 400 * np.sqrt(seconds / 90 / 3)
    assert 0.7 * usual < np.median(result.data.drift) < 2.5 * usual
    assert not result.warnings


def test_a_clock_with_a_wait_in_the_queue_has_the_covariances_of_a_random_walk():
    spans = np.array([[0.0, 2.0], [2.0, 3.0], [9.0, 10.0]])
    clock = Clock.of(spans + 1e9, in_order=True)
    walks = np.random.default_rng(1).normal(0, 0.1, (4000, 1000)).cumsum(axis=1)
    means = [walks[:, int(100 * start) : int(100 * stop)].mean(axis=1) for start, stop in spans]
    rows = np.vstack([clock.walk[clock.periods[0]], clock.end])
    np.testing.assert_allclose(rows @ rows.T, np.cov([*means, walks[:, -1]]), rtol=0.1, atol=0.15)


@pytest.mark.parametrize("name", ["idle_finished/run.npz", "idle.csv"])
def test_a_run_in_format_version_2_opens_and_keeps_its_numbers(name):
    record = Record.load(FOLDER / name)
    assert record.settings.spans is None and record.shots == len(
        np.load(FOLDER / "idle_finished/run.npz")["bits"]
    )
    result = analyze(record)
    # As the release that wrote the files gave them.
    np.testing.assert_allclose(result.data.coeffs, [115244.4, 112545.5, -89636.0], atol=100)
    # A table of that version has lost the order of its shots, so it leaves room for more drift.
    ratios = result.data.stds / [3421.9, 1980.7, 1033.0]
    assert ((ratios > 0.9) & (ratios < (1.3 if name.endswith("csv") else 1.1))).all()
    assert not result.warnings
