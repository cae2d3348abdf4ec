"""What the signals did in each row of a table: a column of constants, or the waveforms that the row names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...experiment.estimate import listing
from ...model.waveform import Level, Signals
from ..text.cells import parse_number
from ..text.sheet import Sheet
from .clock import stated_units
from .columns import SIGNAL
from .waveforms import EVERY, Waveforms, programme_name

_FAR_LONGER = 100  # times the longest row: such a waveform is likely in another unit


class Programmes(NamedTuple):
    """The `distinct` signals in a fixed order, each row's `number`, the columns `used`, and warnings."""

    distinct: list[Signals]
    number: NDArray[np.intp]
    used: set[str]
    notes: list[str]


def signal_columns(sheet: Sheet, names: Sequence[str]) -> list[str]:
    return [SIGNAL + name for name in sorted(names) if SIGNAL + name in sheet.columns]


def read_signals(
    sheet: Sheet,
    names: Sequence[str],
    waveforms: Waveforms | None,
    times: NDArray[np.float64],
    unit: str,
    mark: str | None,
) -> Programmes:
    """Read the signals of rows with these times, which are in `unit`. At time 0 a cell may be empty."""
    columns = signal_columns(sheet, names)
    if not columns and waveforms is None:
        return Programmes([()], np.zeros(len(times), dtype=np.intp), set(), [])
    late = np.flatnonzero(times > 0)
    running = sheet.at(late.tolist())
    cells: list[list[Any]] = [
        running.parse(key, lambda cell: parse_number(cell, mark, sheet.separator) + 0.0) for key in columns
    ]
    notes: list[str] = []
    if waveforms is not None:
        own = stated_units(sheet, "time")
        if len(own) > 1 and not waveforms.unit:
            raise ValueError(
                f"{sheet.name} has times in several units, so {waveforms.name} must state its own, as in 't "
                "(ns)'."
            )
        waveforms = waveforms.converted(own[0] if own else unit, unit)
        played, notes = _played(
            running, waveforms, times[late], {key.removeprefix(SIGNAL) for key in columns}
        )
        cells.append(played)

    def signals_of(key: tuple[Any, ...]) -> Signals:
        levels: dict[str, Level] = {
            c.removeprefix(SIGNAL): value for c, value in zip(columns, key, strict=False)
        }
        return tuple(sorted((levels | (waveforms.programmes[key[-1]] if waveforms else {})).items()))

    keys = list(zip(*cells, strict=True))
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)), 1)}
    index = np.zeros(len(times), dtype=np.intp)
    index[late] = [ranks[key] for key in keys]
    return Programmes(
        [(), *map(signals_of, ranks)], index, {*columns, *["waveform"] * bool(waveforms)}, notes
    )


def _played(
    sheet: Sheet, waveforms: Waveforms, times: NDArray[np.float64], constant: set[str]
) -> tuple[list[str], list[str]]:
    """Return each row's programme, which must have all the signals and last for the row's time."""
    programmes, column = waveforms.programmes, "waveform" if "waveform" in sheet.columns else "time"
    if column == "waveform" and EVERY not in programmes:
        played = sheet.parse("waveform", programme_name)
    elif len(programmes) == 1 and len(set(sheet.columns.get("waveform", ()))) <= 1:
        played = [*programmes] * len(times)
    else:
        lacking = waveforms.name if column == "waveform" else sheet.name
        raise ValueError(
            f"{lacking} has no column 'waveform', which says what programme each row belongs to."
        )
    everywhere = {name for signals in programmes.values() for name in signals}
    if both := sorted(everywhere & constant):
        raise ValueError(
            f"{sheet.name} has a column {both[0]!r}, and {waveforms.name} a waveform of it. Keep one."
        )
    longest: dict[str, int] = {}
    for row in np.argsort(-times, kind="stable").tolist():
        longest.setdefault(played[row], row)
    for programme, row in sorted(longest.items(), key=lambda item: item[1]):
        if programme not in programmes:
            raise sheet.error(
                played.index(programme), column, f"names a waveform that is not in {waveforms.name}."
            )
        if absent := sorted(everywhere - programmes[programme].keys()):
            problem = (
                f"has no samples of {listing(map(repr, absent))} in {waveforms.name}. If that signal is 0, "
                "give two samples of 0."
            )
            raise sheet.error(played.index(programme), column, problem)
        for name, waveform in programmes[programme].items():
            if not waveform.covers(times[row]):
                raise sheet.error(
                    row, "time", f"lies past the end of its waveform of {name!r}, at {waveform.end:g}."
                )
    ends = [each.end for programme in longest for each in programmes[programme].values()]
    notes = list(waveforms.notes)
    if ends and min(ends) > _FAR_LONGER * times.max():
        notes.append(
            f"The waveforms last {min(ends):g} or more, but no row of {sheet.name} is longer than "
            f"{times.max():g}. If their units differ, put each into its heading, as in 't (ns)'."
        )
    return played, notes
