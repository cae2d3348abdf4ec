"""Stepwise selection among candidate terms: add those that score best, fit, prune, and score again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ...experiment.significance import ALPHA, critical_score
from ...model.candidates import Candidates
from ...model.graph import nearby_supports
from ...model.model import Model, with_candidates
from ...model.paulis import Factors, label_of
from ...progress import note
from ...theory.covariance import inverse_hessian
from ...theory.layout import Floats
from ...theory.theory import Theory, TooCostlyError
from ..data import Window
from ..polish import polish
from ..posterior import Posterior
from ..scores import ScoreTest, misfit_inflation, score_test
from ..solve.continuation import UNALIASED_ANGLE, continue_in_time
from .screen import Screened, screen

FEW_CANDIDATES = 200
"""So many are all tested with exact derivatives. Of more, only those that score best in the mean field."""

_MOST_EXACT = 120
_MOST_PASSES = 14
_MOST_NEW = 24  # by the exact test in one pass
_LENIENCE = 0.5  # standard errors under the threshold, since the fit decides
# Of the best rough score on its qubits, what a term needs to be added untested. Weaker ones may be the second
# order of the stronger, and wait for a fit.
_OF_THE_BEST = 0.4
_CLEAR = 1.5  # times the threshold, from which a rough score needs no exact test
_OF_TWO_QUBITS = 15  # candidates, which are quick to fit all at once, even under gate noise
_COMPLETING_CANDIDATES = 3_000_000  # up to which a misfit is searched for terms on three qubits


class Pass(NamedTuple):
    """A fit, and how the candidates score against it. `test` has one entry for each of `tested`."""

    fit: Posterior
    screened: Screened | None
    tested: list[Factors]
    test: ScoreTest | None


@dataclass(frozen=True, eq=False)
class Search:
    """Selects among the `candidates`, beside the terms of `model` if those are known.

    Attributes:
        fitted: Fits the same shots to another model, from the start.
    """

    model: Model
    candidates: Candidates
    fitted: Callable[[Model], Posterior]
    alpha: float = ALPHA.discovery

    @property
    def threshold(self) -> float:
        """The standard errors that a term must pass, so that any false one has the chance `alpha`."""
        return critical_score(self.alpha, self.candidates.total)

    def model_with(self, terms: list[Factors]) -> Model:
        """Return the known terms, and then these: the heavier ones first, and else by their qubits."""
        model, bound = with_candidates(self.model, None), self.candidates.bound
        ordered = sorted(set(terms), key=lambda term: (-len(term), *zip(*term, strict=True)))
        labels = [label_of(term, model.num_qubits) for term in ordered]
        if self.candidates.known:
            return model.with_terms(labels, bound=bound)
        return Model(labels, bound=bound, dissipators=model.dissipators)

    def found(self, fit: Posterior) -> list[Factors]:
        """Return the fit's terms that are not known ones. Their parameters are its last coefficients."""
        return list(fit.theory.model.factors[self.model.num_terms * self.candidates.known :])

    def run(self, fit: Posterior) -> Pass:
        """Go on from a fit until no candidate is left to add, and no term to drop."""
        tried = {frozenset(self.found(fit))}
        for _ in range(_MOST_PASSES):
            note(f"Searching {self.candidates.total:,} candidates, with {len(self.found(fit))} terms so far")
            last, new = self._scored(fit)
            if frozenset(terms := self.significant(fit) + new) in tried:
                break
            tried.add(frozenset(terms))
            fit = self.fitted(self.model_with(terms))
        else:
            last = self._scored(fit)[0]
        while len(terms := self.significant(fit)) < len(self.found(fit)):
            fit = self.fitted(self.model_with(terms))
        return last._replace(fit=fit)

    def significant(self, fit: Posterior) -> list[Factors]:
        """Return the terms of the fit that pass the threshold."""
        terms, layout = self.found(fit), fit.theory.layout
        places = np.arange(fit.theory.coeffs.stop - len(terms), fit.theory.coeffs.stop)
        columns = np.zeros((layout.size, len(terms)))
        columns[places, np.arange(len(terms))] = 1
        covariance = inverse_hessian(layout, fit.solution.point.hessian).solve(columns)[places]
        least = self.threshold * _inflation(fit, terms)
        return self.pruned(terms, fit.parameters[places], covariance, least)

    def pruned(
        self, terms: list[Factors], values: Floats, covariance: Floats, least: Floats
    ) -> list[Factors]:
        """Drop the weakest term while it is under its `least` standard errors. A model keeps one.

        Two terms that mimic each other may both look weak, so they go one at a time, in the linearised fit.
        """
        kept = list(range(len(terms)))
        while len(kept) > (not self.candidates.known):
            sizes = np.abs(values[kept]) / np.sqrt(covariance.diagonal()[kept].clip(1e-300)) / least[kept]
            if sizes.min() > 1:
                break
            weakest = kept.pop(int(sizes.argmin()))
            column = covariance[:, weakest] / covariance[weakest, weakest]
            values, covariance = (
                values - column * values[weakest],
                covariance - np.outer(column, covariance[weakest]),
            )
        return [terms[index] for index in kept]

    def _scored(self, fit: Posterior) -> tuple[Pass, list[Factors]]:
        """Score the candidates, and return those to add."""
        own, few = set(fit.theory.model.factors), self.candidates.total <= FEW_CANDIDATES
        screened = screen(fit, self.candidates)
        clear = [] if screened is None else _locally_best(screened.scores, _CLEAR * self.threshold)
        if clear and fit.bad and not few:
            return Pass(fit, screened, [], None), clear
        if few:
            tested = [term for term in self.candidates if term not in own]
        elif screened is None:
            tested = _near_the_worst(fit, self.candidates)
        else:
            faintest = (each.term for each in screened.faintest.values() if each.term not in own)
            tested = list(dict.fromkeys([*list(screened.scores)[:_MOST_EXACT], *faintest]))
        if not tested:
            return Pass(fit, screened, [], None), []
        larger = fit.theory.model.with_terms([label_of(term, self.model.num_qubits) for term in tested])
        try:
            test = score_test(fit.theory, fit.solution, _early(fit), larger)
        except TooCostlyError:
            rough = {} if screened is None else screened.scores
            return Pass(fit, screened, [], None), _locally_best(rough, self.threshold)
        best = test.best(self.threshold - _LENIENCE, _MOST_NEW)
        return Pass(fit, screened, tested, test), [tested[index] for index in best]


