"""`hamlearn device`: learn the Hamiltonian of an idle device."""

from __future__ import annotations

from typing import Annotated

import typer

from . import options, paying
from .errors import reported

_DEFAULT_SHOTS = 40_000


def device(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="A fake backend such as `fake_boston`, or the name of an IBM backend."
        ),
    ],
    qubits: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="The physical qubits to learn, such as `0-4,7`. The others stay in their ground state. "
            "Pauli labels then span the chosen qubits, with the first of them rightmost, while the "
            "summary and the report use physical numbers.  [default: all]",
        ),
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
    """Learn an idle device's couplings, frequencies and lifetimes.

    The command learns every static ZZ, detuning, T1, T2, charge-parity splitting and readout error from
    delays and echoes. Dead qubits are left out and named, and values in doubt are marked. Without `--shots`
    or `--precision`, the run takes 40,000 shots. `--precision` is in rad/s: 100 Hz of ZZ is 157 rad/s,
    since ZZ = 4θ/2π.

    A name that begins with `fake` runs on that snapshot's device twin, and needs no account. Any other name
    is looked up with the account saved by `QiskitRuntimeService.save_account`. The command then prints the
    plan and its QPU time, and submits nothing until you answer `y`.

    Shots from a QPU are always kept. Without `--out` they go to a new folder `hamlearn-DATE-TIME-CODE`,
    which you give as `--out` to resume the run. Ctrl-C leaves the submitted jobs in IBM's queue.

    Examples:

    \b
        hamlearn device fake_boston --out boston
        hamlearn device ibm_fez --qubits 0-15 --out fez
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
