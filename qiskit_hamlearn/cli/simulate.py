"""`hamlearn simulate`: hide a Hamiltonian in circuits, run them on Aer, and learn it back."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import options, paying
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
    backend: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Run under a fake backend's noise, or on an IBM backend."),
    ] = None,
    shots: options.Shots = None,
    precision: options.Precision = None,
    failure_probability: options.FailureProbability = 0.05,
    method: options.ChosenMethod = options.Method.fit,
    control: Annotated[
        bool, typer.Option("--control", help="Put one-qubit gates between slices, for far smaller errors.")
    ] = False,
    max_time: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive, metavar="T", help="The most evolution time in one circuit."
        ),
    ] = None,
    max_shots: options.MaxShots = None,
    seed: options.Seed = None,
    plan: options.PlanOnly = False,
    out: options.Out = None,
    json: options.Json = False,
    scheduler: options.Scheduler = None,
    yes: paying.Yes = False,
    missing: paying.Missing = None,
) -> None:
    """Hide a Hamiltonian in circuits, learn it back, and compare.

    The circuits run on Aer. A built-in model is an open chain whose coefficients are drawn uniformly
    within the bound. Without --shots or --precision, 100,000 shots are taken.

    With --backend they run on a good line of that device's qubits. An IBM backend uses your saved account:
    the command shows the plan and its QPU time, and asks before it spends any.
    """
    with reported():
        readout = options.parse_readout(readout_error) if readout_error is not None else (0.0, 0.0)

        if backend is not None and (gibbs or readout_error is not None):
            why = "runs only gates, so --gibbs" if gibbs else "has readout errors, so --readout-error"
            raise ValueError(f"A device {why} cannot go with --backend. Leave one of them out.")

        from qiskit_hamlearn import AerMPSSampler

        from .cluster import executor_at
        from .folder import Folder
        from .hidden import hide, readout_errors
        from .output import deliver, print_plan
        from .running import Seeds, Workload

        device, paid = _device(backend)
        folder = Folder.open(out or (paying.new_folder() if paid and not plan else None))
        folder.spare(Path(source).expanduser())
        seeds = Seeds.choose(seed, folder)
        hidden = hide(source, qubits=qubits, bound=bound, seed=seeds.truth)
        experiment = {"command": "simulate", "seed": seeds.root, "readout error": list(readout)}
        folder.expect(experiment | ({"backend": device.name} if device else {}), true=hidden.true)
        pub = hidden.evolution(gibbs=gibbs), hidden.model
        run = Workload(pub, shots, precision, failure_probability, missing and missing.value)
        with executor_at(None if plan else scheduler) as executor:
            if device is None:
                errors = readout_errors(readout, hidden.model.num_qubits, seed=seeds.readout)
                sampler = AerMPSSampler(seed=seeds.sampler, readout_error=errors, executor=executor)
            else:
                sampler = _sampler(device, paid=paid, seed=seeds.sampler)
            learner = folder.learner(
                sampler,
                method.value,
                seeds.learner,
                max_shots,
                executor=executor,
                backend=device,
                control=control,
                max_time=max_time,
            )
            if plan:
                return print_plan(run.plan(learner), as_json=json)
            if paid:
                paying.confirm(run, learner, device.name, folder, yes=yes)
            result = run.result(learner, folder)
        deliver(result, folder, true=hidden.true, seed=seeds.root, as_json=json)


def _device(name: str | None) -> tuple[Any, bool]:
    """Return the backend, if one is named, and whether its shots cost QPU time."""
    if name is None:
        return None, False
    from .backends import find_backend, is_fake

    return find_backend(name), not is_fake(name)


def _sampler(device: Any, *, paid: bool, seed: int) -> Any:
    from ..simulators.noisy.sampler import NoisySampler
    from .backends import sampler_for

    return sampler_for(device, simulated=False, seed=seed) if paid else NoisySampler(device, seed=seed)
