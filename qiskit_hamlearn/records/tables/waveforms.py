"""A table of measurements can say what each of a model's signals did, in one of two ways.

### Swept signals

A column that has a signal's name gives that signal's value in each row, which is constant during the
evolution. The value is in the unit that the signal's model assumes. Here the signal is called `flux`:

```text
time,flux,prep,P1,shots
20,0.05,0,0.31,1000
20,0.10,0,0.12,1000
```

### Waveforms

For signals that change during the evolution, the table's column `waveform` names the programme that each row
played, and its column `time` says for how long. A programme is one waveform for each signal. The programmes
are given separately, as `analyze(table, model, waveforms=...)` or with `--waveforms`:

```text
waveform,signal,t,value
sweep,omega,0,0
sweep,omega,0.5,12.6
sweep,omega,4,12.6
sweep,delta,0,-30
sweep,delta,4,30
```

- A file or a data frame has the columns `waveform`, `signal`, `t` and `value`, with each waveform's samples
  in the order of time. One column for each signal may replace `signal` and `value`.
- A dict has the form `{waveform: {signal: (times, values)}}`.
- In either form, the names of programmes may be left out. There is then one programme, which every row plays.

A waveform is linear between its samples. Its times are in the unit of the table of measurements, unless their
heading names another, as in `t (ns)`. `time_unit` converts both tables' times, and the values are never
converted. Names of programmes are matched in any letter case. A waveform that is missing, too short or out of
order is refused, and the message names the row.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...experiment.estimate import listing
from ...experiment.units import EXPONENTS, all_converted
from ...model.limits import MAX_SAMPLES
from ...model.waveform import BadSample, Waveform
from ..text.cells import decimal_mark, parse_number
from ..text.sheet import UNKNOWN, Sheet, heading, unused_notes
from ..text.values import text_of
from .clock import read_times, split_unit, stated_units
from .columns import PROGRAMME_NAMES, SIGNAL, signal_key
from .sources import sheet_of

_NAMES = {
    "waveform": PROGRAMME_NAMES,
    "signal": "signal, signals, signal name, channel",
    "time": "t, time, times",
    "unit": "time unit, unit, units",
    "value": "value, values",
}
_KEYS = {name: key for key, names in _NAMES.items() for name in names.split(", ")}
_FORM = "Waveforms are a table with the columns waveform, signal, t and value."
_IN_MEMORY = "The table of waveforms"

EVERY = ""
"""The name of the programme that all rows play, where the waveforms have no names."""


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Each programme's waveforms by signal, with their times in `unit`, if that is known."""

    name: str
    programmes: dict[str, dict[str, Waveform]]
    unit: str = ""
    notes: tuple[str, ...] = ()

    def converted(self, old: str, new: str) -> Waveforms:
        """Return them in a new unit. `old` is theirs unless they state one."""
        old = self.unit or old
        if old == new or old not in EXPONENTS or new not in EXPONENTS:
            return self
        programmes = {
            programme: {name: waveform_in_unit(each, old, new) for name, each in signals.items()}
            for programme, signals in self.programmes.items()
        }
        return replace(self, programmes=programmes, unit=new)


def waveform_in_unit(waveform: Waveform, old: str, new: str) -> Waveform:
    return Waveform(all_converted(waveform.times, old, new), waveform.values)


def programme_name(cell: str) -> str:
    """A spreadsheet or a data frame may have made 3 into 3.0, and a person may vary the letter case."""
    head, _, tail = cell.replace(",", ".").partition(".")
    return head if head.isdigit() and not tail.strip("0") else cell.lower()


def read_waveforms(source: Any, signals: Sequence[str]) -> Waveforms:
    """Read a file, a data frame or a list of rows, or a dict {programme: {signal: (times, values)}}."""
    if isinstance(source, Waveforms):
        return source
    if not signals:
        raise ValueError(
            "Waveforms were given, but the model has no signal. Give it signals=[Signal(name, terms)]."
        )
    if isinstance(source, Mapping) and source and "time" not in _find_columns(list(map(text_of, source)), ()):
        nested = all(isinstance(each, Mapping) for each in source.values())
        return Waveforms(_IN_MEMORY, _from_dicts(source if nested else {EVERY: source}, signals))
    on_disk = isinstance(source, (str, os.PathLike))
    if on_disk and not Path(source).is_file():
        raise FileNotFoundError(f"There is no file {source}.")
    name = Path(source).name if on_disk else _IN_MEMORY
    if (sheet := sheet_of(source, partial(_find_columns, signals=signals), min_columns=2)) is None:
        raise ValueError(f"{name} has no line that names the columns. {_FORM}")
    return _from_sheet(replace(sheet, name=name), signals)


