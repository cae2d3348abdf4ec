"""Tables of counts or expectations, read into a record. docs/reference/formats.md describes them."""

from __future__ import annotations

from collections import abc
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...experiment.process import Process
from ...experiment.sequence import Sequence
from ...experiment.settings import MAX_CELLS, Settings
from ...experiment.source import ran_elsewhere
from ..brought import shuffled
from ..data import RecordData
from ..formats.table import SEQUENCE_COLUMN, read_origin
from ..text.cells import decimal_mark
from ..text.sheet import Sheet, unused_notes
from .axes import Directions, angle_array, flips_of, read_directions
from .clock import has_unit_column, read_times, split_unit, title_notes
from .columns import SIGNAL, VALUES, doubtful_notes, find_columns
from .counts import check_single_shots, check_total, matches_totals, read_counts, read_outcomes
from .curves import from_curve_table
from .exported import exported_fields, exported_settings
from .form import NEEDED, Form, form_of, with_one_basis
from .labels import check_signs_survived, check_widths, read_bases, read_preps, to_arrays
from .means import Means, disagreement_notes, error_column, pooled, read_means, read_shots
from .qubits import label_width, widened
from .reshape import leakage_notes, lengthened, with_signs_apart
from .signals import Programmes, read_signals, signal_columns
from .sources import sheet_of
from .waveforms import Waveforms

MIN_COLUMNS = 3
_AS_A_SIGNAL = (
    "If a column holds what was swept, give the model a Signal of its name, or use --signal NAME=TERMS. One "
    "that names waveforms needs `waveforms=` or --waveforms too. If it changes what the rows mean in another "
    "way, split or convert the table."
)


@dataclass(frozen=True, eq=False)
class _Labels:
    """The distinct preparations or bases, sorted, and the number of each row's."""

    distinct: list[Directions]
    index: NDArray[np.intp]

    @staticmethod
    def of(labels: list[Directions]) -> _Labels:
        # Rows with equal cells share one object, which is far quicker to look up than its angles.
        objects = {id(label): label[:2] for label in labels}
        ranks = {label: rank for rank, label in enumerate(sorted(set(objects.values())))}
        rank_of = {key: ranks[label] for key, label in objects.items()}
        return _Labels([Directions(*label) for label in ranks], np.array([rank_of[id(x)] for x in labels]))

    def at(self, rows: NDArray[np.intp]) -> list[Directions]:
        return [self.distinct[number] for number in self.index[rows].tolist()]


def read_table(
    source: Any,
    *,
    num_qubits: int | None = None,
    time_unit: str | None = None,
    corrected: bool = False,
    coupled: bool = False,
    stepped: bool = False,
    signals: abc.Sequence[str] = (),
    waveforms: Waveforms | None = None,
) -> RecordData:
    """Read a file, a data frame or a list of rows. A table that `to_table` wrote brings back its record.

    Args:
        num_qubits: The model's width.
        time_unit: The unit to convert the times to. An export keeps its own.
        corrected: Whether readout errors have been taken out of the expectations.
        coupled: Whether the model couples qubits, so that the state of those that a row leaves out matters.
        stepped: Whether time acts in product steps, whose number a column may give for each row.
        signals: The names of the model's signals. Each may have a column, or be among the `waveforms`.

    Raises:
        ValueError: If the table is damaged, ambiguous or too large, or is not of `num_qubits` qubits.
    """
    given = sheet_of(source, partial(find_columns, signals=signals), min_columns=MIN_COLUMNS)
    if given is None:
        name = Path(source).name if isinstance(source, (str, Path)) else "The table"
        raise ValueError(f"{name} has no line that names the columns. {NEEDED}")
    given, assumed = from_curve_table(given)
    sheet, used = with_one_basis(given)
    sheet, gathered = lengthened(sheet, num_qubits or label_width(sheet))
    sheet = with_signs_apart(sheet)
    if "basis" in sheet.places:
        used = set()
    form = form_of(sheet, given, stepped=stepped)
    wide = widened(sheet, num_qubits)
    record, read, notes = _read_rows(wide.sheet, form, num_qubits, time_unit, corrected, signals, waveforms)

    if wide.used:
        read.add("qubit")
    used |= gathered | (read - sheet.places.keys() - ({"basis"} if used else set()))
    leakage, levels = leakage_notes(given, used)
    used |= levels
    notes = [
        *leakage,
        *assumed,
        *doubtful_notes(given, used),
        *unused_notes(given, used, _AS_A_SIGNAL),
        *wide.notes,
        *notes,
    ]
    notes += title_notes(given, record.process.unit)
    if wide.apart and coupled:
        notes.append(
            f"{sheet.name} gives the preparation only of each row's own qubits. The others were taken to be "
            "in |0⟩. If they were not, give 'prep' a letter for every qubit."
        )
    return replace(record, layout=record.layout or wide.layout, notes=(*record.notes, *notes))


