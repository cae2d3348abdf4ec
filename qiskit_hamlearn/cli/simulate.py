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
        int | None,
        typer.Option(
            metavar="N", help="The size of a built-in model's chain, 8 by default, or of its patch."
        ),
    ] = None,
    lattice: Annotated[
        str | None,
        typer.Option(metavar="device|RxC", help="The best patch of --backend, or a grid such as 5x6."),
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
        typer.Option(metavar="NAME", help="Run on a fake backend's twin, or on an IBM backend."),
    ] = None,
    rough: options.Rough = None,
    shots: options.Shots = None,
    precision: options.Precision = None,
    failure_probability: options.FailureProbability = 0.05,
    method: options.ChosenMethod = options.Method.fit,
    control: Annotated[
        bool, typer.Option("--control", help="Put one-qubit gates between slices, for far smaller errors.")
    ] = False,
    adaptive: options.Adaptive = False,
    discover: options.Discover = None,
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

    The circuits run on Aer. A built-in model is an open chain, or lies on --lattice. Its coefficients
    are drawn uniformly within the bound. Without --shots or --precision, 100,000 shots are taken.

    With --backend they run on good qubits of that device. An IBM backend uses your saved account:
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
        from .lattices import choose_lattice
        from .output import deliver, print_plan
        from .running import Seeds, Workload

        device, paid = _device(backend)
        if rough is not None and (paid or device is None):
            raise ValueError("--rough and --smooth choose the twin of a fake --backend. Leave them out.")
        folder = Folder.open(out or (paying.new_folder() if paid and not plan else None))
        folder.spare(Path(source).expanduser())
        seeds = Seeds.choose(seed, folder)
        shape = choose_lattice(lattice, qubits, device, folder.experiment if folder.has_store else {})
        hidden = hide(source, qubits=qubits, bound=bound, seed=seeds.truth, graph=shape.graph)
        experiment = {
            "command": "simulate",
            "seed": seeds.root,
            "readout error": list(readout),
            **shape.notes,
        }
        twin = None if paid or device is None else folder.twin(rough, default=True)
        experiment |= {"twin": twin} if twin else {}
        folder.expect(experiment | ({"backend": device.name} if device else {}), true=hidden.true)
        pub = (
            hidden.evolution(gibbs=gibbs),
            hidden.model if discover is None else hidden.unknown(discover, shape.graph),
        )
        run = Workload(pub, shots, precision, failure_probability, missing and missing.value)
        with executor_at(None if plan else scheduler) as executor:
            if device is None:
                errors = readout_errors(readout, hidden.model.num_qubits, seed=seeds.readout)
                sampler = AerMPSSampler(seed=seeds.sampler, readout_error=errors, executor=executor)
            else:
                from .backends import gate_sampler

                sampler = gate_sampler(
                    device, twin, simulated=not paid, seed=seeds.sampler, executor=executor
                )
            learner = folder.learner(
                sampler,
                method.value,
                seeds.learner,
                max_shots,
                executor=executor,
                backend=device,
                layout=shape.layout,
                control=control,
                adaptive=adaptive,
                max_time=max_time,
            )
            if plan:
                return print_plan(run.plan(learner), folder, as_json=json)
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
