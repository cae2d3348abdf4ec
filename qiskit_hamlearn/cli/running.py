"""Taking the shots of a command, with progress on standard error."""

from __future__ import annotations

import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich import progress
from rich.console import Console

from qiskit_hamlearn import HamiltonianLearner, LearningResult, Model, Plan
from qiskit_hamlearn.progress import listening

from .errors import add_note, say
from .folder import Folder

_POLL_SECONDS = 0.2


@dataclass(frozen=True)
class Seeds:
    """Independent streams from the one `--seed`. The learner's says nothing of the truth's."""

    root: int
    truth: int
    readout: int
    sampler: int
    learner: int

    @classmethod
    def choose(cls, given: int | None, folder: Folder) -> Seeds:
        """Take the given seed, or that of the run to resume, or a new one that is short enough to type."""
        root = folder.experiment.get("seed", secrets.randbelow(10**9)) if given is None else given
        return cls(root, *(np.random.SeedSequence(root).generate_state(4, np.uint64) >> 1).tolist())


@dataclass(frozen=True, eq=False)
class Workload:
    """One PUB and its budget."""

    pub: tuple[Any, Model]
    shots: int | None
    precision: float | None
    failure_probability: float
    missing: str | None = None

    @property
    def _budget(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("shots", "precision", "failure_probability")}

    def plan(self, learner: HamiltonianLearner) -> Plan:
        with stage("Planning") as show, notes_to(lambda text: show(text, 0, 0)):
            return learner.plan(self.pub, **self._budget)

    def result(
        self, learner: HamiltonianLearner, folder: Folder, *, out: Folder | None = None
    ) -> LearningResult:
        """Take the shots that the folder still lacks, and learn from all of them.

        `out` is the folder that the user names, if the run's own lies within it.
        """
        path = (out or folder).path
        try:
            latest = ["Analysing"]
            with stage("Planning") as show, notes_to(latest.append):
                with folder.claimed():
                    job = learner.run([self.pub], **self._budget, missing=self.missing)
                latest[:] = ["Analysing"]
                while job.running():
                    done, total = job.progress()
                    show(*(("Taking shots", done, total) if done < total else (latest[-1], 0, 0)))
                    # Only `result` wakes as soon as the job ends. Its errors are raised below.
                    with suppress(Exception):
                        job.result(timeout=_POLL_SECONDS)
                return job.result()[0]
        except KeyboardInterrupt as error:
            if folder.has_store:
                add_note(error, f"The run is kept. The same command with --out {path} resumes it.")
            raise
        except RuntimeError as error:
            if folder.has_store:  # The command may have chosen the folder itself.
                add_note(error, f"To come back to this run, give --out {path}.")
            raise


def notes_to(listener: Callable[[str], None]) -> AbstractContextManager[None]:
    """Pass the library's progress to a terminal. A log gets the library's own line every few seconds."""
    return listening(listener) if sys.stderr.isatty() else nullcontext()


@contextmanager
def stage(name: str) -> Iterator[Callable[[str, int, int], None]]:
    """Show what is going on. The function yielded takes a new name, and the shots done and in all."""
    console = Console(stderr=True)
    if not console.is_interactive:
        # The first stage goes unnamed, so that a refusal is all that a log gets.
        yield _log_lines()
        return
    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}"),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        progress.TextColumn("{task.description}"),
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    ) as bar:
        waiting = bar.add_task(name, total=None, count="")
        counting = bar.add_task("", count="", visible=False)

        def draw(name: str, done: int, total: int) -> None:
            count = f"{done:,} of {total:,}"
            bar.update(waiting, description=name, visible=not total)
            bar.update(
                counting, description=name, visible=total > 0, completed=done, total=total or 1, count=count
            )

        yield draw


def _log_lines() -> Callable[[str, int, int], None]:
    """In a log file, a bar becomes one line for each stage and for each quarter of the shots."""
    seen = set()

    def show(name: str, done: int, total: int) -> None:
        if (step := (name, 4 * done // max(total, 1))) not in seen:
            seen.add(step)
            say(f"{name}: {done:,} of {total:,}" if total else name)

    return show
