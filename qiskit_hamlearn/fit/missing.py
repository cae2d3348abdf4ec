"""Look for one- and two-qubit terms that the model leaves out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import ndtri

from ..experiment.control import under_control
from ..experiment.estimate import Estimate
from ..experiment.progress import note
from ..model.graph import nearby_sites
from ..model.limits import MAX_TERMS
from ..model.model import Model
from ..model.paulis import anticommute, factors_of, label_of
from ..theory.readings import Floats
from ..theory.theory import ConesTooLargeError, Theory
from .data import Data, Window
from .solve.descent import Solution, descend
from .solve.polish import Polished
from .solve.quality import Quality, quality_of
from .solve.scores import misfit_inflation, score_test

FALSE_ALARM = 0.002  # over all candidates together
_LENIENCE = 0.5  # standard errors under the threshold, since the test and the fit must both pass it
# The cost goes with the number of candidates, so only the qubits that fit worst are searched.
_SUSPECTS = 12
MAX_CANDIDATES = 600
_ROUNDS = 4
_PER_ROUND = 8
_WEAKER = 4  # a strong term's own non-linearity passes for terms this much weaker, which wait for a fit
_UNEXPLAINED = 0.75  # terms that leave this share of a misfit only imitate its real cause
_SCAN_ANGLE = 6.0  # radians of the fastest term: later, a candidate's effect has stopped growing


@dataclass(frozen=True)
class Missing:
    """Significant `terms`, each with its estimate and standard error, and whether they `suffice` to fit.

    Attributes:
        coeffs: Those of the model's own terms, in the fit that has these terms too.
    """

    terms: dict[str, tuple[float, float]]
    suffice: bool
    coeffs: Floats | None = None

    def added_to(self, estimate: Estimate) -> Estimate:
        """Name the terms, and count as bias how far they move the others."""
        moves = 0.0 if self.coeffs is None else np.abs(self.coeffs - estimate.coeffs)
        return replace(estimate, missing_terms=tuple(self.terms), bias=estimate.bias + moves)


def missing_terms(theory: Theory, data: Data, polished: Polished) -> Missing:
    """Let a score test propose terms, and a fit with them confirm or clear them."""
    base = theory
    model = theory.model
    solution = polished.solution
    found: dict[str, tuple[float, float]] = {}
    try:
        for _ in range(_ROUNDS):
            quality = quality_of(theory, solution)
            candidates = absent_terms(theory.model, _suspects(quality))[:MAX_CANDIDATES]
            if not candidates or theory.model.num_terms + len(candidates) > MAX_TERMS:
                break
            note(f"Looking for missing terms among {len(candidates)}")
            threshold = -ndtri(FALSE_ALARM / (2 * len(candidates)))
            proposed = likely_terms(theory, data, solution, candidates, threshold)
            if not proposed:
                break
            labels = [*theory.model.terms[model.num_terms :], *proposed]
            theory, start = base.extended(polished.solution.parameters, model=model.with_terms(labels))
            solution = descend(theory, solution.window, start, tolerance=polished.tolerance, goal=1.0)
            added = slice(base.coeffs.stop, theory.coeffs.stop)
            values = solution.parameters[added]
            stds = solution.stds[added] * misfit_inflation(theory, solution)
            found = {
                label: (float(value), float(std))
                for label, value, std in zip(labels, values, stds, strict=True)
                if abs(value) > (threshold - _LENIENCE) * std
            }
            if found.keys().isdisjoint(proposed):
                break
    except ConesTooLargeError:
        pass  # What was confirmed so far stands, and the misfit itself is reported in any case.
    before = quality_of(base, polished.solution)
    after = quality_of(theory, solution)
    if after.bad and after.reduced_chi2 - 1 > _UNEXPLAINED * (before.reduced_chi2 - 1):
        found = {}
    coeffs = theory.coefficients(solution.parameters)[: model.num_terms] if found else None
    return Missing(found, bool(found) and not after.bad, coeffs)


def likely_terms(
    theory: Theory, data: Data, solution: Solution, candidates: list[str], threshold: float
) -> list[str]:
    """Return the candidates whose score passes `threshold`, the best first. No fit confirms them."""
    if not candidates or theory.model.num_terms + len(candidates) > MAX_TERMS:
        return []
    scans = _scans(theory, data, solution, candidates)
    return list(
        dict.fromkeys(label for scan in scans for label in _propose(theory, solution, *scan, threshold))
    )


def _suspects(quality: Quality) -> list[int]:
    """Return the qubits that fit worst. In a small system that is all of them."""
    count = _SUSPECTS if quality.bad or len(quality.qubit_chi2) <= _SUSPECTS else 0
    return np.argsort(-np.nan_to_num(quality.qubit_chi2))[:count].tolist()  # type: ignore[no-any-return]


def absent_terms(model: Model, suspects: Iterable[int]) -> list[str]:
    """List the absent terms on each suspect, alone or with a qubit near it."""
    labels = (
        label_of(zip(site, letters, strict=True), model.num_qubits)
        for site in nearby_sites(model, suspects)
        for letters in product((1, 2, 3), repeat=len(site))
    )
    taken = set(model.terms)
    return [label for label in labels if label not in taken]


def _scans(
    theory: Theory, data: Data, solution: Solution, candidates: list[str]
) -> list[tuple[Window, list[str]]]:
    """Pair the candidates with the readings to test them on.

    Beyond a few qubits, the readings of pairs cost more than they add. So do times of many turns, but
    for candidates that commute with the model, whose effect keeps growing.
    """
    model = theory.model
    longest = solution.window.max_time
    if model.num_qubits <= 2 or theory.process.thermal:
        return [(solution.window, candidates)]
    singles = model.num_qubits > 3 and solution.window.readings.pairs[0].size > 0
    if under_control(data.settings)[
        np.isfinite(data.means).any(axis=1)
    ].any():  # a cycle lets the effect of some candidates grow
        return [(data.window(longest, singles=singles), candidates)]
    fastest = np.abs(solution.parameters[theory.coeffs]).max()
    limit = max(data.times[len(data.times) // 4], _SCAN_ANGLE / max(fastest, _SCAN_ANGLE / longest))
    scans = [(data.window(min(limit, longest), singles=singles), candidates)]
    if limit < 0.99 * longest and (steady := [label for label in candidates if _commutes(label, model)]):
        scans.append((data.window(longest, singles=singles), steady))
    return scans


def _commutes(label: str, model: Model) -> bool:
    factors = factors_of(label)
    return not any(
        anticommute(factors, model.factors[t]) for qubit, _ in factors for t in model.terms_on[qubit]
    )


def _propose(
    theory: Theory, solution: Solution, window: Window, candidates: list[str], threshold: float
) -> list[str]:
    """Pick candidates one by one, each for what it adds to the linearised fit with those before it."""
    larger = theory.model.with_terms(candidates)
    scores, information, floor, _, excess = score_test(theory, solution, window, larger)
    # A candidate must also stand for a fair part of whatever misfit there is.
    least = max(threshold - _LENIENCE, np.sqrt(max(excess, 0.0) / (2 * _PER_ROUND)))
    picked: list[str] = []
    for _ in range(_PER_ROUND):
        variances = information.diagonal().clip(0) + floor
        significance = np.abs(scores) / np.sqrt(variances)
        best = int(significance.argmax())
        if significance[best] < least:
            break
        picked.append(candidates[best])
        least = max(least, significance[best] / _WEAKER)
        column = information[:, best] / variances[best]
        scores = scores - column * scores[best]
        information = information - np.outer(column, information[best])
    return picked