def _find_columns(cells: Sequence[str], signals: Sequence[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for place, cell in enumerate(cells):
        key = signal_key(cell, signals) or _KEYS.get(heading(cell)[0], f"{UNKNOWN}{place}")
        found.setdefault(key, []).append(place)
    return found


def _named(cell: str, signals: Sequence[str]) -> str:
    if (key := signal_key(cell, signals)) is None or (name := key.removeprefix(SIGNAL)) not in signals:
        raise ValueError(f"is no signal of the model, whose signals are {listing(signals)}.")
    return name


def _from_dicts(source: Mapping[Any, Any], signals: Sequence[str]) -> dict[str, dict[str, Waveform]]:
    programmes: dict[str, dict[str, Waveform]] = {}
    for programme, own in source.items():
        if (alike := programme_name(text_of(programme))) in programmes:
            raise ValueError(
                f"The waveform {programme!r} has the name of an earlier one, since a table may change the "
                "letter case or make 3 into 3.0. Rename it."
            )
        found = programmes[alike] = {}
        for key, samples in own.items():
            owner = f"{key!r} of the waveform {programme!r}" if programme != EVERY else repr(key)
            try:
                name = _named(text_of(key), signals)
            except ValueError as error:
                raise ValueError(f"{owner} {error}") from None
            found[name] = Waveform.of(samples, f"The signal {owner}")
    return programmes


def _from_sheet(sheet: Sheet, signals: Sequence[str]) -> Waveforms:
    """A long table names the signal of each row, and a wide one has a column for each."""
    wide = [key for key in sheet.columns if key.removeprefix(SIGNAL) in signals and key.startswith(SIGNAL)]
    needed = ["time"] if wide else ["time", "value", *["signal"] * (len(signals) > 1)]
    if lacking := [key for key in needed if key not in sheet.columns]:
        raise ValueError(f"{sheet.name} has no column {lacking[0].replace('time', 't')!r}. {_FORM}")
    count = len(sheet.lines)
    owners = sheet.parse("waveform", _name_of_row) if "waveform" in sheet.columns else [EVERY] * count
    named = [signals[0]] * count
    if "signal" in sheet.columns and not wide:
        named = sheet.parse("signal", partial(_named, signals=signals))
    rows: dict[tuple[str, str, str], list[int]] = {}
    for column in wide or ["value"]:
        for row, cell in enumerate(sheet.columns[column]):
            if cell or not wide:
                rows.setdefault(
                    (owners[row], column.removeprefix(SIGNAL) if wide else named[row], column), []
                ).append(row)
    if longest := next((own for own in rows.values() if len(own) > MAX_SAMPLES), None):
        problem = f"is sample {MAX_SAMPLES + 1:,} of its waveform, but the limit is {MAX_SAMPLES:,}."
        raise sheet.error(longest[MAX_SAMPLES], "time", problem)

    cells = (cell for column in ("time", *(wide or ["value"])) for cell in set(sheet.columns[column]))
    mark = decimal_mark(split_unit(cell)[0] for cell in cells)
    units = stated_units(sheet, "time")
    times, unit = read_times(
        sheet, "time", mark, min(units, key=lambda each: EXPONENTS.get(each, 0), default=None)
    )
    values = {
        column: np.array(
            sheet.parse(
                column, lambda cell: parse_number(cell, mark, sheet.separator) if cell or not wide else 0.0
            )
        )
        for column in wide or ["value"]
    }
    programmes: dict[str, dict[str, Waveform]] = {}
    for (owner, name, column), own in rows.items():
        if len(own) < 2:
            raise sheet.error(
                own[0], "time", f"is the only sample of its waveform of {name!r}, which needs two."
            )
        try:
            programmes.setdefault(owner, {})[name] = Waveform(times[own], values[column][own])
        except BadSample as error:
            raise sheet.error(own[error.index], "time", f"{error.problem}.") from None
    used = {"waveform", "time", "unit", *(wide or ["signal", "value"])}
    return Waveforms(sheet.name, programmes, unit, tuple(unused_notes(sheet, used)))


def _name_of_row(cell: str) -> str:
    if not cell:
        raise ValueError("names no waveform.")
    return programme_name(cell)