def _early(fit: Posterior) -> Window:
    """Return the readings to score on. While much is missing, only the short times are linear in it."""
    times = fit.used.times
    if not fit.gross or fit.theory.scene.steered:
        return fit.window
    return fit.used.window(max(times[len(times) // 8], UNALIASED_ANGLE / fit.theory.model.bound))


def _inflation(fit: Posterior, terms: list[Factors]) -> Floats:
    """Return for each term by how much the misfit of its own qubits makes it look more significant."""
    return np.array([misfit_inflation(fit, [qubit for qubit, _ in term]) for term in terms])


def _locally_best(scores: dict[Factors, float], least: float) -> list[Factors]:
    best: dict[int, float] = {}
    for term, score in scores.items():
        for qubit, _ in term:
            best.setdefault(qubit, score)
    return [
        term
        for term, score in scores.items()
        if score > max(least, _OF_THE_BEST * max(best[qubit] for qubit, _ in term))
    ]


def _near_the_worst(fit: Posterior, candidates: Candidates) -> list[Factors]:
    """List the absent candidates near the qubits that fit worst, as many as the exact test can take."""
    model = fit.theory.model
    suspects = np.argsort(-np.nan_to_num(fit.quality.qubit_chi2)).tolist()
    terms = (
        tuple(zip(support, letters, strict=True))
        for support in nearby_supports(model, suspects)
        for letters in product((1, 2, 3), repeat=len(support))
    )
    own = set(model.factors)
    return list(
        islice((term for term in terms if term in candidates and term not in own), 3 * FEW_CANDIDATES)
    )


def completed(fit: Posterior) -> Posterior | None:
    """Return the fit with the terms that its model lacks, or None if its short times point to none."""
    theory, model = fit.theory, fit.theory.model
    width, times = model.num_qubits, fit.data.times
    if len(theory.runs) > 1 or theory.scene.steered or times[0] * model.bound > UNALIASED_ANGLE:
        return None
    candidates = Candidates(width, min(3, width), model.bound)
    while candidates.total > _COMPLETING_CANDIDATES:
        candidates = replace(candidates, weight=candidates.weight - 1)

    def fitted(larger: Model) -> Posterior:
        data = fit.data.with_supports_of(larger)
        other = Theory(
            replace(theory.scene, model=larger), theory.kinds, executor=theory.executor, effort=theory.effort
        )
        rough = continue_in_time(other, data, other.layout.start.copy(), singles=True)[0]
        return polish(other, data, rough.parameters, min(rough.window.max_time, fit.window.max_time))

    search, screened = Search(model, candidates, fitted, ALPHA.term), screen(fit, candidates)
    if screened is None:
        return None

    def searched(start: Posterior) -> Posterior | None:
        whole = search.run(start).fit
        return whole if whole.window.max_time >= fit.window.max_time else None

    def fresh_starts() -> Iterator[Posterior]:
        if candidates.total <= FEW_CANDIDATES:
            yield polish(theory, fit.data, theory.layout.start.copy(), _early(fit).max_time)
        if candidates.total <= _OF_TWO_QUBITS:
            yield fitted(search.model_with([term for term in candidates if term not in model.factors]))

    found = searched(fit) if max(screened.scores.values(), default=0.0) >= search.threshold else None
    if not fit.gross or (found is not None and not found.bad):
        return found
    # Rough scores are scaled down by the misfit, so on the few settings of a small system even a large term
    # can stay under the threshold. The late times may also have led to a far minimum. A search from the fit
    # of the short times, or of all candidates, has neither fault, but it must explain the whole misfit.
    with suppress(TooCostlyError):
        return next((each for each in map(searched, fresh_starts()) if each and not each.bad), found)
    return found
