"""What a command hands back: standard output, and the report in `--out`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qiskit_hamlearn import LearningResult, Plan

from ..experiment.estimate import listing
from ..model.paulis import short_name
from ..records.export import COUNTS_FILE
from ..report.plain import plan_json, result_json
from ..report.summary import summary
from ..report.terms import true_coeffs
from .errors import in_flags, say
from .folder import Folder


def print_plan(plan: Plan, folder: Folder, *, as_json: bool) -> None:
    print(plan_json(plan) if as_json else plan_text(plan), flush=True)
    save_plan(plan, folder)


def save_plan(plan: Plan, folder: Folder) -> None:
    """Write the circuits to --out, unless that holds a run or another plan's files."""
    if folder.path is None:
        return
    from ..exports.qasm import holds_programs, programs_of, write_programs

    if folder.has_store or holds_programs(folder.path):
        held = "a run" if folder.has_store else "programs or a table of counts"
        return say(
            f"No circuits were written, since {folder.path} holds {held}. Choose another --out for them."
        )
    try:
        programs = programs_of(plan)
    except ValueError as error:  # The plan itself stands, and is all that some callers want.
        return say(f"No circuits were written. {error}")
    write_programs(folder.path, programs, plan)
    say(
        f"Wrote {plan.num_circuits:,} OpenQASM programs to {folder.path}. Run them, fill in {COUNTS_FILE} "
        "there, and give the folder to `hamlearn analyze`."
    )


def plan_text(plan: Plan) -> str:
    seconds = plan.evolution.process().get("unit") == "s"
    return in_flags(repr(plan)) + "\nTimes are in seconds, and the largest error in rad/s." * seconds


def reword(result: LearningResult) -> None:
    """Let a result's findings name the command's flags."""
    result.findings = tuple(replace(each, message=in_flags(each.message)) for each in result.findings)
    result.warnings = [in_flags(warning) for warning in result.warnings]


def deliver(
    result: LearningResult,
    folder: Folder,
    *,
    true: Mapping[str, float] | None,
    seed: int | None,
    as_json: bool,
    backend: Any = None,
) -> None:
    """Print the result, and then write its report, so that a full disk cannot cost the numbers."""
    reword(result)
    truth = None if true is None else true_coeffs(result, true)
    data = result_json(result, true=truth, seed=seed)
    if true is not None and result.detection_limit:
        unfound = [
            short_name(label) for label, value in true.items() if value and label not in result.model.terms
        ]
        say(f"Not found among the {len(true):,} hidden terms: {listing(unfound) or 'none'}.")
    try:
        print(data if as_json else summary(result, true=truth, seed=seed, backend=backend), flush=True)
    finally:
        if folder.path is not None:
            from ..report.files import report_files  # Only now is matplotlib needed.

            files = {"result.json": f"{data}\n".encode(), **report_files(result, true=truth, backend=backend)}
            if backend is None and folder.has_store and "edges.csv" in folder.files:
                del files["report.html"]  # The device's own page holds the calibration of the day of the run.
            folder.save_report(files)
            say(f"Wrote to {folder.path}: {', '.join(files)}")
