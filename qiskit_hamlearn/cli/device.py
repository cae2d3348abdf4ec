"""`hamlearn device`: learn the Hamiltonian of an idle device."""

from __future__ import annotations

from typing import Annotated

import typer

from . import options, paying
from .errors import reported

_DEFAULT_SHOTS = 40_000


def device(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A fake backend such as fake_boston, or an IBM backend.")
    ],
    qubits: Annotated[
        str | None, typer.Option(metavar="LIST", help="Physical qubits such as 0-4,7.  [default: all]")
    ] = None,
    shots: options.Shots = None,
    precision: options.Precision = None,
    failure_probability: options.FailureProbability = 0.05,
    method: options.ChosenMethod = options.Method.fit,
    adaptive: options.Adaptive = False,
    max_shots: options.MaxShots = None,
    seed: options.Seed = None,
    plan: options.PlanOnly = False,
    out: options.Out = None,
    json: options.Json = False,
    rough: options.Rough = None,
    yes: paying.Yes = False,
    missing: paying.Missing = None,
) -> None:
    """Learn a device's ZZ, detunings, T1, T2, charge parity and readout errors.

    A fake backend runs on its simulated twin. An IBM backend uses your saved account: the command shows
    the plan and its QPU time, and asks before it spends any. Without --shots or --precision (in rad/s),
    40,000 shots are taken.
    """
    with reported():
        from qiskit_hamlearn import IdleEvolution, models

        from .backends import find_backend, is_fake, sampler_for, twin_truth
        from .folder import Folder
        from .output import deliver, print_plan
        from .running import Seeds, Workload

        simulated = is_fake(name)
        if rough is not None and not simulated:
            raise ValueError(
                f"--rough and --smooth choose a fake backend's twin, but {name} is a real device."
            )
        folder = Folder.open(out or (None if simulated or plan else paying.new_folder()))
        backend = find_backend(name)
        chosen = None if qubits is None else options.parse_qubits(qubits, backend.num_qubits)
        evolution, model = IdleEvolution(backend, chosen), models.idle(backend, chosen)
        seeds = Seeds.choose(seed, folder)
        if rough is None:  # A run goes on with the twin that began it.
            rough = bool(folder.experiment.get("rough")) if folder.experiment else simulated
        sampler = sampler_for(backend, simulated=simulated, seed=seeds.sampler, rough=rough)
        true = twin_truth(sampler, model, evolution.physical_qubits) if simulated else None
        experiment = {"command": "device", "backend": backend.name, "qubits": chosen, "seed": seeds.root}
        # A store that was begun from Python has a seed of its own.
        imported = folder.has_store and not folder.experiment
        folder.expect(experiment | {"rough": rough}, true=true)
        learner = folder.learner(
            sampler, method.value, None if imported else seeds.learner, max_shots, adaptive=adaptive
        )
        budget = _DEFAULT_SHOTS if shots is None and precision is None else shots
        run = Workload((evolution, model), budget, precision, failure_probability, missing and missing.value)
        if plan:
            return print_plan(run.plan(learner), folder, as_json=json)
        if not simulated:
            paying.confirm(run, learner, backend.name, folder, yes=yes)
        result = run.result(learner, folder)
        deliver(result, folder, true=true, seed=seeds.root, as_json=json, backend=backend)
