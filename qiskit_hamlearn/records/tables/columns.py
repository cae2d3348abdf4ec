"""What a table's headings mean.

A long table has one column of values. A wide one has a column for each observable, outcome or site, whose
key here is `family:label`, with `:std`, `:variance` or `:shots` added for the column of its precision. The
label of an observable keeps its minus sign.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ..formats.table import SEQUENCE_COLUMN
from ..text.sheet import UNKNOWN, Sheet, heading
from ..text.units import plain_unit

SIGNAL = "signal "
"""Begins the key of a signal's column, and its heading in an export."""
PROGRAMME_NAMES = "waveform, waveforms, waveform id, waveform name, programme, program"

# Where a table has two names of one column, the earlier counts, and the other is reported as unused.
_NAMES = {
    "time": "evolution time, time, times, t, delay, delays, delay time, tau, τ, duration, pulse duration, "
    "pulse length, wait, wait time, idle time, hold time, interaction time, quench time, xval, "
    "layers, num layers, n layers, depth, cycles",
    "steps": "trotter steps, steps, num steps, n steps, step",
    "unit": "time unit, time units, delay unit, unit, units",
    "beta": "beta, β, inverse temperature",
    "prep_axes": "prep axes",
    "prep": "prep, preparation, initial state, init state, prep state, prepared state, input state, "
    "prepared, initial, init, psi0",
    "axes": "axes",
    "basis": "basis, bases, measurement basis, meas basis, measurement axis, meas axis, "
    "measurement, meas, axis",
    "observable": "observable, observables, pauli, pauli string, obs, op, operator",
    "qubit": "qubit, qubits, qubit index, qubit id, physical qubit, site, site index, ion, atom, pair, edge",
    "outcome": "outcome, outcomes, bitstring, bitstrings, bit string, bits",
    "count": "count, counts, occurrences",
    "expectation": "expectation, expectation value, expectation values, expval, exp val, ev, evs, mean, "
    "average, avg, value",
    "population": "population, populations, excited population, excited state population, excited fraction, "
    "excited state probability, excitation probability, rydberg population, rydberg density, occupation, "
    "p excited, pe, p e, pop",
    "ground": "ground population, ground state population, ground state probability, p ground, pg, p g",
    "probability": "probability, probabilities, prob, p",
    "ones": "ones, num ones, n ones, excited counts, n excited",
    "shots": "shots, num shots, n shots, nshots, number of shots, total shots, shot count, repetitions, "
    "reps, samples, num samples, n samples, trials, total, n",
    "waveform": PROGRAMME_NAMES,
    "setting": "setting",
    "batch": "batch",
    "hamlearn": "hamlearn",
    SEQUENCE_COLUMN: SEQUENCE_COLUMN,
}
_RANKS = {
    name: (column, rank) for column, names in _NAMES.items() for rank, name in enumerate(names.split(", "))
}

VALUES = ("expectation", "population", "ground", "probability", "ones")
PRECISIONS = ("std", "variance", "shots")

_STD = r"(?:standard|std|stat) ?(?:error|err|deviation|dev)|stde?v?s?|sem|se|sd|sigma|σ|error ?bars?|errors?"
_PRECISION = rf"(?P<std>{_STD}|y?err|unc|uncertainty|±|\+ -)|(?P<variance>variance|var)|(?P<shots>shots)"
_SUFFIXED = re.compile(rf"(?:(?P<of>.+?) )??(?:{_PRECISION})")
_PREFIXED = re.compile(rf"(?:{_PRECISION})(?: of)?(?: the)? (?P<of>.+)")
_SITE = r"(?:q|qubit|site|atom|ion) ?([0-9]{1,9})"
_EXCITED = r"(?:p ?1|p ?e|p|n|pop|population|prob|probability|occupation)"
_MEAN = r"(?:exp|ev|expval|expectation|mean|avg)"
_FAMILIES = [
    ("site", rf"(?:{_EXCITED} ?)?{_SITE}|{_SITE} {_EXCITED}|(?:p1|pe) ([0-9]{{1,9}})"),
    ("p", r"(?:p|pr|prob|probability|pop|population) ?([0-9]+)"),
    ("n", r"(?:n|c|count|counts)? ?([0-9]+)"),
    ("pauli", rf"(?:{_MEAN} )?([ixyz]*[xyz][ixyz]*|(?: ?[xyz] ?[0-9]{{1,9}})+)(?: {_MEAN})?"),
]
_PLAIN_UNITS = {"", "%", "a.u.", "a.u", "au", "arb", "arb. units", "raw", "measured", "t"}

_MINUS = re.compile(r"^([\s$<⟨〈(]*)- ?(?=[^0-9\s])")
# Arithmetic that `_words` would drop: a minus sign, a modulus, a quotient or a product of two means.
_ARITHMETIC = re.compile(r"^[\s$<⟨〈(]*- ?[^0-9\s]|(?<!\+/)-$|\|.*\||/ ?\(?[0-9]|[>⟩〉] ?[<⟨〈]")
_DIFFERENCE = re.compile(
    r"(?:(?<![a-z])[ixyz]+|[0-9>⟩〉]) ?[-/] ?[<⟨〈]?(?:[0-9]|[xyz](?![a-z]))"
    r"|[\s_(=]- ?[0-9xyz]|[xyz]\.[0-9]",  # pandas tells a repeated heading by .1
    re.IGNORECASE,
)
# The values' range, or that they depend on time, as in 'Z (-1..1)' and '<Z(t)>'.
_ASIDE = re.compile(r" ?[(\[](?:t|(?:0|[-+]?1) ?(?:\.\.+|…|to|[-/,;]) ?[-+]?1)[)\]](?=[\s>⟩〉$]*$)")
_SUPERSCRIPT = re.compile(r"\^ ?\{? ?(-?[0-9]+)")
_DASHED_SITE = re.compile(r"(?<=^[XYZxyz])-(?=[0-9]+$)")


