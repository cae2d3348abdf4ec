"""Look for one- and two-qubit terms that the model leaves out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np

from ..experiment.control import under_control
from ..experiment.estimate import Allowance, listing
from ..experiment.findings import Finding
from ..experiment.significance import ALPHA, critical_score
from ..model.flat import constant_terms
from ..model.graph import FEW_QUBITS, nearby_supports
from ..model.limits import MAX_TERMS
from ..model.model import Model
from ..model.paulis import anticommute, factors_of, label_of, short_name
from ..progress import note
from ..theory.readings import Floats
from ..theory.theory import Theory, TooCostlyError
from .data import Dataset, Window
from .discovery.search import completed
from .extension import gain, mends
from .polish import polished
from .posterior import Posterior
from .scores import misfit_inflation, score_test
from .screening import can_screen, screening_scores
from .solve.descent import Solution
from .solve.quality import Quality

_LENIENCE = 0.5  # standard errors under the threshold, since the test and the fit must both pass it
# The cost goes with the number of candidates, so only the qubits that fit worst are searched.
_SUSPECTS = 12
MAX_CANDIDATES = 600
_SCREEN_SHARE = 0.7  # of the threshold: a rough score is about three quarters of the exact one
_ROUNDS = 4
_PER_ROUND = 8
_MOST_ECHOED_QUBITS = 8  # on more, an idle device's scan takes minutes, since it needs the light cones
_SCAN_ANGLE = 6.0  # radians of the fastest term: later, a candidate's effect has stopped growing


Values = dict[str, tuple[float, float]]
"""The estimate and the standard error of each term, by its label."""


@dataclass(frozen=True)
class Missing:
    """Significant `terms` that the model lacks, and whether they `suffice` to explain the data.

    Attributes:
        moves: How far they move each of the model's own coefficients.
        unsearched: Why not all candidates were tested, if that is so.
        gain: The χ² that they remove, where that is known.
    """

    terms: Values = field(default_factory=dict)
    suffice: bool = False
    moves: Floats | float = 0.0
    unsearched: str = ""
    gain: float = np.inf

    def __add__(self, other: Missing) -> Missing:
        """Once some terms explain the data, others would only imitate them."""
        if not other.terms or (self.terms and self.suffice):
            return self
        return Missing(self.terms | other.terms, other.suffice, np.maximum(self.moves, other.moves))

    def allowance(self) -> Allowance:
        """Name the terms, and count as bias how far they move the others."""
        if not self.terms:
            return Allowance()
        names = listing(
            f"{short_name(t)} ({value:.3g} ± {std:.2g})" for t, (value, std) in self.terms.items()
        )
        doubt = "They explain only part of the misfit, and may merely imitate its real cause. " * (
            not self.suffice
        )
        finding = Finding(
            "missing_terms",
            f"Significant terms are missing from the model: {names}. {doubt}"
            "`result.refit()` adds them, and fits the same shots again.",
            (qubit for term in self.terms for qubit, _ in factors_of(term)),
        )
        return Allowance(bias=self.moves, findings=(finding,))


_FOUND: WeakKeyDictionary[Solution, Missing] = WeakKeyDictionary()


def find_missing(fit: Posterior) -> Missing:
    """Return the missing terms. They are looked for once for each solution, however many steps ask."""
    scene, width = fit.theory.scene, fit.theory.model.num_qubits
    why = ""
    # A small layer is scanned in any case: its echoes can take a missing term for one of the model's.
    echoed = scene.echoed and not (scene.process.in_layers and width <= FEW_QUBITS)
    if not fit.bad and (echoed or width > _SUSPECTS):
        why = (
            "χ² shows no misfit, and searching these circuits for missing terms would take longer than "
            "fitting them"
        )
        if echoed or not _turned_by_gates(fit.theory):
            return Missing(unsearched=why)
    elif scene.idles_with_echoes and width > _MOST_ECHOED_QUBITS:
        return Missing(
            unsearched=f"on an idle device, that search is made only for up to {_MOST_ECHOED_QUBITS} qubits"
        )
    if fit.tested.solution not in _FOUND:
        missing = _searched(fit.tested)
        if fit.tested.bad and not missing.suffice:
            missing = _searched_widely(fit.tested, missing)
        _FOUND[fit.tested.solution] = replace(missing, unsearched=missing.unsearched or why)
    return _FOUND[fit.tested.solution]


def significant_terms(larger: Posterior, model: Model, candidates: int, lenience: float = 0.0) -> Values:
    """Return those of a larger model's further terms that are significant among so many candidates."""
    added = slice(len(model.parameters), larger.theory.coeffs.stop)
    values, stds = larger.parameters[added], larger.solution.stds[added] * misfit_inflation(larger)
    least = critical_score(ALPHA.term, candidates) - lenience
    found = zip(larger.theory.model.terms[model.num_terms :], values.tolist(), stds.tolist(), strict=True)
    return {label: (value, std) for label, value, std in found if abs(value) > least * std}


