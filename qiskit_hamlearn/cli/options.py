"""The flags that commands share, and the parsers of their values."""

import math
import re
from decimal import Decimal, InvalidOperation
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer


class Method(str, Enum):
    fit = "fit"
    chebyshev = "chebyshev"
    guaranteed = "guaranteed"


def parse_count(text: str) -> int:
    """Read a positive whole number, written as 100000, 100_000, 100,000 or 1e5."""
    plain = str(text).strip()
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", plain):
        plain = plain.replace(",", "")
    try:
        number = Decimal(plain)
        if 1 <= number <= 10**18 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number from 1 to 1e18, such as 100000 or 1e5.")


def parse_positive(text: str) -> float:
    """Read a positive, finite number."""
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a positive, finite number, such as 0.5.")


def parse_readout(text: str) -> tuple[float, float]:
    """Read a probability, or a range LOW:HIGH of them."""
    try:
        ends = [float(end) for end in text.split(":")]
    except ValueError:
        ends = []
    if len(ends) not in (1, 2) or not 0 <= ends[0] <= ends[-1] < 0.5:
        raise ValueError(
            f"--readout-error is a probability under 0.5, such as 0.02, or a range, such as 0.01:0.05. "
            f"Got {text!r}."
        )
    return ends[0], ends[-1]


def parse_qubits(text: str, width: int) -> list[int]:
    """Read physical qubits such as '0-4,7', in the order given."""
    qubits: list[int] = []
    for part in re.split(r"[,\s]+", re.sub(r"\s*-\s*", "-", text.strip(", "))):
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)
        if match is None or (first := int(match[1])) > (last := int(match[2] or match[1])):
            raise ValueError(f"--qubits takes numbers and ascending ranges, such as 0-4,7. Got {part!r}.")
        if last >= width:
            raise ValueError(f"--qubits names qubit {last}, but the device has qubits 0 to {width - 1}.")
        if repeated := set(qubits).intersection(range(first, last + 1)):
            raise ValueError(f"--qubits names qubit {min(repeated)} twice. List each qubit once.")
        qubits += range(first, last + 1)
    return qubits


def _parse_folder(text: str) -> Path:
    # An unset shell variable would otherwise mean the current folder.
    if not text.strip():
        raise typer.BadParameter("it is empty. Name a folder.")
    return Path(text).expanduser()


Shots = Annotated[
    int | None,
    typer.Option(
        parser=parse_count,
        metavar="N",
        help="The total number of shots, which is never exceeded. Write it as 100000, 100,000 or 1e5.",
    ),
]
Precision = Annotated[
    float | None,
    typer.Option(
        parser=parse_positive,
        metavar="X",
        help="The largest error wanted over all coefficients, in their unit. Give it in place of `--shots`, "
        "and the plan chooses the number of shots.",
    ),
]
FailureProbability = Annotated[
    float,
    typer.Option(metavar="P", help="The accepted probability that the largest error exceeds `--precision`."),
]
MaxShots = Annotated[
    int | None,
    typer.Option(
        parser=parse_count,
        metavar="N",
        help="Refuse a plan of more shots. Adaptive rounds for a precision stop at this number.  [default: "
        "1e8]",
    ),
]
ChosenMethod = Annotated[
    Method,
    typer.Option(
        case_sensitive=False,
        help="How the run is planned and analysed. `fit` fits the whole dynamics, and needs the fewest "
        "shots. `chebyshev` and `guaranteed` estimate slopes at time 0, the latter with a proved error "
        "bound.",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        min=0,
        metavar="N",
        help="The seed of all randomness. By default it is that of the run in `--out`, or else a new one, "
        "which is printed.",
    ),
]
Adaptive = Annotated[
    bool,
    typer.Option(
        "--adaptive",
        help="Learn in rounds, and plan each round from the shots before it. The bound is then only a first "
        "guess.",
    ),
]
Discover = Annotated[
    int | None,
    typer.Option(
        min=1, metavar="WEIGHT", help="Find the terms too, among all Paulis on up to this many qubits."
    ),
]
PlanOnly = Annotated[
    bool,
    typer.Option(
        "--plan",
        help="Print the plan and its cost, and take no shot. With `--out`, also write its circuits as "
        "OpenQASM 3, unless the folder already has programs, counts or a run, which are never replaced.",
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        parser=_parse_folder,
        metavar="DIR",
        help="A folder for the shots and the report. After an interruption, the same command resumes the "
        "run from it.",
    ),
]
ReportOut = Annotated[
    Path | None, typer.Option(parser=_parse_folder, metavar="DIR", help="A folder to write the report to.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="The address of a running Dask scheduler, whose workers then do the computing. This needs the "
        "extra `cluster` here, and this package on the workers. The results do not change.",
    ),
]
Rough = Annotated[
    bool | None,
    typer.Option(
        "--rough/--smooth",
        help="Whether a fake backend's device twin has the flaws of a real chip (rough), such as drift and "
        "coherent gate errors, or is free of them (smooth). A run in `--out` keeps the twin that it "
        "began with.  [default: rough]",
        show_default=False,
    ),
]