class _Meaning(NamedTuple):
    column: str
    rank: tuple[int, int] = (0, 0)


def signal_key(cell: str, signals: Sequence[str]) -> str | None:
    """Return the key of a heading that names one of the signals, in any letter case and with any unit."""
    for text in (cell.strip().lower(), heading(cell)[0]):
        words = re.sub(r"[\s_]+", "_", text[:200])
        for name in signals:
            if name.lower() in (words, words.removeprefix("signal_")):
                return SIGNAL + name
    return cell if re.fullmatch(rf"{SIGNAL}\w+", cell) and cell != "signal name" else None


def find_columns(cells: Sequence[str], signals: Sequence[str] = ()) -> dict[str, list[int]]:
    """Return where each column stands in a header. Unknown and outranked ones get keys of their own."""
    cells = [_ASIDE.sub("", cell) for cell in cells]
    # Nobody subtracts 0, so beside 'Z-0' the dash of 'Z-1' only parts the letter from its site.
    if any(_DASHED_SITE.search(cell) and cell.endswith("-0") for cell in cells):
        cells = [_DASHED_SITE.sub("", cell) for cell in cells]
    # A superscript is a site's number only beside one that would make no sense as a power.
    sites = any(number in ("0", "1") for cell in cells for number in _SUPERSCRIPT.findall(cell))
    meanings = [None if is_formula(cell, superscript_sites=sites) else _signed(cell) for cell in cells]
    for place, cell in enumerate(cells):
        if (signals or cell.startswith(SIGNAL)) and (key := signal_key(cell, signals)):
            meanings[place] = _Meaning(key)
    best: dict[str, tuple[int, int]] = {}
    for column, rank in filter(None, meanings):
        best[column] = min(rank, best.get(column, rank))
    found: dict[str, list[int]] = {}
    for place, meaning in enumerate(meanings):
        known = meaning is not None and meaning.rank == best[meaning.column]
        found.setdefault(meaning.column if meaning and known else f"{UNKNOWN}{place}", []).append(place)
    return found


@lru_cache(maxsize=4096)
def is_formula(cell: str, *, superscript_sites: bool = False) -> bool:
    """Tell whether a heading is a function of a measured value, such as '|Z|', '<Z^2>' or '-P1'."""
    column = meaning.column if (meaning := _signed(cell)) else ""
    if column.endswith("variance"):
        superscript_sites = True  # A variance is a square.
    if column.startswith("pauli:"):
        cell = _MINUS.sub(r"\1", cell)
        if _DIFFERENCE.search(cell):
            return True
    elif ":" not in column and column not in (*VALUES, "std", "variance"):
        return False
    return bool(_ARITHMETIC.search(cell) or (_SUPERSCRIPT.search(cell) and not superscript_sites))


def _signed(cell: str) -> _Meaning | None:
    unsigned = _MINUS.sub(r"\1", cell)
    if unsigned != cell and (meaning := _meaning(unsigned)) and meaning.column.startswith("pauli:"):
        return meaning._replace(column=meaning.column.replace(":", ":-", 1))
    return _meaning(cell)


@lru_cache(maxsize=4096)
def _meaning(cell: str) -> _Meaning | None:
    words = _words(cell)
    if words in _RANKS:
        return _Meaning(_RANKS[words][0], (0, _RANKS[words][1]))
    name, unit = heading(cell)
    unit = plain_unit(unit)
    for text in (words, _words(name)):
        if column := _wide(text) or _precision(text):
            return _Meaning(column, (int(text != words and unit not in _PLAIN_UNITS), 0))
    if name not in _RANKS:
        return None
    column, rank = _RANKS[name]
    # "expectation (fit)" is a last resort, while "time (ns)" is as good as "time".
    return _Meaning(column, (int(column in VALUES and unit not in _PLAIN_UNITS), rank))


def _words(cell: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2})", " ", cell[:6000])
    plain = re.sub(r"(?:sigma|σ)[ _^]?(?=[xyz](?![a-z]))", "", spaced.lower())
    return re.sub(r"[\s_.()\[\]{}<>⟨⟩〈〉|=:/#$\\^]+|(?<=\w)-(?=\w)", " ", plain).strip()


def _wide(words: str) -> str | None:
    for family, pattern in _FAMILIES:
        if match := re.fullmatch(pattern, words):
            label = match[match.lastindex or 0].upper()
            return f"{family}:{label.replace(' ', '')}"
    return None


def _precision(words: str) -> str | None:
    """Return the key of a column such as 'std', 'expectation (std)' or 'err_ZZ'."""
    for match in filter(None, (_SUFFIXED.fullmatch(words), _PREFIXED.fullmatch(words))):
        kind = next(kind for kind in PRECISIONS if match[kind])
        if not match["of"] or _RANKS.get(match["of"], ("",))[0] in VALUES:
            return kind
        if owner := _wide(match["of"]):
            return f"{owner}:{kind}"
        if match["of"] in _RANKS:
            return f"{UNKNOWN}{words}"
    return None


def doubtful_notes(sheet: Sheet, used: set[str]) -> list[str]:
    """Name the columns that were read as values, though a remark in the heading may say otherwise."""
    return [
        f"{sheet.name}: the column {sheet.title(column)} was taken for the measured values."
        for column, place in sheet.positions.items()
        if column in used
        and (
            sheet.units[column] not in _PLAIN_UNITS
            if column in VALUES
            else ":" in column
            and (meaning := _signed(_ASIDE.sub("", sheet.header[place])))
            and meaning.rank[0]
        )
    ]
