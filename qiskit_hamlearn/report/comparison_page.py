"""The report on what moved between two runs, as one HTML page."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .canvas import BLUE, GREY, ORANGE
from .coefficients import legend_above
from .comparison import HEADER, Change, Comparison, row_of
from .markup import box, image, page, table, tag, text
from .opening import judgement, source_sentence

_ROWS = 12
_NAMED = 40
_CONVENTIONS = (
    "Every ± is one standard error, and a change is counted in the standard errors of that change. Lifetimes "
    "are compared as rates. The two runs must be independent."
)


def comparison_page(comparison: Comparison) -> str:
    """Return the page."""
    moved, sides = comparison.moved, zip(("First run", "Second run"), comparison.sources, strict=True)
    body = [text("p", comparison.headline)]
    if moved:
        body.append(_table(moved[:_ROWS], "The largest changes" if len(moved) > _ROWS else "What moved"))
    body += judgement(comparison.notes, "Neither result has a warning, so their error bars can be compared.")
    body += [box("source", name, source_sentence(*source)) for name, source in sides]
    body += [text("h2", "All values"), image(_chart(comparison), "Each value's change in standard errors")]
    body.append(tag("details", text("summary", "The table") + _table(comparison.changes, "")))
    if comparison.unmatched:
        body.append(text("p", f"Determined in only one of the runs: {', '.join(comparison.unmatched)}."))
    return page("What moved between two runs", body, _CONVENTIONS)


def _table(changes: Sequence[Change], caption: str) -> str:
    return table(caption, HEADER, list(map(row_of, changes)))


def _chart(comparison: Comparison) -> Figure:
    changes = sorted(comparison.changes, key=lambda change: change.after[:2])
    scores, least = np.clip([change.score for change in changes], -1e6, 1e6), comparison.threshold
    figure = Figure((12.8, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.axhspan(-least, least, color=GREY, alpha=0.15, linewidth=0)
    for moved, colour, label in ((False, BLUE, "not significant"), (True, ORANGE, "moved")):
        if (places := np.flatnonzero((np.abs(scores) > least) == moved)).size:
            ax.plot(places, scores[places], "o", color=colour, markersize=3.5, label=label)
    ticks = range(0, len(changes), -(-len(changes) // _NAMED))
    names = [changes[tick].name.replace("$", r"\$") for tick in ticks]
    ax.set_xticks(ticks, names, rotation=90 * (len(ticks) > 12), fontsize=8)
    ax.set(xlim=(-1, len(changes)), ylabel="change (standard errors)")
    legend_above(ax)
    return figure
