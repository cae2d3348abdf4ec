"""How large a term could be that a search has not found."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import listing
from ...experiment.findings import Finding, skipped
from ...model.paulis import Factors, label_of, short_name
from ..scores import misfit_inflation
from .search import Pass, Search

_POWER = 2.0  # standard errors over the threshold, at which a term is found 98 times in 100
_MIMICKED = 3  # times the error of its derivatives: with less information of its own, others mimic a term


def detection_limits(search: Search, last: Pass) -> tuple[dict[int, float], list[Finding]]:
    """Return the size that would have been found for each weight, and what says why one is infinite."""
    candidates, own = search.candidates, set(last.fit.theory.model.factors)
    exact = _exact_stds(last, candidates.bound)
    loss = _loss(last, exact)
    stds: dict[int, float] = {}
    unseen: list[Factors] = [term for term, std in exact.items() if np.isinf(std)]
    count, unsearched = 0, []
    for weight in candidates.weights:
        tested = [std for term, std in exact.items() if len(term) == weight]
        stds[weight], hidden = max(tested, default=0.0), int(np.isinf(tested).sum())
        if len(tested) + sum(len(term) == weight and term in candidates for term in own) < candidates.count(
            weight
        ):
            if last.screened is None:
                stds[weight] = np.inf
                unsearched.append(weight)
            else:
                faintest = last.screened.faintest[weight]
                stds[weight] = np.inf if faintest.unseen else max(stds[weight], loss * faintest.std)
                unseen += [faintest.term] * bool(faintest.unseen)
                hidden = max(hidden, faintest.unseen)
        count += hidden
    factor = (search.threshold + _POWER) * misfit_inflation(last.fit)
    findings = _findings(list(dict.fromkeys(unseen)), count, unsearched, candidates.num_qubits)
    return {weight: float(factor * std) for weight, std in stds.items()}, list(findings)


def _exact_stds(last: Pass, bound: float) -> dict[Factors, float]:
    if (test := last.test) is None:
        return {}
    information = test.information.diagonal()
    seen = information > np.maximum(_MIMICKED * test.floor, bound**-2)
    return dict(
        zip(last.tested, np.where(seen, np.maximum(information, 1e-300) ** -0.5, np.inf), strict=True)
    )


def _loss(last: Pass, exact: dict[Factors, float]) -> float:
    """Return how much larger the errors are than the mean field says, from the terms that have both."""
    if last.screened is None:
        return 1.0
    rough = last.screened.stds | {each.term: each.std for each in last.screened.faintest.values()}
    ratios = [std / rough[term] for term, std in exact.items() if term in rough and np.isfinite(std)]
    return max(1.0, float(np.median(ratios))) if ratios else 1.0


def _findings(unseen: list[Factors], count: int, unsearched: list[int], width: int) -> Iterator[Finding]:
    if unseen:
        names = listing(short_name(label_of(term, width)) for term in unseen)
        yield Finding(
            "terms_unseen",
            f"These settings cannot see {count:,} of the candidate terms, or cannot distinguish them from "
            f"the terms that were found: {'for example ' * (count > len(unseen))}{names}. Any of them may be "
            "present. Other preparations or bases, or more shots, are needed.",
            (qubit for term in unseen for qubit, _ in term),
        )
    if unsearched:
        yield skipped(
            f"test all candidate terms of weight {listing(unsearched)}",
            "so many candidates can only be screened with one-qubit expectation values at short times of an "
            "evolution without control",
            warning=True,
        )
