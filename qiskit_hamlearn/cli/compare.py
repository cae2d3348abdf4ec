"""`hamlearn compare`: what moved between two runs."""

from __future__ import annotations

import json as json_text
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from . import options
from .errors import in_flags, reported, say

if TYPE_CHECKING:
    from qiskit_hamlearn import LearningResult

    from ..report.comparison import Comparison

_RESULT_FILE, _PAGE = "result.json", "report.html"
_MAX_RESULT_BYTES = 2**28


def compare(
    before: Annotated[
        Path,
        typer.Argument(
            metavar="BEFORE", help="The earlier result: a saved run, an `--out` folder or a `result.json`."
        ),
    ],
    after: Annotated[
        Path, typer.Argument(metavar="AFTER", help="The later result, in any of the same forms.")
    ],
    threshold: Annotated[
        float | None,
        typer.Option(
            parser=options.parse_positive,
            metavar="X",
            help="A value has moved if it changed by more than this many standard errors of the change. The "
            "default is 3, or for many values so many that noise alone moves any of them in one "
            "comparison of twenty.",
        ),
    ] = None,
    out: options.ReportOut = None,
    json: options.Json = False,
) -> None:
    """Show which values moved significantly between two runs.

    Values are matched by their physical qubits, and the two runs must be independent. Saved shots are
    analysed again, and a device's values are given in kHz and microseconds. If either side is a
    `result.json`, or a folder with no shots, the stored coefficients and rates are compared in their own
    units. `--out` gets only `report.html`.

    Example:

    \b
        hamlearn compare monday tuesday --out changes
    """
    with reported():
        from .folder import Folder
        from .running import stage

        folder = Folder.open(out)
        if folder.has_store or set(folder.files) - {_PAGE}:
            raise ValueError(
                f"The folder {out} holds the report of one run, which would be lost. Choose another --out."
            )
        paths = [_find(path.expanduser()) for path in (before, after)]
        with stage("Analysing"):
            comparison = _comparison(paths, threshold)
        print(_as_json(comparison) if json else in_flags(repr(comparison)), flush=True)
        if folder.path is not None:
            from ..report.comparison_page import comparison_page

            reworded = replace(comparison, notes=tuple(map(in_flags, comparison.notes)))
            folder.save_report({_PAGE: comparison_page(reworded).encode()})
            say(f"Wrote to {folder.path}: {_PAGE}")


def _find(path: Path) -> Path:
    """Return a folder if it has shots, and else its result.json."""
    from ..records.export import PROGRAM_FILES
    from .folder import RUN_FILE

    if not path.exists():
        raise FileNotFoundError(f"There is no file or folder {path}.")
    if (path / "layer-1").is_dir() and not (path / RUN_FILE).is_file():
        raise ValueError(f"{path} has a folder for each layer. Compare those, such as {path / 'layer-1'}.")
    if (path / _RESULT_FILE).is_file() and not ((path / RUN_FILE).is_file() or any(path.glob(PROGRAM_FILES))):
        return path / _RESULT_FILE
    return path


def _comparison(paths: list[Path], threshold: float | None) -> Comparison:
    from ..report import comparison, quantities
    from ..report.plain import result_json

    stored = [path.suffix.lower() == ".json" for path in paths]
    if not any(stored):
        return comparison.compare(_analysed(paths[0]), _analysed(paths[1]), threshold=threshold)
    sides, notes, sources = [], [], []
    for path, is_stored, which in zip(paths, stored, ("first", "second"), strict=True):
        text = _read(path) if is_stored else result_json(_analysed(path), true=None, seed=None)
        try:
            content = json_text.loads(text)
            sides.append(quantities.stored_quantities(content))
            notes += [f"In the {which} result: {warning}" for warning in content["warnings"]]
            sources.append((content.get("source"), content.get("device")))
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise ValueError(f"{path} is not a result that hamlearn wrote with --json or --out.") from error
    after = quantities.in_unit_of(sides[1], sides[0])
    return replace(comparison.compare_quantities(sides[0], after, threshold, notes), sources=tuple(sources))


def _read(path: Path) -> bytes:
    """As bytes, from which the JSON reader tells the encoding that a shell's redirection gave the file."""
    if path.stat().st_size > _MAX_RESULT_BYTES:
        raise ValueError(f"{path} is larger than {_MAX_RESULT_BYTES >> 20} MiB, the limit for a result.")
    return path.read_bytes()


def _analysed(path: Path) -> LearningResult:
    from qiskit_hamlearn import Record, analyze

    record = Record.load(path)
    if record.model is None:
        raise ValueError(
            f"{path} comes with no model. Run `hamlearn analyze --out` on it, and give that folder."
        )
    return analyze(record)


def _as_json(comparison: Comparison) -> str:
    changes: list[dict[str, Any]] = [
        {
            "quantity": after.name,
            "qubits": list(map(int, after.qubits)),
            "unit": after.unit,
            "before": before.value,
            "before_std": before.std,
            "after": after.value,
            "after_std": after.std,
            "score": score if math.isfinite(score) else None,
            "moved": abs(score) > comparison.threshold,
        }
        for before, after, score in comparison.changes
    ]
    content = {
        "threshold": comparison.threshold,
        "dates": comparison.dates,
        "changes": changes,
        "unmatched": comparison.unmatched,
        "warnings": comparison.notes,
    }
    return json_text.dumps(content, allow_nan=False)
