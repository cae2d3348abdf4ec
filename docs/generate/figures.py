"""Tables of measured figures, from what `python -m benchmarks --record` has kept."""

import json
import re

from benchmarks.rows import FOLDER
from qiskit_hamlearn.primitive.inputs import DEFAULT_SHOTS

from .markdown import table

_PLACE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
# Each line of the README's table: its results, the cells that pick its row, and how the README describes it.
_HEADLINE = [
    ("accuracy", {"method": "chebyshev"}, "chain of 80", "noiseless", "the paper's slopes"),
    ("accuracy", {"model": "Ising chain of 80", "shots": "100,000"}, "chain of 80", "noiseless", "the fit"),
    (
        "rounds",
        {"chain": "Ising, 80", "how": "rounds"},
        "chain of 80",
        "1–2% readout errors",
        "the fit in rounds",
    ),
    ("control", {"model": "Ising chain of 80"}, "chain of 80", "1–2% readout errors", "the fit with control"),
    (
        "lattices",
        {"model": "Ising, all good qubits of Boston"},
        "a whole chip",
        "a noisy twin of IBM's Boston",
        "the fit",
    ),
]


def filled(text):
    """Return a page with each marked table written anew."""
    return _PLACE.sub(lambda place: f"{place[1]}\n{_block(place[2])}\n\n{place[3]}", text)


def _environment():
    kept = [json.loads(path.read_text(encoding="utf-8")) for path in FOLDER.glob("*.json")]
    python, qiskit, aer = (
        " or ".join(sorted({each[key] for each in kept})) for key in ("python", "qiskit", "qiskit-aer")
    )
    oldest = min(each["date"] for each in kept)
    return (
        f"The tables were measured on {oldest} or later, with Python {python}, Qiskit {qiskit} and Aer {aer}."
    )


def _rows(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))["rows"]


def _block(name):
    if special := {"headline": _headline, "environment": _environment}.get(name):
        return special()
    rows = _rows(name)
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    return table(headings, ([row.get(heading, "") for heading in headings] for row in rows))


def _headline():
    def pick(name, cells):
        if rows := [row for row in _rows(name) if cells.items() <= row.items()]:
            return rows[0]
        raise LookupError(f"The table {name!r} has no row with {cells}, which the README quotes.")

    lines = []
    for name, cells, *words in _HEADLINE:
        row = pick(name, cells)
        lines.append([*words, row.get("shots", f"{DEFAULT_SHOTS:,}"), row["largest error"].split()[0]])
    chip = pick("device", {"device": "boston"})
    return (
        f"{table(['system', 'device', 'method', 'shots', 'largest error'], lines)}\n\n"
        f"On a simulation of Boston with charge parity and drift, an estimated {float(chip['QPU, s']):.0f} "
        f"seconds of QPU time give all its ZZ couplings with a median error of {chip['ZZ error, Hz']} Hz."
    )