def _read_rows(
    sheet: Sheet,
    form: Form,
    num_qubits: int | None,
    time_unit: str | None,
    corrected: bool,
    signals: abc.Sequence[str],
    waveforms: Waveforms | None,
) -> tuple[RecordData, set[str], list[str]]:
    """Return the record of a long table, the keys of the columns that were read, and warnings."""
    origin = read_origin(sheet)
    signals, waveforms = ((), None) if origin else (signals, waveforms)  # An export knows its own.
    mark = _decimal_mark(sheet, form, signal_columns(sheet, signals))
    times, unit = read_times(sheet, form.clock, mark, None if origin else time_unit)
    prepared, measured = _read_labels(sheet, form, num_qubits)
    preps, bases = _Labels.of(prepared), _Labels.of(measured)
    steps = read_shots(sheet, "steps", mark) if form.steps else np.zeros(len(times), dtype=np.int64)
    played = read_signals(sheet, signals, waveforms, times, unit, mark)
    columns = times, played.number, preps.index, bases.index, steps
    keys = list(zip(*(array.tolist() for array in columns), strict=True))
    setting = exported_settings(sheet, origin, keys, form.clock) if origin else _rank(keys)
    _, first, index = np.unique(setting, return_index=True, return_inverse=True)
    if len(first) * (width := len(prepared[0].letters)) > MAX_CELLS:
        raise ValueError(
            f"{sheet.name} has {len(first):,} settings of {width:,} qubits, but the limit on their product "
            f"is {MAX_CELLS:,}. Analyse a part of the qubits."
        )
    used = {form.clock, form.prep, form.basis, form.value, "setting", "batch", "hamlearn", SEQUENCE_COLUMN}
    used |= {"unit"} if has_unit_column(sheet) else set()
    used |= {key for key in sheet.columns if key.startswith(SIGNAL)} if origin else played.used
    flips, letters = flips_of(measured), [label.letters for label in prepared]

    if form.counted:
        brought = origin is not None and ran_elsewhere(origin.fields["protocol"])
        outcomes = read_outcomes(sheet, [label.letters for label in measured], planned=brought) ^ flips
        check_signs_survived(sheet, letters, zip(keys, map(bytes, outcomes), strict=True))
        counts = read_counts(sheet, form.value, mark, index)
        if form.value == "outcome":
            check_single_shots(sheet, outcomes, index, width)
        check_total(sheet, counts, width)
        agrees = (
            form.value == "count" and "shots" in sheet.columns and matches_totals(sheet, counts, mark, index)
        )
        used |= {"outcome", "shots"} if agrees or form.value in VALUES else {"outcome"}
        batches = np.array([read_shots(sheet, "batch", None) if origin else index, index])
        order = np.lexsort(batches)
        pool, notes = Means(np.zeros(0), np.bincount(index, counts).astype(np.int64)), []
        data = {"bits": np.repeat(outcomes[order], counts[order], axis=0)}
        if brought:
            blocks = np.unique(batches[::-1], axis=1, return_inverse=True)[1].ravel()
            data["bits"] = shuffled(data["bits"], np.bincount(blocks, counts).astype(np.int64))
    else:
        _check_one_qubit(sheet, form, measured)
        means = read_means(sheet, form.value, mark, corrected=corrected, exact=origin is not None)
        negated = np.bitwise_count(flips).sum(axis=1) % 2 != (np.array(sheet.columns.get("sign", "")) == "-")
        means = replace(means, values=np.where(negated, -1, 1) * means.values)
        check_signs_survived(sheet, letters, keys)
        used |= {"shots", error_column(sheet) or "shots"}
        pool = pooled(means, first, index)
        notes = disagreement_notes(sheet, means, pool, index)
        if form.value == "probability":
            notes.append(f"{sheet.name}: the probability was taken to be that of 1. If so, name it 'P1'.")
    if not pool.shots.any():
        raise ValueError(f"{sheet.name} holds no shots: every count is 0.")

    settings = _settings(times[first], preps.at(first), bases.at(first), pool)
    if form.steps:
        used.add("steps")
        if (bad := np.flatnonzero((steps == 0) & (times > 0))).size:
            raise sheet.error(bad[0], "steps", "is too few steps for a time above 0.")
    if form.steps or played.used:
        settings = replace(settings, sequences=_sequences(steps[first], played, first))
    if origin:
        settings = origin.restore(settings, setting[first])
    process = Process("gibbs") if form.clock == "beta" else Process("unknown", unit=unit)
    fields = exported_fields(sheet, origin, settings) if origin else {"process": process}
    kept = (pool.shots > 0) | (origin is not None)
    fields = fields | (data if form.counted else {"means": pool.values[kept]})
    return RecordData(settings[kept], **fields), used, [*notes, *played.notes]


