"""Find the terms of `models.unknown`. The pipeline then fits them as it would any model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ..experiment.estimate import SIGNIFICANT, Estimate, listing
from ..experiment.findings import Finding
from ..experiment.rounds import MAIN, STAGE
from ..model.model import Model, candidates_of
from ..model.paulis import Factors, factors_of, label_of, short_name
from ..model.words import counted
from ..records.record import Record
from .base import Fitter
from .data import Dataset
from .discovery.limits import detection_limits
from .discovery.search import Pass, Search
from .initializers.continuation import continued
from .initializers.multistart import MOST_SEARCHED_QUBITS
from .merging import together
from .posterior import Posterior
from .scores import misfit_inflation
from .solve.continuation import UNALIASED_ANGLE

_ALL_AT_ONCE = 15  # candidates, those of two qubits: a search of all minima can take them all
_DENSE = 66  # candidates, the pairs of four qubits: one fit from the short times can take them all
_REFUTED = 4  # standard errors by which fresh shots fall short of a term that they do not show
_SHORT_ANGLE = 2.0  # radians at the bound, up to which a missing term shows in the first order
_NO_WORSE = 1.02  # on χ²/dof


def with_found_terms(record: Record, fitter: Fitter, estimate_of: Callable[[Model], Estimate]) -> Estimate:
    """Search the record for the candidates of the fitter's model, and return the estimate of those found."""
    search, last = _best_search(record, fitter)
    limits, findings = detection_limits(search, last)
    seen, refuted = _tested_afresh(search, last.fit)
    terms = [term for term in search.found(last.fit) if term not in refuted]
    estimate = estimate_of(search.model_with(terms))
    if len(needed := _still_needed(search, terms, estimate)) < len(terms):
        leaner = estimate_of(search.model_with(needed))
        if leaner.reduced_chi2 < _NO_WORSE * estimate.reduced_chi2:
            terms, estimate = needed, leaner
    summary = _summary(search, last.fit, terms, estimate, limits)
    if seen is not None and (refuted or not summary.warning):
        findings.insert(0, _confirmation(terms, seen, refuted, search.model.num_qubits))
    findings = [summary, *findings, *estimate.findings]
    return replace(estimate, model=search.model_with(terms), detection_limit=limits, findings=tuple(findings))


def _best_search(record: Record, fitter: Fitter) -> tuple[Search, Pass]:
    """Search all shots. While a misfit remains, try the slower ways."""
    model = fitter.model
    runs = [Dataset.of(part, model) for part in record.parts or (record,)]
    tries = [_searched(runs, fitter, quickly=True)]
    short = _SHORT_ANGLE / tries[0][0].candidates.bound
    early = [run.until(short) for run in runs if run.times[0] <= short]
    if tries[0][1].fit.bad and early and any(run.times[-1] > short for run in runs):
        # At long times a term that is still missing is far from linear, and may get no score.
        search, last = _searched(early, fitter, quickly=True)
        tries.append(_searched(runs, fitter, quickly=True, first=search.found(last.fit)))
    if all(last.fit.bad for _, last in tries) and (candidates := tries[0][0].candidates).total <= _DENSE:
        # Where most candidates are there, the misfit of those still missing makes the others insignificant.
        tries.append(_searched(runs, fitter, quickly=True, first=list(candidates)))
    gross = all(last.fit.gross for _, last in tries)
    if gross and record.process.imported and model.num_qubits <= MOST_SEARCHED_QUBITS:
        # A table may hide a term from the first order, or have aliases. Then each fit must search.
        tries.append(_searched(runs, fitter, quickly=False))
    return min(tries, key=lambda each: each[1].fit.excess)


def _searched(
    runs: list[Dataset], fitter: Fitter, *, quickly: bool, first: list[Factors] | None = None
) -> tuple[Search, Pass]:
    model, candidates = fitter.model, candidates_of(fitter.model)
    assert candidates is not None
    search = Search(model, candidates, partial(_fitted, runs, fitter, quickly))
    # The steps of a product formula name their terms, which are the likeliest.
    turned = (factors_of(label) for stage in runs[0].record.process.stages for label in stage)
    if first is None:
        first = [
            *(term for term in turned if term in candidates),
            *(() if candidates.known else model.factors),
        ]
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


def _tested_afresh(search: Search, fit: Posterior) -> tuple[list[Factors] | None, list[Factors]]:
    """Return the terms that the last round's shots show alone, if any are fresh, and those refuted."""
    terms = search.found(fit)
    last = fit.data.records[-1]
    if last.settings.rounds is None or last.protocol.get(STAGE) != MAIN or not terms:
        return None, []
    new = np.zeros(len(fit.data.settings), dtype=bool)
    new[-len(last.settings) :] = last.settings.rounds == last.settings.rounds.max()
    fresh, stds = (each[-len(terms) :] for each in fit.of_settings(new))
    values = fit.parameters[fit.theory.coeffs][-len(terms) :]
    seen = fresh * np.sign(values) > SIGNIFICANT * stds
    refuted = ~seen & (np.abs(fresh - values) > _REFUTED * stds) & (seen.any() or search.candidates.known)
    return list(compress(terms, seen)), list(compress(terms, refuted))


def _confirmation(terms: list[Factors], seen: list[Factors], refuted: list[Factors], width: int) -> Finding:
    faint = [term for term in terms if term not in seen]
    message = f"The last round's new shots confirm {len(terms) - len(faint)} of the terms by themselves."
    for chosen, text in (
        (faint, " They are too few to confirm {}."),
        (refuted, " They refute {}, which the model therefore leaves out."),
    ):
        message += text.format(listing(short_name(label_of(term, width)) for term in chosen)) * bool(chosen)
    return Finding("terms_confirmed", message, warning=bool(refuted))


def _still_needed(search: Search, terms: list[Factors], estimate: Estimate) -> list[Factors]:
    """Leave out the terms that only stood in for what the whole fit has added, such as a wider bound."""
    places = np.arange(len(estimate.coeffs) - len(terms), len(estimate.coeffs))
    if not terms or not np.isfinite(estimate.stds[places]).all():
        return terms
    covariance = estimate.covariance[places][:, places].toarray()
    least = np.full(len(terms), min(SIGNIFICANT, search.threshold))
    return search.pruned(terms, estimate.coeffs[places], covariance, least)


def _summary(
    search: Search, fit: Posterior, terms: list[Factors], estimate: Estimate, limits: dict[int, float]
) -> Finding:
    sizes = ", ".join(
        (f"{size:.2g}" if np.isfinite(size) else "any size") + f" on {weight} qubit{'s' * (weight > 1)}"
        for weight, size in limits.items()
    )
    hiding = f"A term could still have gone undetected up to {'the size ' * sizes[0].isdigit()}{sizes}."
    least = search.threshold * misfit_inflation(fit, ()) * estimate.stds[-1]  # The error holds any misfit.
    if not search.candidates.known and len(terms) == 1 and abs(estimate.coeffs[-1]) < least:
        return Finding(
            "no_terms_found",
            "No term is significant. A model needs at least one term, so the result contains the likeliest. "
            f"{hiding}",
        )
    found = f"The search has found {counted(len(terms), 'term')} among {search.candidates.total:,}"
    return Finding("terms_found", f"{found} candidates. {hiding}", warning=False)
