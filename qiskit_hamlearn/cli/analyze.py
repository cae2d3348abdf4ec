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
            help="A saved run, an --out folder, or a table of outcomes. Several are fitted together.",
        ),
    ],
    terms: Annotated[
        str | None,
        typer.Option(
            metavar="LABELS|FILE", help="Pauli labels such as IX,ZX or 'Z0 Z1,X2', or a file of them."
        ),
    ] = None,
    bound: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="X",
            help="The largest size of a coefficient, in radians per unit of the data's time.",
        ),
    ] = None,
    share: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LABELS|bonds",
            help="Terms with one coefficient, such as XX,YY. 'bonds' ties those of each pair. Repeatable.",
        ),
    ] = None,
    qubits: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The model's width. By default that of the data.")
    ] = None,
    layer: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An OpenQASM layer, whose repeats the table's time counts."),
    ] = None,
    model: Annotated[
        Ready | None, typer.Option(case_sensitive=False, help="A ready-made model, in place of --terms.")
    ] = None,
    positions: Annotated[
        str | None,
        typer.Option(
            metavar="POINTS|FILE", help="For xy, ising and rydberg: 0,6.5,13 or 0:0,0:6.5, or a file."
        ),
    ] = None,
    exponent: Annotated[
        float | None,
        typer.Option(metavar="ALPHA", help="For xy and ising: tie the couplings to J / r^ALPHA."),
    ] = None,
    c6: Annotated[
        float | None, typer.Option("--c6", metavar="X", help="For rydberg: C6, as an angular frequency.")
    ] = None,
    edges: Annotated[
        str | None, typer.Option(metavar="PAIRS|RxC", help="For hopping: 0-1,1-2 or a lattice such as 3x3.")
    ] = None,
    weak_edges: Annotated[
        str | None, typer.Option(metavar="PAIRS|diagonals", help="For hopping: pairs with weaker couplings.")
    ] = None,
    signal: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=TERMS",
            help="Terms that the column or waveform NAME multiplies, such as flux=Z. --bound holds at its "
            "largest value, and flux=Z:15 gives one for a value of 1. Repeatable.",
        ),
    ] = None,
    waveforms: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A table of waveform, signal, t and value. It drives --model rydberg too."
        ),
    ] = None,
    readout: Annotated[
        str | None,
        typer.Option(
            metavar="ERRORS",
            help="Known readout errors: 0.02, or from qubit 0 up 0.01,0.02, or pairs P(1|0):P(0|1). "
            "0 is for corrected data.",
        ),
    ] = None,
    max_time: Annotated[
        float | None, typer.Option(parser=options.parse_positive, metavar="T", help="Leave out later data.")
    ] = None,
    time_unit: Annotated[
        str | None,
        typer.Option(metavar="UNIT", help="Of --bound, --max-time and the result: s, ms, us, ns, ps or fs."),
    ] = None,
    dissipation: Annotated[
        bool, typer.Option("--dissipation", help="Learn each qubit's relaxation and dephasing too.")
    ] = False,
    discover: options.Discover = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Add the terms that the fit finds missing, and fit again.")
    ] = False,
    method: Annotated[
        options.Method | None,
        typer.Option(case_sensitive=False, help="By default the one that the run was planned for, or fit."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the bootstrap and the search.")] = 0,
    out: options.ReportOut = None,
    json: options.Json = False,
    scheduler: options.Scheduler = None,
) -> None:
    """Learn from saved runs or tables of measurements.

    A saved run brings its own model. A table needs --terms, --model or --discover, with --bound, or else
    --layer. Qubit 0 is the rightmost letter.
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
