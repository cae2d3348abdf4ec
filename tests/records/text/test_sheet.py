from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_hamlearn.records.text import sheet as text
from qiskit_hamlearn.records.text.cells import parse_count, parse_number
from qiskit_hamlearn.records.text.lines import MAX_LINE, clean

NAMES = {"a": ("a",), "b": ("b",)}


def sheet_of(tmp_path, content, **limits):
    path = tmp_path / "sheet.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return text.read_sheet(path, partial(text.find_columns, names=NAMES), min_columns=2, **limits)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_any_float_reads_back_with_either_mark(value, mark):
    assert parse_number(repr(value).replace(".", mark), mark, ";") == value


@given(st.integers(0, 10**12), st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", ".")]))
def test_any_count_reads_back_with_thousands_separators(value, style):
    group, mark = style
    assert parse_count(f"{value:,}".replace(",", group), mark, ";") == value


@given(st.text("0123456789.,+-e() j'_", max_size=8), st.sampled_from([".", ",", None]))
def test_a_cell_is_a_finite_number_or_a_value_error(cell, mark):
    try:
        value = parse_number(cell, mark, ",")
    except ValueError as error:
        assert str(error).startswith(("is ", "could be", "does not"))
    else:
        assert abs(value) < float("inf")


@pytest.mark.parametrize(
    ("cell", "value"),
    [("(0.5)", -0.5), ("0.5-", -0.5), ("−0.5", -0.5), ("０.５", 0.5), ("(0.5+0j)", 0.5), ("1E-3", 1e-3)],
)
def test_spellings_of_a_number(cell, value):
    assert parse_number(clean(cell), None, ",") == value


@pytest.mark.parametrize("cell", ["nan", "inf", "1e999", "", "10³", "1_0", "5%", "(0.5+1j)", "1,2,3", "--1"])
def test_what_is_no_number(cell):
    with pytest.raises(ValueError, match=r"^is "):
        parse_number(clean(cell), None, ",")


def test_a_lone_group_of_three_digits_is_named_as_ambiguous():
    assert parse_number("1.234", None, ",") == parse_number("1,234", None, ";") == 1.234
    assert parse_count("1.024", None, ";") == 1024
    for cell, separator in [("1,234", "\t"), ("1.234", ";")]:
        with pytest.raises(ValueError, match="could be"):
            parse_number(cell, None, separator)
    with pytest.raises(ValueError, match="could be 1 or 1000"):
        parse_count("1.000", None, ",")


def test_lines_are_counted_through_titles_blanks_and_cells_of_two_lines(tmp_path):
    sheet = sheet_of(tmp_path, 'title\n\nnote,B,a\n"two\nlines",1,2\n\n# remark\n#7,3,4\n')
    assert (sheet.lines, sheet.columns) == ([4, 8], {"a": ["2", "4"], "b": ["1", "3"]})


@pytest.mark.parametrize("cell", ["#N/A", "#NAME?", "#ЗНАЧ!", "####"])
def test_a_spreadsheet_error_is_no_comment(tmp_path, cell):
    assert sheet_of(tmp_path, f"a,b\n1,2\n{cell},3\n").columns["a"] == ["1", cell]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b,note\n1,2,"\n3,4,"\n', "line 2: a quotation mark"),
        ('a,b\n1,2\n3,"4\n', "line 3: a quotation mark"),
        ("a,b\n1,2,5\n", "line 2 has 3 cells"),
        ("a,b,A\n1,2,3\n", "columns 1 and 3"),
        ("a,b\n", "no rows"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
        ("a,b\n" + "1" * (MAX_LINE + 1), "line 2 is longer"),
        ('a,b\n1,"2\n' + "3,4\n" * 40_000, "line 2: a cell is longer than 131,072.*quotation mark"),
    ],
    ids=range(8),
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        sheet_of(tmp_path, content)


def test_limits_hold(tmp_path):
    content = "a,b\n" + "1,2\n" * 3
    assert len(sheet_of(tmp_path, content, max_rows=3, max_bytes=16).lines) == 3
    with pytest.raises(ValueError, match="over 2 rows"):
        sheet_of(tmp_path, content, max_rows=2)
    with pytest.raises(ValueError, match="16 bytes"):
        sheet_of(tmp_path, content, max_bytes=15)
