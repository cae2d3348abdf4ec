"""The rows that benchmarks report, and the files in results/ from which the manual's tables are written."""

import json
import platform
from collections import defaultdict
from datetime import date
from importlib.metadata import version
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).with_name("results")
_tables = defaultdict(list)


def row(table, cells):
    """Report one row of a table, as a mapping from each column's heading to its text."""
    cells = {heading: str(cell) for heading, cell in cells.items()}
    print(f"[{table}]", "; ".join(f"{heading}: {cell}" for heading, cell in cells.items()), flush=True)
    _tables[table].append(cells)


def record():
    """Write the tables so far into results/. Call it only after a whole benchmark, so none is cut short."""
    for table, rows in _tables.items():
        versions = {name: version(name) for name in ("qiskit", "qiskit-aer")}
        content = {"date": str(date.today()), "python": platform.python_version(), **versions, "rows": rows}
        text = json.dumps(content, indent=1, ensure_ascii=False)
        (FOLDER / f"{table}.json").write_text(text + "\n", encoding="utf-8")
    _tables.clear()


def span(values, form):
    """Return the range of the values as text."""
    low, high = (format(value, form) for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def coverage_cell(pulls):
    """Return the share of 95% intervals that hold the truth, from errors in standard errors."""
    return f"{np.mean(np.abs(pulls) < 1.96):.1%} of {np.size(pulls):,}"


def accuracy_cells(errors, stds, warned):
    """Return the usual columns, from each run's errors, its standard errors and whether it warned."""
    largest = np.abs(errors).max(axis=1)
    return {
        "largest error": f"{np.median(largest):#.2g} ({span(largest, '#.2g')})",
        "coverage": coverage_cell(np.divide(errors, stds)),
        "runs that warn": f"{sum(map(bool, warned))} of {len(warned)}",
    }
