"""The store is the folder that makes a run resumable, which `HamiltonianLearner(store=...)` names.

Its format's version is 3. Each file appears whole or not at all, and none contains a pickle or a token. An
`.npz` file is a zip archive of `header.json` and NumPy arrays. Other files may share the folder.

- `store.npz` has the header that is described below. For PUB number p, it also has the arrays of the settings
  as in a saved run, under the names `p.times` and so on.
- `store.lock` is empty. A running job holds the operating system's lock on it.
- `jobs/N.json` describes job N on IBM's service. It has the `run`; the job's `id`, which is null from just
  before the submission until the service answers; the `instance` and `instance_name`; the ids of the jobs
  that this one replaces, in `spent`; and whether you were `told` that it failed.
- `jobs/N.npz` has the shots of job N. Its header has `run`, `job`, `date` and a device twin's
  `simulation_error`. Its array `bits` is indexed by circuit, shot and byte, and packed as in a saved run. Any
  `spans` give each circuit's start and stop.
- `round-N/` is round N of an adaptive run, from 2 on, as a store of its own. Its `identity` is the number of
  the `pub`. The first round is in the outer store, and the outer `run.npz` has all rounds.
- `fit.npz` records the progress of a fit that is running or was stopped, so that it can be resumed. It is
  removed when the fit ends, and you may delete it.
- `run-partial.npz` is a saved run with the shots of a run that ended with some missing, for `analyze`. It is
  removed when the run is finished.
- `run.npz` is the finished run, which `analyze(folder)` reads. With several PUBs, the files are `run-0.npz`,
  `run-1.npz` and so on.

To take a damaged job again, delete its `jobs/N.npz` and any `run.npz`. A job on IBM's service is then fetched
again at no cost.

### The header of `store.npz`

The header has `format` (`"qiskit-hamlearn store"`), `version`, the id of the `run`, and in `pubs` one object
for each PUB, with these keys:

- `identity` is what a later call must match: hashes of the model and the process; the method, options,
  budget, seed, backend and layout; and whether the run is on IBM's service. An option that it does not name
  counts as switched off.
- `imprint` identifies the circuits. In `circuits` it has a hash of the evolution for each planned time and
  sequence, and it has the evolution's `max_time`. On a device it also has a hash of the `compiled` circuits,
  a hash of the pass manager's `passes`, and the names of the two-qubit gates as `entanglers`.
- `record` is the header of the saved run.
- `plan`, `partitions`, `notes` and `sequences` are the rest of the plan.
- `limits` has the sizes of the jobs. With the settings, they determine which shots job N takes.

### Earlier versions

Version 2 has no spans. In place of `imprint` it has only `circuits`, whose hashes do not cover barriers,
labels or gates with no definition. It does not say which pass manager began the run. If you resume it with a
pass manager, the result therefore has a warning, which also says whether that pass manager would have changed
the evolution's gates.

Version 1 also has no sequences, dates or instances. Its runs resume with their own plans and jobs, and
replace a failed job at once.
"""

from __future__ import annotations

import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..records.formats.archive import atomic_write, is_ours, read_arrays, read_header, write_archive
from ..records.formats.run import RUN_FILE, read_run
from ..records.formats.versions import NewerFormat
from ..records.record import Record
from .experiment import Experiment
from .manifest import Saved, read_manifest, write_manifest
from .shots import Outcomes
from .tasks import split

_MANIFEST, _LOCK, _JOBS, _ROUND = "store.npz", "store.lock", "jobs", "round-"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    OSError,
)

# Stores whose job was cancelled in this process, and is only waiting for the sampler to return.
_closing: set[Path] = set()
_CLOSING_SECONDS = 600


