"""The execution spans of a job reach the record, and stay in it."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from qiskit.primitives import PrimitiveResult
from qiskit_ibm_runtime.execution_span import DoubleSliceSpan, ExecutionSpans
from qiskit_ibm_runtime.fake_provider import FakeBelemV2

from qiskit_hamlearn import Record
from qiskit_hamlearn.execution.spans import spans_of
from qiskit_hamlearn.simulators.twin.chunks import Part, Span, Timing
from tests.execution.mock_service import connect
from tests.execution.service.helpers import Steady, start, stop_after

NOON = datetime(2026, 3, 1, 12, tzinfo=timezone.utc)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


@pytest.mark.parametrize("strided", [False, True])
def test_spans_come_through_the_client_and_survive_a_stop_a_store_and_a_table(serve, tmp_path, strided):
    mock = serve(FakeBelemV2(), Steady())
    mock.chunk_size, mock.strided = 4, strided
    backend, store = connect(mock.url), tmp_path / "store"
    stop_after(mock, 1, backend, store)
    record = start(backend, store).result()[0].record
    settings = record.settings
    sweep = (settings.times == settings.times.max()) & (settings.jobs == 0)
    starts = settings.spans[sweep, 0]
    assert len(set(starts)) > 1 and (np.diff(starts) < 0).any() == strided
    assert np.ptp(settings.spans, axis=1).min() > 0

    saved = Record.load(store)
    saved.to_table(tmp_path / "run.csv")
    for path in (store / "run.npz", store / "jobs" / "0.npz"):
        path.unlink()
    fetched_again = start(backend, store).result()[0].record
    for other in (saved, Record.load(tmp_path / "run.csv"), fetched_again):
        np.testing.assert_array_equal(other.settings.spans, settings.spans)


def test_the_deprecated_samplers_spans_are_read():
    first = DoubleSliceSpan(at(0), at(1), {0: ((3, 10), slice(0, 2), slice(0, 10))})
    second = DoubleSliceSpan(at(2), at(4), {0: ((3, 10), slice(2, 3), slice(0, 5))})
    third = DoubleSliceSpan(at(5), at(6), {0: ((3, 10), slice(2, 3), slice(5, 10))})
    metadata = {"execution": {"execution_spans": ExecutionSpans([first, second, third])}}
    spans = spans_of(PrimitiveResult([], metadata), [3])
    np.testing.assert_array_equal(spans - NOON.timestamp(), [[0, 1], [0, 1], [2, 6]])


@pytest.mark.parametrize("part", [Part(0, 2), Part(0, 4), Part(1, 3)])
def test_spans_that_do_not_fit_the_job_are_dropped_with_a_word(part, caplog):
    result = PrimitiveResult([], {"executor": Timing([Span(at(0), at(1), [part])])})
    assert spans_of(result, [3]) is None and "without them" in caplog.text