def _decimal_mark(sheet: Sheet, form: Form, signals: list[str]) -> str | None:
    columns = {*signals, form.clock, form.value, "shots", error_column(sheet) or "shots"} - {"outcome"}
    cells = (cell for column in columns for cell in set(sheet.columns.get(column, ())))
    return decimal_mark(split_unit(cell.removesuffix("%").rstrip())[0] for cell in cells)


def _read_labels(
    sheet: Sheet, form: Form, num_qubits: int | None
) -> tuple[list[Directions], list[Directions]]:
    if form.basis == "axes":
        measured = read_directions(sheet, "axes")
        check_widths(sheet, "axes", [label.letters for label in measured], num_qubits)
    else:
        measured = _plain(read_bases(sheet, "basis", num_qubits))
    width = len(measured[0].letters)
    if form.prep != "prep_axes":
        return _plain(read_preps(sheet, width, gibbs=form.clock == "beta")), measured
    prepared = read_directions(sheet, "prep_axes")
    for row, label in enumerate(prepared):
        if len(label.letters) != width or (form.clock != "beta" and "*" in label.letters):
            raise sheet.error(row, "prep_axes", f"does not give a direction for each of the {width} qubits.")
    return prepared, measured


def _plain(labels: list[str]) -> list[Directions]:
    objects = {label: Directions(label) for label in set(labels)}
    return [objects[label] for label in labels]


def _check_one_qubit(sheet: Sheet, form: Form, measured: list[Directions]) -> None:
    if form.value != "expectation":
        for row, label in enumerate(measured):
            if len(label.letters) - label.letters.count("I") != 1:
                problem = "is a population of one qubit, but which? Add a column 'qubit', or 'outcome'."
                raise sheet.error(row, form.value, problem)


def _sequences(steps: NDArray[np.int64], played: Programmes, rows: NDArray[np.intp]) -> list[Sequence]:
    pairs = list(zip(steps.tolist(), played.number[rows].tolist(), strict=True))
    distinct = {
        pair: Sequence(steps=pair[0] or None, signals=played.distinct[pair[1]]) for pair in set(pairs)
    }
    return [distinct[pair] for pair in pairs]


def _rank(keys: list[tuple[Any, ...]]) -> NDArray[np.int64]:
    """Number the distinct settings in sorted order, so that the order of the rows does not matter."""
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([ranks[key] for key in keys])


def _settings(
    times: NDArray[np.float64], preps: list[Directions], bases: list[Directions], pool: Means
) -> Settings:
    letters = to_arrays([label.letters for label in preps], [label.letters for label in bases])
    return Settings(
        times,
        *letters,
        pool.shots,
        np.full(len(times), -1),
        prep_angles=angle_array(preps),
        basis_angles=angle_array(bases),
        stds=pool.stds,
    )
