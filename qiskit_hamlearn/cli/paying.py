"""What every command does before it spends QPU time."""

from __future__ import annotations

import sys
import uuid
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .errors import FAILED, say

if TYPE_CHECKING:
    from qiskit_hamlearn import HamiltonianLearner

    from .folder import Folder
    from .running import Workload


class Choice(str, Enum):
    skip = "skip"
    buy = "buy"


Yes = Annotated[
    bool, typer.Option("--yes", "-y", help="Spend QPU time on an IBM backend without asking first.")
]
Missing = Annotated[
    Choice | None,
    typer.Option(
        help="What to do if the run in `--out` is missing shots from an IBM backend. `skip` analyses the "
        "shots that are there, and takes no new one. `buy` pays again for results that the service has "
        "lost."
    ),
]


def new_folder() -> Path:
    """Name a folder for a run that has no --out. Shots that cost money are always kept."""
    return Path(f"hamlearn-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}")


def confirm(run: Workload, learner: HamiltonianLearner, name: str, folder: Folder, *, yes: bool) -> None:
    """Show the cost, and ask. All of it goes to standard error, since standard output may be JSON."""
    from .output import plan_text

    if folder.has_finished_run:
        return say(f"All shots are in {folder.path} already, so no QPU time is spent.")
    if run.missing == "skip":
        return
    plan = run.plan(learner)
    say(plan_text(plan))
    if folder.has_store:
        again = "failed or was lost" if run.missing == "buy" else "was reported as failed"
        say(f"This resumes the run in {folder.path}. A job is paid for again only if it {again}.")
    else:
        say(f"The shots will be kept in {folder.path}.")
    if not yes:
        most = plan.most_qpu_seconds
        ask(most or plan.qpu_seconds, name, at_most=folder.has_store or most is not None)


def ask(seconds: float, name: str, *, at_most: bool) -> None:
    """Return only if the user agrees to spend so much QPU time."""
    cost = f"{'up to' if at_most else 'about'} {seconds:,.0f} s"
    print(f"Spend {cost} of QPU time on {name}? [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        say("")
        raise ValueError("Nobody answered, so nothing was submitted. Give --yes to run unattended.")
    if answer.strip().lower() not in ("y", "yes"):
        say("Nothing was submitted.")
        raise typer.Exit(FAILED)
