"""`hamlearn analyze`: learn from a saved run or a table."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .errors import reported

if TYPE_CHECKING:
    from qiskit_hamlearn import Dissipator, Model


def analyze(
    source: Annotated[
        Path, typer.Argument(metavar="FILE", help="A saved run, an --out folder, or a table of outcomes.")
    ],
    terms: Annotated[
        str | None,
        typer.Option(metavar="LABELS|FILE", help="Pauli labels such as IX,ZX, or a file of them."),
    ] = None,
    bound: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="X",
            help="The largest size of a coefficient, in radians per unit of the data's time.",
        ),
    ] = None,
    dissipation: Annotated[
        bool, typer.Option("--dissipation", help="Learn each qubit's relaxation and dephasing too.")
    ] = False,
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
    """Learn from a saved run or a table of measurements.

    A saved run brings its own model. A table needs --terms and --bound. Qubit 0 is the rightmost letter.
    """
    with reported():
        from qiskit_hamlearn import Record
        from qiskit_hamlearn import analyze as learn

        from .cluster import executor_at
        from .folder import Folder
        from .output import deliver
        from .running import stage

        source = source.expanduser()
        folder = Folder.open(out)
        folder.expect_source(source)
        labels = None if terms is None else parse_terms(terms)
        with executor_at(scheduler) as executor, stage("Analysing"):
            record = Record.load(source)
            model = _model(record.model, labels, bound, dissipation)
            result = learn(record, model, method=method and method.value, seed=seed, executor=executor)
            if refit and result.missing_terms:
                model = model.with_terms(result.missing_terms)
                result = learn(record, model, method="fit", seed=seed, executor=executor)
        deliver(result, folder, true=_truth(source), seed=None, as_json=json)


def parse_terms(text: str) -> list[str]:
    """Read labels parted by commas or spaces, or else the file of that name."""
    from qiskit_hamlearn import read_terms

    labels = [label for label in re.split(r"[,;\s]+", text.upper()) if label]
    if not set("".join(labels)) - set("IXYZ"):
        return labels
    if len(text) < 4096 and max(map(len, re.split(r"[/\\]", text))) < 256:
        path = Path(text).expanduser()
        if path.is_file():
            return read_terms(path)
    bad = next(label for label in labels if set(label) - set("IXYZ"))
    if len(labels) > 1:
        raise ValueError(f"--terms holds {bad!r}, but a label has only the letters I, X, Y and Z.")
    raise ValueError(f"--terms {text} is neither a file nor a label of the letters I, X, Y and Z.")


def _model(saved: Model | None, labels: list[str] | None, bound: float | None, dissipation: bool) -> Model:
    """Return the saved model with what the flags change in it, or a model from the flags alone."""
    from qiskit_hamlearn import Model

    if saved is None:
        if labels is None or bound is None:
            raise ValueError(
                "These data come with no model. Give the terms to learn and the largest size that a "
                "coefficient may have, as in --terms IX,ZX --bound 10."
            )
        saved = Model(labels, bound=bound)
    labels = list(saved.terms) if labels is None else labels
    bounds, nominal = (dict(zip(saved.terms, v, strict=True)) for v in (saved.bounds, saved.nominal))
    groups = ([label for label in group if label in labels] for group in saved.shared)
    keep = not labels or len(labels[0]) == saved.num_qubits  # Another width is refused by `analyze`.
    return Model(
        labels,
        bound=bound or [bounds.get(label, saved.bound) for label in labels],
        nominal=[nominal.get(label, 0.0) for label in labels],
        shared=[group for group in groups if len(group) > 1],
        dissipators=[*saved.dissipators, *(_decay(saved, bound) if dissipation else ())] if keep else (),
    )


def _decay(model: Model, bound: float | None) -> list[Dissipator]:
    """Return the relaxation and dephasing that the model's qubits still lack."""
    from qiskit_hamlearn import Dissipator

    present = {(known.qubits, known.jump.tobytes()) for known in model.dissipators}
    wanted = (
        make(qubit, bound=bound or model.bound)
        for make in (Dissipator.relaxation, Dissipator.dephasing)
        for qubit, acting in enumerate(model.terms_on)
        if acting
    )
    return [new for new in wanted if (new.qubits, new.jump.tobytes()) not in present]


def _truth(source: Path) -> dict[str, float] | None:
    """Return the hidden coefficients, if the source is the run of a simulation's `--out` folder."""
    from .folder import RUN_FILE, Folder

    try:
        folder = Folder.read(source.parent if source.name == RUN_FILE else source)
    except ValueError:  # The shots do not depend on those notes.
        return None
    return folder.true if folder.has_store else None
