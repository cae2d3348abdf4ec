"""Find the terms of `models.unknown`. The pipeline then fits them as it would any model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..experiment.estimate import SIGNIFICANT, Estimate, listing
from ..experiment.findings import Finding
from ..experiment.rounds import MAIN, STAGE
from ..model.model import Model, candidates_of
from ..model.paulis import Factors, factors_of, label_of, short_name
from ..records.record import Record
from .base import Fitter
from .data import Dataset
from .discovery.limits import detection_limits
from .discovery.search import Pass, Search
from .initializers.continuation import continued
from .initializers.multistart import MOST_SEARCHED_QUBITS
from .merging import together
from .posterior import Posterior
from .solve.continuation import UNALIASED_ANGLE

_ALL_AT_ONCE = 15  # candidates, those of two qubits: a search of all minima can take them all
_REFUTED = 4  # standard errors by which fresh shots fall short of a term that they do not show


@dataclass(frozen=True, eq=False)
class Found:
    """The model with the terms that were found, and what the search has to say."""

    model: Model
    limits: dict[int, float]
    findings: list[Finding]

    def added_to(self, estimate: Estimate) -> Estimate:
        findings = (*self.findings, *estimate.findings)
        return replace(estimate, model=self.model, detection_limit=self.limits, findings=findings)


def found_terms(record: Record, fitter: Fitter) -> Found:
    """Search the record for the candidates of the fitter's model."""
    model = fitter.model
    runs = [Dataset.of(part, model) for part in record.parts or (record,)]
    search, last = _searched(runs, fitter, quickly=True)
    if last.fit.gross and record.process.imported and model.num_qubits <= MOST_SEARCHED_QUBITS:
        # A table may hide a term from the first order, or have aliases. Then each fit must search.
        again = _searched(runs, fitter, quickly=False)
        search, last = again if again[1].fit.excess < last.fit.excess else (search, last)
    limits, findings = detection_limits(search, last)
    terms, confirmation = _confirmed(search, last.fit)
    return Found(
        search.model_with(terms),
        limits,
        [_summary(search, last.fit, terms, limits), *confirmation, *findings],
    )


def _searched(runs: list[Dataset], fitter: Fitter, *, quickly: bool) -> tuple[Search, Pass]:
    model, candidates = fitter.model, candidates_of(fitter.model)
    assert candidates is not None
    search = Search(model, candidates, partial(_fitted, runs, fitter, quickly))
    # The steps of a product formula name their terms, which are the likeliest.
    turned = (factors_of(label) for stage in runs[0].record.process.stages for label in stage)
    first = [*(term for term in turned if term in candidates), *(() if candidates.known else model.factors)]
    if not quickly and candidates.total <= _ALL_AT_ONCE:
        first = list(candidates)
    first = [term for term in first if not (candidates.known and term in model.factors)]
    return search, search.run(search.fitted(search.model_with(first)))


def _fitted(runs: list[Dataset], fitter: Fitter, quickly: bool, model: Model) -> Posterior:
    fits = []
    for run in runs:
        follows = quickly and not run.scene(model).steered and run.times[0] * model.bound <= UNALIASED_ANGLE
        fits.append(fitter.minimum(run.with_supports_of(model), model, continued if follows else None))
    return fits[0] if len(fits) == 1 else together(fits, [np.zeros(0)] * len(fits))


def _confirmed(search: Search, fit: Posterior) -> tuple[list[Factors], list[Finding]]:
    """Test the terms on the last round's shots alone, and leave out those that it refutes."""
    terms = search.found(fit)
    last = fit.data.records[-1]
    if last.settings.rounds is None or last.protocol.get(STAGE) != MAIN or not terms:
        return terms, []
    new = np.zeros(len(fit.data.settings), dtype=bool)
    new[-len(last.settings) :] = last.settings.rounds == last.settings.rounds.max()
    fresh, stds = (each[-len(terms) :] for each in fit.of_settings(new))
    values = fit.parameters[fit.theory.coeffs][-len(terms) :]
    seen = fresh * np.sign(values) > SIGNIFICANT * stds
    refuted = ~seen & (np.abs(fresh - values) > _REFUTED * stds) & (seen.any() or search.candidates.known)
    message = f"The last round's fresh shots confirm {seen.sum()} of the terms by themselves."
    for chosen, text in (
        (~seen & ~refuted, " They are too few to confirm {}."),
        (refuted, " They refute {}, which the model therefore leaves out."),
    ):
        names = (short_name(label_of(terms[at], search.model.num_qubits)) for at in np.flatnonzero(chosen))
        message += text.format(listing(names)) * bool(chosen.any())
    kept = [term for term, wrong in zip(terms, refuted, strict=True) if not wrong]
    return kept, [Finding("terms_confirmed", message, warning=bool(refuted.any()))]


def _summary(search: Search, fit: Posterior, terms: list[Factors], limits: dict[int, float]) -> Finding:
    sizes = ", ".join(f"{size:.2g} on {weight} qubit{'s' * (weight > 1)}" for weight, size in limits.items())
    hiding = f"A term could still be hiding up to the size {sizes}."
    free = fit.theory.coeffs.stop - 1
    if (
        not search.candidates.known
        and len(terms) == 1
        and abs(fit.parameters[free]) < search.threshold * fit.stds[free]
    ):
        return Finding(
            "no_terms_found",
            f"No term is significant. A model needs one, so the result holds the likeliest. {hiding}",
        )
    found = (
        f"The search has found {len(terms):,} term{'s' * (len(terms) != 1)} among {search.candidates.total:,}"
    )
    return Finding("terms_found", f"{found} candidates. {hiding}", warning=False)
