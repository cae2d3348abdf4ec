"""The job that `HamiltonianLearner.run` returns."""

from __future__ import annotations

import logging
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from ..execution.runner import Runner
from ..execution.service.losses import Unfinished
from ..fit.solve.journal import journal_in
from ..records.record import Record
from ..waiting import wait_for
from .result import LearningResult

if TYPE_CHECKING:
    from .rounds.campaign import Campaign

_log = logging.getLogger(__name__)


class LearningJob(BasePrimitiveJob[PrimitiveResult[LearningResult], JobStatus]):
    """The job that `HamiltonianLearner.run` returns. It takes and analyses the shots in the background.

    It has these methods:

    - `result(timeout=None)` waits, and returns a `PrimitiveResult` with one `LearningResult` for each PUB.
      After `timeout` seconds it raises `TimeoutError`, and the job goes on. For a cancelled job it raises
      `concurrent.futures.CancelledError`.
    - `progress()` returns the number of shots taken and the number planned, over all PUBs. In rounds, the
      second number grows as each round is planned.
    - `records()` returns a `Record` of the shots taken so far for each PUB, also after a failure or a
      cancellation.
    - `cancel()` cancels the sampler's jobs, including queued ones, and starts no more. It returns whether
      there was anything to cancel, and raises `RuntimeError` if IBM's service still runs some jobs.
    - `status()`, `done()`, `running()`, `cancelled()` and `in_final_state()` work as for any primitive's job.
    - `job_id()` returns the run's id. On IBM's service, each job of the run carries your own tags (at most
      six), the tag `hamlearn`, and the tag `hl-ID-N`, where N counts the jobs.

    Ctrl-C in `result()` stops a local run, while jobs on IBM's service keep their place in the queue. If a
    run without a store fails, its shots are saved in a temporary folder, which a note on the error names.
    In rounds without a store, Ctrl-C lets the current round finish and starts no other.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
        >>> pub = TrotterEvolution(SparsePauliOp("X", 0.7)), Model(["X"], bound=1)
        >>> job = HamiltonianLearner(AerMPSSampler(seed=1), seed=1).run([pub], shots=2_000)
        >>> results = job.result()
        >>> taken, planned = job.progress()
        >>> len(results), job.status().name, taken == planned
        (1, 'DONE', True)
    """

    def __init__(self, runner: Runner | Campaign, analyze: Callable[[Record], LearningResult]) -> None:
        super().__init__(runner.run_id)
        self._runner = runner
        self._status = JobStatus.RUNNING
        self._outcome: PrimitiveResult[LearningResult] | BaseException | None = None
        self._uncancelled: list[str] = []
        self._ended = threading.Event()
        self._lock = threading.Lock()
        # Whoever listens to the caller's progress hears the job's too.
        work, name = partial(copy_context().run, self._work, analyze), f"hamlearn {runner.run_id}"
        threading.Thread(target=work, name=name, daemon=True).start()

    def result(self, timeout: float | None = None) -> PrimitiveResult[LearningResult]:
        """Wait for one result for each PUB.

        Raises:
            TimeoutError: After `timeout` seconds. The job goes on.
            concurrent.futures.CancelledError: If the job was cancelled.
        """
        try:
            if not wait_for(self._ended, timeout):
                raise TimeoutError(f"The job is still running after {timeout} s.")
        except KeyboardInterrupt:
            # Jobs on the service keep their place in the queue: a store finds them again, and
            # without one this job goes on waiting for them.
            self._runner.buy_no_more()
            if self._runner.store or not self._runner.remote:
                self._stop(cancel_jobs=not self._runner.remote)
            raise
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def progress(self) -> tuple[int, int]:
        """Return the shots taken and the shots in all, over all PUBs. The analysis follows the last.

        In rounds, the second number grows as each round is planned.
        """
        return self._runner.progress()

    def records(self) -> list[Record]:
        """Return the shots taken so far for each PUB, also after a failure or a cancellation."""
        return self._runner.records()

    def status(self) -> JobStatus:
        """Return RUNNING, DONE, ERROR or CANCELLED."""
        return self._status

    def done(self) -> bool:
        """Return whether the job has succeeded."""
        return self._status is JobStatus.DONE

    def running(self) -> bool:
        """Return whether the job is taking or analysing shots."""
        return self._status is JobStatus.RUNNING

    def cancelled(self) -> bool:
        """Return whether the job was cancelled."""
        return self._status is JobStatus.CANCELLED

    def in_final_state(self) -> bool:
        """Return whether the job has ended, in any way."""
        return not self.running()

    def cancel(self) -> bool:
        """Cancel the sampler's jobs and start no more. Return whether there was anything to cancel.

        Raises:
            RuntimeError: If IBM's service did not cancel some jobs, which it names. Call again to retry.
        """
        return self._stop(cancel_jobs=True)

    def _stop(self, *, cancel_jobs: bool) -> bool:
        cancellation = CancelledError("The job was cancelled.")
        stopped = self._end(JobStatus.CANCELLED, cancellation) or bool(self._uncancelled)
        if stopped:
            self._uncancelled = self._runner.halt(cancel_jobs=cancel_jobs)
        if self._uncancelled:
            keeper = "the same call with the store" if self._runner.store else "this job's records()"
            message = (
                f"The service did not cancel the jobs {', '.join(self._uncancelled)}, which may still run "
                f"and be billed. Call cancel() again, or cancel them on IBM's site. If they do run, {keeper} "
                "gets their shots."
            )
            _add_note(cancellation, message)
            raise RuntimeError(message)
        return stopped

    def _end(self, status: JobStatus, outcome: PrimitiveResult[LearningResult] | BaseException) -> bool:
        with self._lock:
            if not self.running():
                return False
            self._outcome, self._status = outcome, status
        self._ended.set()
        return True

    def _work(self, analyze: Callable[[Record], LearningResult]) -> None:
        try:
            try:
                records = self._runner.finish()
            except Unfinished as error:
                with suppress(Exception):
                    self._offer_partial_runs(error)
                raise
            finally:
                if self._runner.store:
                    self._runner.store.close()
            with journal_in(self._runner.store.folder if self._runner.store else None):
                results = [analyze(record) for record in records if self.running()]
            self._end(JobStatus.DONE, PrimitiveResult(results, metadata={"version": 2}))
        except BaseException as error:  # result() raises it in the caller's thread
            if self.running():
                with suppress(Exception):  # A full disk must not hide the first error.
                    self._rescue(error)
            self._end(JobStatus.ERROR, error)

    def _offer_partial_runs(self, error: Unfinished) -> None:
        if self._runner.store and (paths := self._runner.store.save_partial_records(self.records())):
            _add_note(error, f"The shots so far are saved for analyze() in {', '.join(map(str, paths))}.")

    def _rescue(self, error: BaseException) -> None:
        """Say where the shots that were paid for are, after saving them if no store has."""
        done, total = self.progress()
        if (store := self._runner.store) and self._runner.all_stored:
            note = f"{done:,} of {total:,} shots are in the store {store.folder}."
            if not isinstance(error, Unfinished):
                note += " Run again with it to go on: only the missing shots are taken."
        elif done:
            folder = Path(tempfile.mkdtemp(prefix="hamlearn-"))
            paths = {
                folder / f"run-{pub}.npz": record for pub, record in enumerate(self.records()) if record.shots
            }
            for path, record in paths.items():
                record.save(path)
            names = ", ".join(map(str, paths))
            note = f"{done:,} of {total:,} shots were taken, and saved for analyze() in {names}."
        else:
            return
        _add_note(error, note)


def _add_note(error: BaseException, note: str) -> None:
    vars(error).setdefault("__notes__", []).append(note)
    if sys.version_info < (3, 11):  # Tracebacks there do not show notes.
        _log.warning(note)