@dataclass(frozen=True)
class Submission:
    """What is known of one job on IBM's service.

    Attributes:
        job_id: None if the answer to the submission never came.
        instance: The CRN of the instance that pays. Version 1 did not keep it.
        spent: The ids of earlier jobs for the same shots, which this one replaces.
        told: Whether the user has heard that the job failed.
    """

    job_id: str | None
    instance: str | None
    instance_name: str | None
    spent: tuple[str, ...] = ()
    told: bool = False


class Store:
    """A run's plans, job ids and shots. Making one only reads, and refuses a damaged folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.run_id = uuid.uuid4().hex[:12]
        self.saved: list[Saved] = []
        self._lock: FileLock | None = None
        if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
            raise ValueError(f"The store {folder} must be a folder, but a file is in its way.")
        if (folder / _MANIFEST).exists():
            with self._reading(folder / _MANIFEST):
                self.run_id, self.saved = read_manifest(folder / _MANIFEST)
        elif found := [
            *folder.glob(RUN_FILE),
            *folder.glob("run-[0-9]*.npz"),
            *folder.glob(f"{_JOBS}/*"),
            *folder.glob(f"{_ROUND}*/{_MANIFEST}"),
        ]:
            raise self.refusal(
                f"holds {found[0].relative_to(folder)}, but no {_MANIFEST} that says what it is"
            )

    @property
    def finished(self) -> bool:
        return bool(self.saved) and all(path.exists() for path in self._run_files(len(self.saved)))

    def of_round(self, number: int) -> Store:
        """Return the store of a later round, which lies within this one."""
        return Store(self.folder / f"{_ROUND}{number}")

    def refusal(self, reason: str) -> ValueError:
        return ValueError(f"The store {self.folder} {reason}. It was left untouched. Choose another folder.")

    def check_identities(self, identities: Sequence[Mapping[str, Any]]) -> None:
        """Refuse a store that was begun for other PUBs or options."""
        if self.saved and len(self.saved) != len(identities):
            raise self.refusal(f"belongs to another experiment, of {len(self.saved)} PUBs")
        for saved, identity in zip(self.saved, identities, strict=False):
            self._refuse_differences(saved.differences(identity))

    def open(self, identities: Sequence[Mapping[str, Any]], experiments: Sequence[Experiment]) -> None:
        """Check the rest, take the lock, and begin the store if it is new."""
        for saved, experiment in zip(self.saved, experiments, strict=False):
            self._refuse_differences(saved.imprint.differences(experiment))
        self._verify_files()
        for later in self.folder.glob(f"{_ROUND}*/{_MANIFEST}"):
            Store(later.parent)._verify_files()
        self._acquire()
        try:
            if not self.saved:
                if (self.folder / _MANIFEST).exists():
                    raise self.refusal("is in use by another run")
                write_manifest(self.folder / _MANIFEST, self.run_id, identities, experiments)
        except BaseException:
            self.close()
            raise

    def will_close(self) -> None:
        """Let the next run in this process wait for the lock, in place of being refused."""
        if self._lock is not None:
            _closing.add(self.folder.resolve())

    def close(self) -> None:
        lock, self._lock = self._lock, None
        if lock is not None:
            lock.release()
            _closing.discard(self.folder.resolve())

    def submission(self, job: int) -> Submission | None:
        path = self._job_file(job, "json")
        if not path.exists():
            return None
        with self._reading(path):
            state = json.loads(path.read_bytes())
            if state["run"] != self.run_id or not isinstance(state["id"], (str, type(None))):
                raise ValueError("it belongs to another run")
            spent = tuple(map(str, state.get("spent", ())))
            # Version 1 replaced any failed job, and its runs still do.
            told = bool(state.get("told", True))
            return Submission(state["id"], state.get("instance"), state.get("instance_name"), spent, told)

    def save_submission(self, job: int, submission: Submission) -> None:
        state = {
            "run": self.run_id,
            "id": submission.job_id,
            "instance": submission.instance,
            "instance_name": submission.instance_name,
            "spent": submission.spent,
            "told": submission.told,
        }
        with atomic_write(self._job_file(job, "json")) as file:
            file.write(json.dumps(state).encode())

    def outcomes(self, job: int) -> Outcomes | None:
        """Return what a finished job gave."""
        path = self._job_file(job, "npz")
        if not path.exists():
            return None
        with self._reading(path):
            header = read_header(path)
            if (header["run"], header["job"]) != (self.run_id, job):
                raise ValueError("it belongs to another job")
            arrays = read_arrays(path)
            error = float(header.get("simulation_error", 0.0))
            return Outcomes(arrays["bits"], header.get("date"), arrays.get("spans"), error)

    def save_outcomes(self, job: int, outcomes: Outcomes) -> None:
        header = {
            "run": self.run_id,
            "job": job,
            "date": outcomes.date,
            "simulation_error": outcomes.simulation_error,
        }
        write_archive(self._job_file(job, "npz"), header, {"bits": outcomes.bits, "spans": outcomes.spans})

    def save_records(self, records: Sequence[Record]) -> None:
        for record, path in zip(records, self._run_files(len(records)), strict=True):
            if not path.exists():
                record.save(path)
            if is_ours(partial := _partial(path)):
                partial.unlink()

    def save_partial_records(self, records: Sequence[Record]) -> list[Path]:
        """Save the shots of an unfinished run for `analyze`, until it finishes. Return the files."""
        paths = map(_partial, self._run_files(len(records)))
        kept = {path: record for path, record in zip(paths, records, strict=True) if record.shots}
        for path, record in kept.items():
            record.save(path)
        return list(kept)

    def _refuse_differences(self, names: Sequence[str]) -> None:
        if names:
            words = dict.fromkeys("evolution or its steps" if name == "process" else name for name in names)
            raise self.refusal(f"belongs to another experiment, which differs in: {', '.join(words)}")

    def _job_file(self, job: int, suffix: str) -> Path:
        return self.folder / _JOBS / f"{job}.{suffix}"

    def _run_files(self, count: int) -> list[Path]:
        return [self.folder / (RUN_FILE if count == 1 else f"run-{pub}.npz") for pub in range(count)]

    @contextmanager
    def _reading(self, path: Path) -> Iterator[None]:
        try:
            yield
        except NewerFormat as error:
            raise ValueError(
                f"The store {self.folder} cannot be read: {error}. It was left untouched."
            ) from error
        except _DAMAGE as error:
            name = path.relative_to(self.folder)
            raise self.refusal(f"is damaged: {name} cannot be read ({str(error).rstrip('.')})") from error

    def _verify_files(self) -> None:
        for path in sorted(self.folder.glob(f"{_JOBS}/*")):
            if path.stem.isdecimal():
                self.submission(int(path.stem)) if path.suffix == ".json" else self.outcomes(int(path.stem))
        for saved, path in zip(self.saved, self._run_files(len(self.saved)), strict=True):
            if path.exists():
                with self._reading(path):
                    record = read_run(path)
                    count = sum(len(split(pub.plan.settings, pub.limits)) for pub in self.saved)
                    if not all(self._job_file(job, "npz").exists() for job in range(count)):
                        raise ValueError("one of the jobs that it was built from is missing")
                    # In rounds, the plan is only the start of one of the record's runs.
                    axes, runs = saved.plan.settings.axes, record.parts or (record,)
                    if not any(np.array_equal(run.settings.axes[: len(axes)], axes) for run in runs):
                        raise ValueError("it holds another run")

    def _acquire(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        # The system drops this lock when its process dies, so a killed run leaves none behind.
        lock = FileLock(self.folder / _LOCK, thread_local=False)
        try:
            lock.acquire(timeout=_CLOSING_SECONDS if self.folder.resolve() in _closing else 0)
        except Timeout:
            raise self.refusal("is in use by another run") from None
        self._lock = lock


def is_store(folder: Path) -> bool:
    return os.path.isfile(folder / _MANIFEST)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.stem}-partial.npz")
