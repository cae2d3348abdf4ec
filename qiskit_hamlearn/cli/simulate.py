"""`hamlearn simulate`: hide a Hamiltonian in circuits, run them on Aer, and learn it back."""

from pathlib import Path
from typing import Annotated

import typer

from . import options
from .errors import reported


def simulate(
    source: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="tfim, xyz, two-local, or a file of terms and coefficients."),
    ],
    qubits: Annotated[
        int | None, typer.Option(metavar="N", help="The length of a built-in model's chain.  [default: 8]")
    ] = None,
    bound: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="X",
            help="The largest size of a coefficient. By default 1, or a round number above a file's.",
        ),
    ] = None,
    gibbs: Annotated[bool, typer.Option("--gibbs", help="Learn from thermal states, not dynamics.")] = False,
    readout_error: Annotated[
        str | None,
        typer.Option(metavar="P|LOW:HIGH", help="The chance of a misread bit, or a range for uneven ones."),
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
    scheduler: options.Scheduler = None,
) -> None:
    """Hide a Hamiltonian in circuits, learn it back, and compare.

    The circuits run on Aer. A built-in model is an open chain whose coefficients are drawn uniformly
    within the bound. Without --shots or --precision, 100,000 shots are taken.
    """
    with reported():
        readout = options.parse_readout(readout_error) if readout_error is not None else (0.0, 0.0)

        from qiskit_hamlearn import AerMPSSampler

        from .cluster import executor_at
        from .folder import Folder
        from .hidden import hide, readout_errors
        from .output import deliver, print_plan
        from .running import Run, Seeds

        folder = Folder.open(out)
        folder.spare(Path(source).expanduser())
        seeds = Seeds.choose(seed, folder)
        hidden = hide(source, qubits=qubits, bound=bound, seed=seeds.truth)
        experiment = {"command": "simulate", "seed": seeds.root, "readout error": list(readout)}
        folder.expect(experiment, true=hidden.true)
        run = Run((hidden.evolution(gibbs=gibbs), hidden.model), shots, precision, failure_probability)
        with executor_at(None if plan else scheduler) as executor:
            errors = readout_errors(readout, hidden.model.num_qubits, seed=seeds.readout)
            sampler = AerMPSSampler(seed=seeds.sampler, readout_error=errors, executor=executor)
            learner = folder.learner(sampler, method.value, seeds.learner, max_shots, executor=executor)
            if plan:
                return print_plan(run.plan(learner), as_json=json)
            result = run.result(learner, folder)
        deliver(result, folder, true=hidden.true, seed=seeds.root, as_json=json)