def _searched(plain: Posterior) -> Missing:
    """Let a score test propose terms, and a fit with them confirm or clear them."""
    model, data, fit = plain.theory.model, plain.data, plain
    if plain.theory.scene.echoed and plain.theory.process.in_layers:  # The echoes cancel most candidates.
        data = data.only(data.settings.plain[:, None])
    found: Values = {}
    unsearched = ""
    try:
        for _ in range(_ROUNDS):
            nearby = absent_terms(fit.theory.model, _suspects(fit.quality))
            if not (
                candidates := list(dict.fromkeys(_turned_by_gates(fit.theory) + nearby))[:MAX_CANDIDATES]
            ):
                break
            note(f"Looking for missing terms among {len(candidates)}")
            threshold = critical_score(ALPHA.term, len(candidates))
            tested = candidates if fit.bad or not can_screen(fit) else _screened(fit, candidates, threshold)
            if not (proposed := likely_terms(fit.theory, data, fit.solution, tested, threshold)):
                break
            fit = plain.extend(model=fit.theory.model.with_terms(proposed))
            found = significant_terms(fit, model, len(candidates), _LENIENCE)
            if found.keys().isdisjoint(proposed):
                break
        fit = polished(fit) if found else fit
    except TooCostlyError:  # What was confirmed so far stands.
        unsearched = "the predictions with them would be too costly"
    if not found or not mends(fit, plain):
        return Missing(unsearched=unsearched)
    return Missing(
        found,
        not fit.bad,
        np.abs(fit.coeffs[: model.num_terms] - plain.coeffs),
        unsearched,
        _gain(fit, plain),
    )


def _searched_widely(plain: Posterior, nearby: Missing) -> Missing:
    """Search as for unknown terms, where those near the worst qubits do not explain the misfit.

    That starts again from the short times, since a poor model may have led to a minimum far from the truth.
    """
    model = plain.theory.model
    try:
        fit = completed(plain)
    except TooCostlyError:
        return replace(nearby, unsearched="the predictions with them would be too costly")
    if fit is None or not mends(fit, plain) or (fit.bad and nearby.terms and not plain.gross):
        return nearby
    found = significant_terms(fit, model, 1)
    return (
        Missing(
            found, not fit.bad, np.abs(fit.coeffs[: model.num_terms] - plain.coeffs), gain=_gain(fit, plain)
        )
        if found
        else nearby
    )


def _gain(richer: Posterior, plain: Posterior) -> float:
    """A search may have brought in further readings, and then has no χ² to compare."""
    alike = len(richer.window.observed) == len(plain.window.observed)
    return gain(richer, plain) if alike else np.inf


def _turned_by_gates(theory: Theory) -> list[str]:
    """List the absent terms that the black box's own steps hold. They are few, and the likeliest."""
    gates, taken = theory.process.gates, set(theory.model.terms)
    stages = [
        *theory.process.stages,
        *(move for part in (gates.parts if gates else ()) for move in part.moves),
    ]
    labels = dict.fromkeys(label for stage in stages for label in stage)
    return [label for label in labels if label not in taken and len(factors_of(label)) <= 2]


def _screened(fit: Posterior, candidates: list[str], threshold: float) -> list[str]:
    """Return the candidates that may pass the exact test. A good fit seldom has any."""
    model, passed = fit.theory.model, screening_scores(fit, candidates) > _SCREEN_SHARE * threshold
    # The screen does not follow commuting terms to their late times.
    return [
        label
        for label, passes in zip(candidates, passed, strict=True)
        if passes or _tilts(label, model) or (model.commuting and _commutes(label, model))
    ]


def likely_terms(
    theory: Theory, data: Dataset, solution: Solution, candidates: list[str], threshold: float
) -> list[str]:
    """Return the candidates whose score passes `threshold`, the best first. No fit confirms them."""
    if not candidates:
        return []
    if theory.model.num_terms + len(candidates) > MAX_TERMS:
        raise TooCostlyError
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
        label_of(zip(support, letters, strict=True), model.num_qubits)
        for support in nearby_supports(model, suspects)
        for letters in product((1, 2, 3), repeat=len(support))
    )
    taken = constant_terms(model)
    return [label for label in labels if label not in taken]


def _scans(
    theory: Theory, data: Dataset, solution: Solution, candidates: list[str]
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
    if tilting := [label for label in candidates if _tilts(label, model)]:
        scans.append((data.window(longest), tilting))
    return scans


def _commutes(label: str, model: Model) -> bool:
    factors = factors_of(label)
    return not any(
        anticommute(factors, model.factors[t]) for qubit, _ in factors for t in model.terms_on[qubit]
    )


def _tilts(label: str, model: Model) -> bool:
    """Tell whether it is a field across commuting terms.

    That shifts their frequencies by far more than their errors, and shows best in pairs and at late times.
    """
    return model.commuting and len(factors_of(label)) == 1 and not _commutes(label, model)


def _propose(
    theory: Theory, solution: Solution, window: Window, candidates: list[str], threshold: float
) -> list[str]:
    """Pick candidates one by one, each for what it adds to the linearised fit with those before it."""
    larger = theory.model.with_terms(candidates)
    fine = all(_tilts(label, theory.model) for label in candidates)
    test = score_test(theory, solution, window, larger, fine=fine)
    return [candidates[index] for index in test.best(threshold - _LENIENCE, _PER_ROUND)]
