"""The report on any model, as one HTML page."""

from __future__ import annotations

from collections.abc import Mapping

from ..primitive.result import LearningResult
from .markup import cards, page, picture, table, tag, text
from .opening import verdict
from .summary import Table, coefficient_table, fit_figures, further_tables, title
from .terms import Floats

_ROWS = 12
_CONVENTIONS = (
    "H = Σ θ P and U = exp(−iHt). In a label, qubit 0 is the rightmost letter. Every ± is one standard error."
)
_PICTURES = {
    "coefficients.png": "The coefficients, with their 95% intervals",
    "in_time.png": "The coefficients against time",
    "chevron.png": "The sweep, its fit and the residuals",
    "curves.png": "The data and the fit",
}


def model_page(result: LearningResult, true: Floats | None, pictures: Mapping[str, bytes]) -> str:
    """Return the page. `pictures` holds PNG files by their names in `--out`."""
    answer, *rest = filter(None, [coefficient_table(result, true), *further_tables(result)])
    shown = {_PICTURES[name]: pictures[name] for name in _PICTURES if name in pictures}
    body = [text("p", title(result, None)), cards(fit_figures(result, true))]
    # A long table would push the verdict off the first screen.
    opening = [_first_rows(answer), *verdict([result])]
    body += opening if len(answer.rows) <= _ROWS // 2 else [*opening[1:], opening[0]]
    for each in rest:
        body += [text("h2", each.title), _first_rows(each)]
    for description, content in shown.items():
        body += [text("h2", description), picture(content, description)]
    device = result.record.device
    return page("The learned Hamiltonian" + (f" on {device}" if device else ""), body, _CONVENTIONS)


def _first_rows(content: Table) -> str:
    if len(content.rows) <= _ROWS:
        return table("", content.header, content.rows)
    rest = text("summary", f"All {len(content.rows):,} rows") + table("", content.header, content.rows)
    return table("", content.header, content.rows[:_ROWS]) + tag("details", rest)
