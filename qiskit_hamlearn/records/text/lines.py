"""Delimited text as people save it, cut into cells: any common encoding, separator and line end."""

from __future__ import annotations

import codecs
import csv
import io
import os
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from .packed import open_unpacked

MAX_LINE = 2**20

SEPARATORS = (",", ";", "\t", " ")

Rows = Iterable[tuple[int, list[str]]]
"""The number and the cells of each row."""

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BINARY = (b"PAR1", b"\x89HDF", b"\x93NUMPY", b"ARROW1", b"MATLAB 5", b"\x80\x04\x95", b"\x80\x05\x95")
_LOOKALIKES = str.maketrans("\u2212\u2013\u2010\u2019\u2018", "---''", "\ufeff\u200b\x1a")


def clean(cell: str) -> str:
    """Trim a cell, and turn full-width and typographic characters into plain ones."""
    if not cell.isascii() or "\x1a" in cell:
        # Superscripts must stay: normalised, 10³ would read as 103.
        plain = (c if unicodedata.category(c) == "No" else _plain(c) for c in cell)
        cell = "".join(plain).translate(_LOOKALIKES)
    return cell.strip()


def _plain(character: str) -> str:
    return unicodedata.normalize("NFKC", character)


@contextmanager
def open_text(path: str | os.PathLike[str], *, max_bytes: int) -> Iterator[TextIO]:
    """Open a text file in the encoding that its first bytes show. It may be compressed."""
    path = Path(path)
    with open_unpacked(path, max_bytes) as binary:
        encoding = _encoding(binary.read(2**16), path.name)
    with open_unpacked(path, max_bytes) as binary:
        yield io.TextIOWrapper(binary, encoding=encoding, errors="replace")


def _encoding(head: bytes, name: str) -> str:
    if head.startswith(_ARCHIVES):
        raise ValueError(f"{name} is a workbook or an archive that cannot be read. Save the sheet as CSV.")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(_BINARY):
        raise ValueError(
            f"{name} is not text. Load it with the package that wrote it, and pass a data frame."
        )
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Labels and digits are ASCII, so a wrong code page can only garble notes and titles.
        return "cp1252"
    return "utf-8"


def read_lines(stream: TextIO, name: str, *, max_line: int = MAX_LINE) -> Iterator[str]:
    """Yield lines, and refuse an endless one before it fills the memory."""
    for number, line in enumerate(iter(lambda: stream.readline(max_line + 1), ""), start=1):
        if len(line) > max_line:
            raise ValueError(
                f"{name}, line {number} is longer than {max_line:,} characters, the limit. "
                "Put each row on a line of its own."
            )
        # The csv module of Python 3.10 refuses NUL without saying in which cell.
        yield line.replace("\0", "\ufffd")


def split_line(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells. A space stands for any run of white space."""
    try:
        return [clean(cell) for cell in next(_reader([line], separator), [])]
    except csv.Error:
        return [clean(line)]


def _reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def read_rows(
    lines: Iterable[str], name: str, separator: str, *, start: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row that is not empty."""
    reader = _reader(lines, separator, strict=True)
    number = start + 1
    try:
        for row in reader:
            spans_lines = start + reader.line_num > number
            if spans_lines and _swallows_rows(row, separator):
                raise csv.Error
            cells = [clean(cell) for cell in row]
            if any(cells):
                yield number, cells
            number = start + reader.line_num + 1
    except csv.Error as error:
        problem = "a quotation mark does not close at the end of its cell. Remove the mark, or double it."
        if "field limit" in str(error):
            too_long = f"a cell is longer than {csv.field_size_limit():,} characters, the limit. Shorten it."
            # A mark that stays open makes one cell of all later lines.
            spans_lines = start + reader.line_num > number
            problem = too_long + " If a quotation mark does not close, remove or double it." * spans_lines
        raise ValueError(f"{name}, line {number}: {problem}") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Two stray quotation marks make one cell of all the rows between them."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(separator) >= len(row) - 1 for line in later_lines)
