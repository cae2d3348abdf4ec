"""`hamlearn device`: learn the Hamiltonian of an idle device."""

from __future__ import annotations

import sys
import uuid
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .errors import FAILED, reported, say

if TYPE_CHECKING:
    from qiskit_hamlearn import Plan

    from .folder import Folder

_DEFAULT_SHOTS = 40_000


def device(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A fake backend such as fake_brisbane, or an IBM backend.")
    ],
    qubits: Annotated[
        str | None, typer.Option(metavar="LIST", help="Physical qubits such as 0-4,7.  [default: all]")
    ] = None,
    shots: options.Shots = None,
    precision: options.Precision = None,
    failure_probability: options.FailureProbability = 0.05,
    method: options.ChosenMethod = options.Method.fit,
    max_shots: options.MaxShots = None,
    seed: options.Seed = None,
    plan: options.PlanOnly = False,
    out: options.Out = None,
    json: options.Json = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Spend QPU time without asking.")] = False,
) -> None:
    """Learn a device's ZZ, detunings, T1, T2 and readout errors.

    A fake backend runs on its simulated twin. An IBM backend uses your saved account: the command shows
    the plan and its QPU time, and asks before it spends any. Without --shots or --precision (in rad/s),
    40,000 shots are taken.
    """
    with reported():
        from qiskit_hamlearn import IdleEvolution, models

        from .backends import find_backend, is_fake, sampler_for, twin_truth
        from .folder import Folder
        from .output import deliver, print_plan
        from .running import Run, Seeds

        simulated = is_fake(name)
        # Shots that cost money are always kept.
        folder = Folder.open(out or (None if simulated or plan else _new_folder()))
        backend = find_backend(name)
        chosen = None if qubits is None else options.parse_qubits(qubits, backend.num_qubits)
        evolution, model = IdleEvolution(backend, chosen), models.idle(backend, chosen)
        seeds = Seeds.choose(seed, folder)
        sampler = sampler_for(backend, simulated=simulated, seed=seeds.sampler)
        true = twin_truth(sampler, model, evolution.physical_qubits) if simulated else None
        experiment = {"command": "device", "backend": backend.name, "qubits": chosen, "seed": seeds.root}
        # A store that was begun from Python has a seed of its own.
        foreign = folder.has_store and not folder.experiment
        folder.expect(experiment, true=true)
        learner = folder.learner(sampler, method.value, None if foreign else seeds.learner, max_shots)
        budget = _DEFAULT_SHOTS if shots is None and precision is None else shots
        run = Run((evolution, model), budget, precision, failure_probability)
        if plan:
            return print_plan(run.plan(learner), as_json=json)
        if not simulated:
            _confirm(run.plan(learner), backend.name, folder, yes=yes)
        result = run.result(learner, folder)
        deliver(result, folder, true=true, seed=seeds.root, as_json=json, backend=backend)


def _new_folder() -> Path:
    return Path(f"hamlearn-{datetime.now():%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}")


def _confirm(plan: Plan, name: str, folder: Folder, *, yes: bool) -> None:
    """Show the cost, and ask. All of it goes to standard error, since standard output may be JSON."""
    from .output import plan_text

    if folder.has_finished_run:
        return say(f"All shots are in {folder.path} already, so no QPU time is spent.")
    say(plan_text(plan))
    if folder.has_store:
        say(f"This goes on with the run in {folder.path}. No job that was submitted is paid for again.")
    else:
        say(f"The shots will be kept in {folder.path}.")
    if yes:
        return
    cost = f"{'up to' if folder.has_store else 'about'} {plan.qpu_seconds:,.0f} s"
    print(f"Spend {cost} of QPU time on {name}? [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        say("")
        raise ValueError("Nobody answered, so nothing was submitted. Give --yes to run unattended.")
    if answer.strip().lower() not in ("y", "yes"):
        say("Nothing was submitted.")
        raise typer.Exit(FAILED)
