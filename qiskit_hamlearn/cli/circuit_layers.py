"""`hamlearn layers`: learn the errors of each two-qubit layer of a circuit."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from . import options, paying
from .errors import reported

_DEFAULT_SHOTS = 100_000


def layers(
    circuit: Annotated[
        Path,
        typer.Argument(
            metavar="CIRCUIT",
            help="A transpiled circuit: a file of OpenQASM 2 or 3, or of QPY with one circuit.",
        ),
    ],
    backend: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The device that the circuit was transpiled for: a fake backend such as `fake_boston`, or "
            "the name of an IBM backend.",
        ),
    ],
    shots: Annotated[
        int | None,
        typer.Option(
            parser=options.parse_count,
            metavar="N",
            help="The number of shots for each layer.  [default: 100,000]",
        ),
    ] = None,
    edge_noise: Annotated[
        bool,
        typer.Option(
            "--edge-noise",
            help="Also learn two-qubit Pauli errors on the couplings that have no gate in the layer, as "
            "IBM's noise model has them.",
        ),
    ] = False,
    max_shots: options.MaxShots = None,
    seed: options.Seed = None,
    plan: options.PlanOnly = False,
    out: options.Out = None,
    json: options.Json = False,
    yes: paying.Yes = False,
    missing: paying.Missing = None,
) -> None:
    """Learn the errors of each two-qubit layer of a circuit.

    The command learns the coherent errors and the Pauli noise of each distinct layer, one layer after
    another. It first lists the layers with their shots and QPU time. On an IBM backend it asks once before
    it spends any, and always keeps the shots, as `hamlearn device` does. A fake backend runs under its
    snapshot's noise, which has no coherent errors.

    In `--out`, each layer's shots go to a folder of its own, `layer-1`, `layer-2` and so on, which
    `hamlearn analyze` and `hamlearn compare` read.

    Example:

    \b
        hamlearn layers isa.qpy --backend fake_boston --out layers
    """
    with reported():
        from qiskit_hamlearn import layer_pubs

        from .backends import find_backend, is_fake
        from .folder import Folder
        from .layer_runs import LayerRuns
        from .layers import has_gate, read_circuit

        simulated = is_fake(backend)
        source = circuit.expanduser()
        read = read_circuit(source)
        folder = Folder.open(out or (None if simulated or plan else paying.new_folder()))
        folder.spare(source)
        device = find_backend(backend, fractional=has_gate(read, "rzz"))
        runs = LayerRuns(
            layer_pubs(read, device, edge_noise=edge_noise),
            folder,
            simulated=simulated,
            shots=shots or _DEFAULT_SHOTS,
            seed=seed,
            max_shots=max_shots,
            missing=missing and missing.value,
        )
        if plan:
            return runs.print_plans(as_json=json)
        runs.confirm(yes=yes)
        runs.deliver(runs.results(), as_json=json)
