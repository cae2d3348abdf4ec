"""Signs, formulas and units around a table's values, and cells that a workbook has merged."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from qiskit_hamlearn.experiment.units import EXPONENTS
from qiskit_hamlearn.records.tables.read import read_table

BASE = {"time": [1, 2], "prep": "0", "shots": 100}
VALUES = [0.5, -0.2]
NANOSECONDS = np.array([2000, 1_234_000])
DURATIONS = NANOSECONDS.astype("m8[ns]")
FRAME = pd.DataFrame(BASE | {"time": DURATIONS, "Z": VALUES})


@pytest.mark.parametrize(
    "columns",
    [
        *({name: VALUES} for name in ["-Z", "−<Z>", "<-Z>", "- Z0", "-σ_z", "-mean Z"]),
        *({"observable": cell, "mean": VALUES} for cell in ["-Z", "-<Z0>", "⟨-Z⟩"]),
        {"observable": ["+Z", "-Z"], "mean": [-0.5, -0.2]},
    ],
    ids=str,
)
def test_a_minus_sign_negates_the_values(columns):
    record = read_table(BASE | columns)
    assert (record.means.tolist(), record.notes) == ([-0.5, 0.2], ())


@pytest.mark.parametrize(
    "name",
    [
        *["<Z^2>", "<Z>^{2}", "Z²", "Z**2", "1-Z", "(1-Z)/2", "2Z", "Z/2", "Z-1", "|Z|", "|<Z0>|", "abs(Z)"],
        *["mean_-Z", "Z.1", "Z=-1"],
        *["var(Z)", "<Z0><Z1>", "Z0-Z1", "Z0/Z1", "-P1", "1-P1", "P1^2", "P1/2", "-population"],
    ],
)
def test_a_formula_is_never_taken_for_the_observable_in_it(name):
    table = BASE | {"prep": "000", name: [0.5, 0.2]}
    with pytest.raises(ValueError, match=r"function of|no column"):
        read_table(table)
    with pytest.raises(ValueError, match="not a Pauli label"):
        read_table(BASE | {"observable": name, "mean": VALUES})
    beside = read_table(table | {"X0": VALUES})
    assert beside.means.tolist() == VALUES
    assert repr(name) in beside.notes[0]


def test_superscripts_that_count_sites_are_read_and_a_remark_is_named():
    record = read_table(BASE | {"prep": "000", "σ_z^1": VALUES, "σ_z^2": VALUES})
    assert {tuple(row) for row in record.settings.bases.tolist()} == {(0, 3, 0), (0, 0, 3)}
    assert "'Z (x2)' was taken" in read_table(BASE | {"Z (x2)": VALUES}).notes[0]


def written(write):
    def source(folder):
        write(folder / "table.xlsx")
        return folder / "table.xlsx"

    return source


def workbook(rows, merges=(), style=None):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"][1:] if style else ():
        cell.number_format = style
    for merge in merges:
        book.active.merge_cells(merge)
    return written(book.save)


PYTHON = [datetime.timedelta(microseconds=2), datetime.timedelta(microseconds=1234)]
TIMED = {
    "microseconds": BASE | {"time": DURATIONS.astype("m8[us]"), "Z": VALUES},
    "steps of 2 us": BASE | {"time": DURATIONS.astype("m8[2us]"), "Z": VALUES},
    "Python": BASE | {"time": PYTHON, "Z": VALUES},
    "frame": FRAME,
    "index": FRAME.set_index("time"),
    "index with no name": FRAME.set_index("time").rename_axis(None),
    "rows": FRAME.to_dict("records"),
    "structured array": FRAME.to_records(index=False),
    "CSV": written(FRAME.to_csv),
    "JSON": written(lambda path: FRAME.to_json(path, date_format="iso", date_unit="ns")),
    "unit in a number format": workbook(
        [["time", "prep", "Z", "shots"], [2, "0", 0.5, 100], [1234, "0", 0.5, 100]], style='0.0" µs"'
    ),
    "workbook of pandas": written(FRAME.to_excel),
    "workbook": workbook([["time", "prep", "Z", "shots"], *([time, "0", 0.5, 100] for time in PYTHON)]),
}


@pytest.mark.parametrize("form", TIMED)
def test_durations_keep_their_unit(form, tmp_path):
    source = TIMED[form](tmp_path) if callable(TIMED[form]) else TIMED[form]
    assert read_table(source, time_unit="ns").settings.times == pytest.approx(NANOSECONDS, rel=1e-12)


@given(st.integers(1, 10**5), st.sampled_from(["D", "h", "m", "s", "ms", "us", "ns"]), st.booleans())
@settings(max_examples=40, derandomize=True, deadline=None)
def test_any_duration_is_as_long_as_numpy_says(number, unit, pandas):
    duration = np.timedelta64(number, unit)
    record = read_table(BASE | {"time": pd.Timedelta(duration) if pandas else duration, "Z": 0.5})
    seconds = record.settings.times[0] * 10.0 ** EXPONENTS[record.process.unit]
    assert seconds == pytest.approx(duration / np.timedelta64(1, "s"), rel=1e-12)


def with_units(folder, header, units):
    (folder / "table.csv").write_text(f"{header}\n{units}\n2,0,25,100\n", encoding="utf-8")
    return read_table(folder / "table.csv", time_unit="ns")


@pytest.mark.parametrize("mark", ["-", "—", "--", "n/a", "[-]", "none", "?", ""])
def test_a_placeholder_in_a_row_of_units_leaves_the_headings_units(tmp_path, mark):
    record = with_units(tmp_path, "t_usec,prep,P1 (%),shots", ",".join([mark] * 4))
    assert (record.settings.times.tolist(), record.means.tolist()) == ([2000], [0.5])


def test_a_row_of_units_may_repeat_the_headings_but_not_contradict_them(tmp_path):
    assert with_units(tmp_path, "time (µs),prep,P1,shots", "microseconds,-,percent,1").means == [0.5]
    for header, units in [
        ("t (us),prep,ones,shots", "ms,,,"),
        ("time,prep,P1 (%),shots", "us,,fraction,"),
    ]:
        with pytest.raises(ValueError, match="line 2 under it names another"):
            with_units(tmp_path, header, units)


def test_a_unit_in_a_title_is_not_overruled_in_silence(tmp_path):
    (note,) = with_units(tmp_path, "# Rabi, times in µs\ntime,prep,ones,shots", "").notes
    assert "speaks of us" in note


WIDE = pd.DataFrame(
    [[0.5, 0.1], [0.3, -0.4]],
    pd.MultiIndex.from_product([["+"], [100], [1, 2]], names=["prep", "shots", "time (us)"]),
    pd.MultiIndex.from_product([["mean"], ["X", "Y"]], names=[None, "observable"]),
)
ROWS = [["+", 100, 1, 0.5, 0.1], [None, None, 2, 0.3, -0.4]]
MERGED = {
    "pandas": written(WIDE.to_excel),
    "two levels": workbook(
        [["Run 7"], ["prep", "shots", "time (us)", "expectation"], [None, None, None, "X", "Y"], *ROWS],
        ["A1:E1", "A2:A3", "B2:B3", "C2:C3", "D2:E2", "A4:A5", "B4:B5"],
    ),
    "groups": workbook(
        [["settings", None, None, "results"], ["prep", "shots", "time (us)", "X", "Y"], *ROWS],
        ["A1:C1", "D1:E1", "A3:A4", "B3:B4"],
    ),
    "units below": workbook(
        [["prep", "shots", "time", "X", "Y"], [None, None, "us", "-", "-"], *ROWS],
        ["A1:A2", "B1:B2", "A3:A4", "B3:B4"],
    ),
    "wide cells": workbook(
        [["prep", "shots", "time (us)", "X", "Y"], ROWS[0], ["+", 100, 2, 0.3, -0.4]], ["E1:F1", "E2:F2"]
    ),
}


@pytest.mark.parametrize("form", MERGED)
def test_merged_cells_hold_for_all_that_they_span(form, tmp_path):
    record = read_table(MERGED[form](tmp_path), time_unit="ns")
    assert record.settings.times.tolist() == [1000, 1000, 2000, 2000]
    assert record.settings.bases[:, 0].tolist() == [1, 2, 1, 2]
    assert (record.means.tolist(), record.shots, record.notes) == ([0.5, 0.1, 0.3, -0.4], 400, ())


def test_an_empty_cell_that_is_not_merged_is_not_filled(tmp_path):
    source = workbook([["prep", "shots", "time", "X", "Y"], *ROWS], ["B2:B3"])(tmp_path)
    with pytest.raises(ValueError, match=r"row 3, column 1.*an empty cell"):
        read_table(source)


@pytest.mark.parametrize("heading", ["<Z(t)>", "Z (-1..1)", "Z (+1/-1)", "Z [-1 to 1]"])
def test_a_range_or_the_time_in_a_heading_is_no_formula(tmp_path, heading):
    (tmp_path / "t.csv").write_text(f"time,prep,{heading},shots\n1,0,0.5,100\n2,0,-0.9,100\n")
    record = read_table(tmp_path / "t.csv")
    assert record.means.tolist() == [0.5, -0.9]
    assert not record.notes


@pytest.mark.parametrize(("heading", "mean"), [("Z", 0.2), ("P1", 0.6)])
def test_a_column_yval_does_not_displace_the_values(tmp_path, heading, mean):
    (tmp_path / "t.csv").write_text(f"time,prep,{heading},shots,yval\n1,0,0.2,100,3\n")
    assert read_table(tmp_path / "t.csv").means == pytest.approx([mean])


def test_a_masked_value_is_an_empty_cell():
    record = read_table(BASE | {"Z": np.ma.array(VALUES, mask=[False, True]), "X": VALUES})
    assert sorted(record.means.tolist()) == [-0.2, 0.5, 0.5]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("+/-", 0.1), ("Z +/-", 0.1), ("Z var (sigma^2)", 0.01)],
    ids=["bare", "named", "var"],
)
def test_the_heading_of_an_error_is_no_formula(heading, cell):
    record = read_table({"time": [1, 2], "prep": "0", "Z": VALUES, heading: cell})
    assert record.settings.shots == pytest.approx(np.mean(1 - np.square(VALUES)) / 0.1**2, abs=1)


def test_a_dash_before_site_0_is_no_minus_sign():
    dashed, plain = (read_table(BASE | {"prep": "00", f"Z{d}0": 0.1, f"Z{d}1": VALUES}) for d in ("-", ""))
    assert dashed.means.tolist() == plain.means.tolist()
    assert dashed.settings.bases.tolist() == plain.settings.bases.tolist()


def test_a_row_of_types_keeps_the_headings_unit(tmp_path):
    (tmp_path / "t.csv").write_text("time (us),prep,Z,shots\ndouble,string,float64,int64\n1,0,0.5,100\n")
    assert read_table(tmp_path / "t.csv").process.unit == "us"


@pytest.mark.parametrize(
    ("titles", "beside", "merged"),
    [([["Rabi", None, None, "2026"]], [], "A1:C1"), ([], [None, "comment"], "F1:G3")],
    ids=["a title beside a date", "a remark beside the table"],
)
def test_merged_cells_outside_the_table_are_no_part_of_its_header(tmp_path, titles, beside, merged):
    book = Workbook()
    for row in [*titles, ["time", "prep", "Z", "shots", *beside], [1, "0", 0.5, 100], [2, "0", -0.2, 100]]:
        book.active.append(row)
    book.active.merge_cells(merged)
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").means.tolist() == VALUES
