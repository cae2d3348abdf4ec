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
            raise ValueError(f"--qubits takes numbers and rising ranges, such as 0-4,7. Got {part!r}.")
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
    typer.Option(parser=parse_count, metavar="N", help="The total of shots, never exceeded."),
]
Precision = Annotated[
    float | None,
    typer.Option(parser=parse_positive, metavar="X", help="The largest error wanted, in place of --shots."),
]
FailureProbability = Annotated[
    float, typer.Option(metavar="P", help="How often the largest error may pass --precision.")
]
MaxShots = Annotated[
    int | None,
    typer.Option(parser=parse_count, metavar="N", help="Refuse a plan of more shots.  [default: 1e8]"),
]
ChosenMethod = Annotated[Method, typer.Option(case_sensitive=False, help="The estimator.")]
Seed = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="Fixes all randomness. By default that of --out, or a new one."),
]
Adaptive = Annotated[
    bool, typer.Option("--adaptive", help="Learn in rounds, for which the bound is only a guess.")
]
Discover = Annotated[
    int | None,
    typer.Option(min=1, metavar="WEIGHT", help="Find the terms, among all Paulis on up to so many qubits."),
]
PlanOnly = Annotated[
    bool,
    typer.Option("--plan", help="Print the plan and stop. With --out, write its circuits as OpenQASM 3."),
]
Out = Annotated[
    Path | None,
    typer.Option(
        parser=_parse_folder,
        metavar="DIR",
        help="A folder for the shots and the report. The same command goes on where it stopped.",
    ),
]
ReportOut = Annotated[
    Path | None, typer.Option(parser=_parse_folder, metavar="DIR", help="A folder for the report.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers do the computing.")
]
Rough = Annotated[
    bool | None,
    typer.Option(
        "--rough/--smooth",
        help="Whether a fake backend's twin has the flaws of a real chip.  [default: rough]",
        show_default=False,
    ),
]
