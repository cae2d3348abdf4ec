"""`hamlearn simulate`: hide a Hamiltonian in circuits, run them on Aer, and learn it back."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import options, paying
from .errors import reported


def simulate(
    source: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="A built-in model (`tfim`, `xyz` or `two-local`), or a Hamiltonian file of terms and "
            "coefficients.",
        ),
    ],
    qubits: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="The number of qubits of a built-in model. By default a chain has 8, and `--lattice "
            "device` takes the largest good patch.",
        ),
    ] = None,
    lattice: Annotated[
        str | None,
        typer.Option(
            metavar="device|RxC",
            help="The graph of a built-in model, in place of a chain: `device` for the best patch of "
            "`--backend`, or the rows and columns of a grid, such as `5x6`. `--discover` then searches "
            "on this graph.",
        ),
    ] = None,
    bound: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="X",
            help="The largest size of a coefficient, in radians per unit of time. It is all that the "
            "learner is told of their values. By default it is 1, or for a file its largest "
            "coefficient rounded up to 1, 2 or 5 times a power of ten.",
        ),
    ] = None,
    gibbs: Annotated[
        bool,
        typer.Option(
            "--gibbs",
            help="Learn from thermal states in place of dynamics. Long chains need the extra `gibbs`.",
        ),
    ] = False,
    readout_error: Annotated[
        str | None,
        typer.Option(
            metavar="P|LOW:HIGH",
            help="The probability that a bit is misread, which the learner is not told. With a range such "
            "as `0.01:0.05`, each qubit's two error rates are drawn from it. By default the readout is "
            "perfect.",
        ),
    ] = None,
    backend: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Run on good qubits of this device, and print the gate noise that was found. A name that "
            "begins with `fake` runs on that snapshot's device twin, and any other on the IBM backend. "
            "It cannot be combined with `--gibbs` or `--readout-error`.",
        ),
    ] = None,
    rough: options.Rough = None,
    shots: options.Shots = None,
    precision: options.Precision = None,
    failure_probability: options.FailureProbability = 0.05,
    method: options.ChosenMethod = options.Method.fit,
    control: Annotated[
        bool,
        typer.Option(
            "--control",
            help="Put one-qubit gates between slices of the evolution, which gives far smaller errors.",
        ),
    ] = False,
    adaptive: options.Adaptive = False,
    discover: options.Discover = None,
    max_time: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="T",
            help="The longest evolution time in one circuit. With `--control`, the longest circuits reach "
            "it. By default the plan chooses.",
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

    The circuits run on Aer, unless you give `--backend`. Without `--shots` or `--precision`, the run takes
    100,000 shots. A built-in model lies on an open chain or on `--lattice`, and its coefficients are drawn
    uniformly within the bound. Its terms are:

    \b
    - `tfim`: ZZ on each edge, and X on each qubit.
    - `xyz`: XX, YY and ZZ on each edge, and Z on each qubit.
    - `two-local`: all nine pairs on each edge, and X, Y and Z on each qubit.

    On an IBM backend, the command shows the plan and its QPU time, and asks before it spends any, as
    `hamlearn device` does.

    Examples:

    \b
        hamlearn simulate xyz --qubits 6 --readout-error 0.01:0.05 --out xyz
        hamlearn simulate my_hamiltonian.csv --precision 0.02
        hamlearn simulate tfim --qubits 6 --backend fake_boston --lattice device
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
