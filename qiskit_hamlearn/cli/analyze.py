"""`hamlearn analyze`: learn from a saved run or a table."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from . import options
from .errors import reported
from .ready import Ready


def analyze(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A table of measurements, a saved run, or an `--out` folder with a finished run or with a "
            "plan's counts. Several are fitted together.",
        ),
    ],
    terms: Annotated[
        str | None,
        typer.Option(
            metavar="LABELS|FILE",
            help="The terms to learn: Pauli labels such as `IX,ZX`, sparse names such as `'Z0 Z1,X2'`, or a "
            "file of either. A Hamiltonian file will do, and its coefficients are ignored. Write "
            "`./XY` for a file whose name reads as a label.",
        ),
    ] = None,
    bound: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="X",
            help="The largest size of a coefficient, in radians per unit of the data's time, or per "
            "`--time-unit`.",
        ),
    ] = None,
    share: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABELS|bonds",
            help="Terms that share one coefficient, such as `XX,YY`. The word `bonds` ties the two-qubit "
            "terms on each pair of qubits. The flag may be repeated.",
        ),
    ] = None,
    qubits: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="The model's number of qubits, for sparse names and ready-made chains. By default it is "
            "that of the data.",
        ),
    ] = None,
    layer: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A layer of gates in OpenQASM 2 or 3 or in QPY, whose repeats the table's time counts. "
            "Without `--terms`, the model is the layer's own rotations, each within `--bound` (by "
            "default 0.1) of its intended coefficient. OpenQASM 3 needs `qiskit-qasm3-import`.",
        ),
    ] = None,
    model: Annotated[
        Ready | None,
        typer.Option(
            case_sensitive=False,
            help="A ready-made model, in place of `--terms`: long-range XY or Ising couplings, Rydberg "
            "atoms, or hopping on a graph. Its parameters are angular frequencies.",
        ),
    ] = None,
    positions: Annotated[
        str | None,
        typer.Option(
            metavar="POINTS|FILE",
            help="For `xy`, `ising` and `rydberg`: the qubits' coordinates from qubit 0 up, such as "
            "`0,6.5,13` on a line or `0:0,0:6.5` in a plane, or a file of positions. `rydberg` needs "
            "them, and the others default to an even chain.",
        ),
    ] = None,
    exponent: Annotated[
        float | None,
        typer.Option(
            metavar="ALPHA",
            help="For `xy` and `ising`: tie the couplings to J / r^ALPHA. By default each coupling is free, "
            "and a power law is fitted to them and printed.",
        ),
    ] = None,
    c6: Annotated[
        float | None,
        typer.Option(
            "--c6",
            metavar="X",
            help="For `rydberg`, which needs it: the C6 of the interaction C6 / r^6, as an angular "
            "frequency times the sixth power of the positions' unit.",
        ),
    ] = None,
    edges: Annotated[
        str | None,
        typer.Option(
            metavar="PAIRS|RxC",
            help="For `hopping`: the coupled pairs, such as `0-1,1-2`, or a lattice such as `3x3`, which is "
            "numbered row by row. By default the qubits form a chain.",
        ),
    ] = None,
    weak_edges: Annotated[
        str | None,
        typer.Option(
            metavar="PAIRS|diagonals",
            help="For `hopping`: further pairs with weaker couplings, or `diagonals` for the diagonals of "
            "the lattice in `--edges`.",
        ),
    ] = None,
    signal: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TERMS",
            help="Terms that the table's column or waveform NAME multiplies, such as `flux=Z`. `--bound` "
            "applies at the signal's largest value in the data, while `flux=Z:15` gives a bound of 15 "
            "for a signal of 1. The flag may be repeated.",
        ),
    ] = None,
    waveforms: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of the waveforms that the data's column `waveform` names. With it, the drive and "
            "the detuning of `--model rydberg` follow the signals `omega` and `delta`.",
        ),
    ] = None,
    readout: Annotated[
        str | None,
        typer.Option(
            metavar="ERRORS",
            help="Known readout errors, which are then not fitted: one for all qubits (`0.02`), one for "
            "each from qubit 0 up (`0.01,0.02`), or for each a pair of P(read 1 given 0) and P(read 0 "
            "given 1) (`0.01:0.03,0.02:0.05`). Give `0` for data that were already corrected.",
        ),
    ] = None,
    max_time: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive, metavar="T", help="Leave out the data at longer evolution times."
        ),
    ] = None,
    time_unit: Annotated[
        str | None,
        typer.Option(
            metavar="UNIT",
            help="Convert a table's times to this unit: s, ms, us, ns, ps or fs. It is then the unit of "
            "`--bound`, `--max-time` and the result. By default the table keeps its own unit, as a "
            "saved run always does.",
        ),
    ] = None,
    dissipation: Annotated[
        bool,
        typer.Option(
            "--dissipation",
            help="Also learn the relaxation and dephasing of each qubit that has a term, with rates up to "
            "the bound.",
        ),
    ] = False,
    discover: options.Discover = None,
    refit: Annotated[
        bool,
        typer.Option(
            "--refit", help="If the fit finds missing terms, add them and fit the same shots again."
        ),
    ] = False,
    method: Annotated[
        options.Method | None,
        typer.Option(
            case_sensitive=False,
            help="The estimator. By default it is the one that the run was planned for, and `fit` for a "
            "table.",
        ),
    ] = None,
    seed: Annotated[
        int,
        typer.Option(
            min=0, metavar="N", help="The seed of the bootstrap and of the search for the best fit."
        ),
    ] = 0,
    out: options.ReportOut = None,
    json: options.Json = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Learn from saved runs or tables of measurements.

    A saved run brings its own model, and the flags change only what they name. The folder of a simulation
    also brings its true coefficients. An imported table needs either `--layer`, or `--bound` together with
    `--terms`, `--model` or `--discover`. With `--discover`, any terms from the flags or from a saved run
    count as known, and the search adds to them.

    Examples:

    \b
        hamlearn analyze table.csv --terms IX,IY,IZ,ZX,ZY,ZZ --bound 15 --out report
        hamlearn analyze monday tuesday --refit
        hamlearn analyze layers.csv --layer layer.qasm --share bonds
        hamlearn analyze chevron.csv --terms X,Z --bound 0.2 --signal flux=Z
        hamlearn analyze ions.csv --model xy --bound 0.6
    """
    with reported():
        from qiskit_hamlearn import analyze as learn

        from ..primitive.result import with_missing_terms
        from .cluster import executor_at
        from .folder import Folder
        from .layers import read_layer
        from .output import deliver
        from .ready import Shape, power_law_line
        from .recorded import Wanted, load, parse_readout, parse_terms
        from .running import notes_to, stage
        from .signals import Driven

        sources = [source.expanduser() for source in sources]
        folder = Folder.open(out)
        for source in [*sources, waveforms.expanduser()] if waveforms else sources:
            folder.expect_source(source)
        wanted = Wanted(
            terms=None if terms is None else parse_terms(terms),
            bound=bound,
            share=[parse_terms(group) for group in share or () if group != "bonds"],
            bonds="bonds" in (share or ()),
            qubits=qubits,
            layer=None if layer is None else read_layer(layer.expanduser()),
            shape=Shape(model, positions, exponent, c6, edges, weak_edges),
            signals=[Driven.parse(text) for text in signal or ()],
            waveforms=waveforms and waveforms.expanduser(),
            dissipation=dissipation,
            discover=discover,
        )
        errors = None if readout is None else parse_readout(readout)
        with (
            executor_at(scheduler) as executor,
            stage("Analysing") as show,
            notes_to(lambda text: show(text, 0, 0)),
        ):
            record, chosen = load(sources, wanted, readout=errors, max_time=max_time, time_unit=time_unit)
            how: dict[str, Any] = {"evolution": wanted.evolution, "seed": seed, "executor": executor}
            result = learn(record, chosen, method=method and method.value, **how)
            if refit and result.missing_terms:
                chosen = with_missing_terms(result)
                result = learn(record, chosen, method="fit", **how)
        truths = [_truth(source) for source in sources]
        deliver(
            result,
            folder,
            true=truths[0] if truths.count(truths[0]) == len(truths) else None,
            seed=None,
            as_json=json,
        )
        if not json and (line := power_law_line(result, wanted.shape)):
            print(line)


def _truth(source: Path) -> dict[str, float] | None:
    """Return the hidden coefficients, if the source is the run of a simulation's `--out` folder."""
    from .folder import RUN_FILE, Folder

    try:
        folder = Folder.read(source.parent if source.name == RUN_FILE else source)
    except ValueError:  # The shots do not depend on those notes.
        return None
    return folder.true if folder.has_store else None
