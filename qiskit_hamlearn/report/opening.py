"""What every page says right after its answer: the verdict, and where the shots came from."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from ..experiment.source import QPU, SIMULATOR
from ..model.words import counted
from ..primitive.result import LearningResult
from .markup import box, tag, text
from .terms import source_of, when


def verdict(results: Sequence[LearningResult], names: Sequence[str] = ("",)) -> list[str]:
    """Return the verdict on some results, with their warnings and their notes under these names."""
    named = [
        (name, finding) for name, result in zip(names, results, strict=True) for finding in result.findings
    ]
    warnings = [name + each for name, result in zip(names, results, strict=True) for each in result.warnings]
    notes = dict.fromkeys(name + finding.message for name, finding in named if not finding.warning)
    chi2 = [result.data.reduced_chi2 for result in results]
    sound = "No check found a fault."
    if all(map(math.isfinite, chi2)):
        sound += (
            f" The model explains the data, with a χ²/dof of {'at most ' * (len(chi2) > 1)}{max(chi2):.2f}."
        )
    listed = tag("ul", "".join(text("li", note) for note in notes))
    return [
        *judgement(warnings, sound),
        box(
            "source",
            "Source",
            f"{source_sentence(source_of(results[-1]), results[-1].record.device)} {when(results[-1])}",
        ),
        *[tag("details", text("summary", f"{counted(len(notes), 'note')} from the analysis") + listed)]
        * bool(notes),
    ]


def judgement(warnings: Iterable[str], sound: str) -> list[str]:
    """Return the verdict with each warning, or with the sentence for when there is none."""
    boxes = [box("warning", "Warning", warning) for warning in warnings]
    if not boxes:
        return [box("sound", "Verdict", sound)]
    doubt = f"These values need care. Read the warning{'s' * (len(boxes) > 1)} below before you use them."
    return [box("doubt", "Verdict", doubt), *boxes]


def source_sentence(source: str | None, device: str | None) -> str:
    if source == SIMULATOR:
        return "The shots were simulated" + (f" for {device}" if device else "") + ", and are not from a QPU."
    if source == QPU:
        return f"The shots were taken on the QPU {device}."
    return "The record does not say whether its shots were simulated or taken on a device."
