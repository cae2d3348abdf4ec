"""Look for coefficients that change during the evolution: θ(t) = θ + D·(t/T − ½), up to the longest time T.

To first order such a drift acts like its mean up to a circuit's time, so the fit's own derivatives give each
D a score at no cost. That is exact for terms that commute. For others it misses when in a circuit the drift
has acted, so there the derivatives by D itself are taken, wherever that is cheap or there is a reason.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..experiment.significance import ALPHA, critical_score
from ..model.flat import with_ramps
from ..model.graph import FEW_QUBITS
from ..model.model import Model
from ..predictors.cones.generators import Ints
from ..theory.layout import Floats
from ..theory.theory import Theory, TooCostlyError
from .extension import LEFT_OVER, gain, mends
from .missing import find_missing
from .posterior import Posterior
from .scores import ScoreTest, linear_test, misfit_inflation, score_test
from .solve.comparison import refine_on
from .solve.continuation import continue_in_time
from .solve.descent import Solution

_MOST_SCREENED = 200  # those with the highest scores of their own
_MOST_TESTED = 24
_MOST_NAMED = 8
_HINT = 0.8  # of the threshold: a screen's score from which the exact test is worth its time
_CHEAP_SECONDS = 0.05  # for one prediction
_CHEAP_CANDIDATES = 100  # on more, the exact test would add half to the time of every fit
_FOLLOWED_SECONDS = 0.3  # the same, for a whole new fit
_LARGE_SHARE = 0.5  # of its bound: the drift that such a fit expects
_EARLY_SHARE = 0.25  # of the longest time: where the ramp ends that stands for a pulse's settling
_WELL_EXPLAINED = 0.25  # of a misfit is left, at most, where no larger drift is sought
_LENIENCE = 0.3  # standard errors under the threshold, since the test and the fit must both pass it
# A drift that is only tested has a bound of so many radians over the root of all shots. Its slices then give
# the derivatives to about a tenth.
_TESTED_ANGLE = 10.0


@dataclass(frozen=True)
class Drifts:
    """For some free parameters, by their index, the change D up to the time `until`, and its standard error.

    Attributes:
        gain: The χ² that they remove.
        left: The share of the misfit that they leave, or 0 if the rest is insignificant.
        moves: How far they move each coefficient.
    """

    found: dict[int, tuple[float, float]] = field(default_factory=dict)
    until: float = 0.0
    gain: float = 0.0
    left: float = 1.0
    moves: Floats | float = 0.0

    @property
    def suffice(self) -> bool:
        return not self.left


_FOUND: WeakKeyDictionary[Solution, Drifts] = WeakKeyDictionary()


def find_drifts(fit: Posterior) -> Drifts:
    """Return the significant drifts. They are looked for once for each solution, however many steps ask."""
    if fit.solution not in _FOUND:
        _FOUND[fit.solution] = _searched(fit)
    return _FOUND[fit.solution]


def is_untestable(theory: Theory) -> bool:
    """Under echoes only the screen applies, which takes pulse errors for drifts of what a layer turns."""
    return theory.process.in_layers and _is_cycled(theory) and not theory.model.commuting


def _is_cycled(theory: Theory) -> bool:
    return any(run.scene.echoed or run.scene.under_control for run, _ in theory.runs)


def _searched(fit: Posterior) -> Drifts:
    theory, until = fit.theory, fit.window.max_time
    if theory.process.thermal or is_untestable(theory) or not (candidates := _candidates(theory.model)).size:
        return Drifts()
    scenes = [run.scene for run, _ in theory.runs]
    critical = critical_score(ALPHA.drift, len(candidates))
    least = critical * misfit_inflation(fit, margin=1.0)
    candidates, test = _screen(fit, candidates)
    # Ramsey curves have a predictor that takes no ramp, and an exact screen unless the drift is large.
    ramsey = any(scene.has_ramsey_curves for scene in scenes)
    small = theory.model.num_qubits <= FEW_QUBITS
    if not _is_cycled(theory) and (not ramsey or (fit.gross and small)):
        with suppress(TooCostlyError):
            cheap = theory.usual_seconds < _CHEAP_SECONDS and len(candidates) <= _CHEAP_CANDIDATES
            if fit.bad or cheap or test.sizes.max() > _HINT * least:
                return _fitted(fit, np.sort(candidates[np.argsort(-test.sizes)[:_MOST_TESTED]]), critical)
    picked = test.best(least, _MOST_NAMED)
    values, stds, won = test.estimates(picked)
    misfit = fit.solution.chi2 - fit.solution.point.whitening.expected.sum()
    if not picked or (fit.bad and won < (1 - LEFT_OVER) * misfit):
        return Drifts()
    moves = np.abs(theory.model.parameters.matrix @ (test.absorbed[theory.coeffs][:, picked] @ values))
    found = dict(
        zip(candidates[picked].tolist(), zip(values, stds * fit.quality.widening, strict=True), strict=True)
    )
    return Drifts(found, until, won, LEFT_OVER * fit.bad, moves)


def _candidates(model: Model) -> Ints:
    """Return one parameter for each set of Paulis, but for those whose knots follow any drift."""
    ties = model.parameters.matrix.tocsc()
    seen: dict[frozenset[str], int] = {}
    knotted = {
        term for term, each in zip(model.terms, model.channels, strict=True) if each and each.knot is not None
    }
    for index in range(ties.shape[1]):
        labels = frozenset(
            model.terms[term] for term in ties.indices[ties.indptr[index] : ties.indptr[index + 1]]
        )
        if not labels <= knotted:
            seen.setdefault(labels, index)
    return np.array(list(seen.values()), dtype=np.int64)


def _screen(fit: Posterior, candidates: Ints) -> tuple[Ints, ScoreTest]:
    rows, jacobian = fit.window.readings.rows, fit.solution.point.jacobian
    shares = diags_array(rows.settings.times[rows.setting] / fit.window.max_time / 2 - 0.5)
    steady = csr_array(jacobian[:, candidates])
    columns = csr_array(shares @ steady)
    if len(candidates) > _MOST_SCREENED:
        own, mixed, plain = (
            a.multiply(b).sum(axis=0) for a, b in ((columns,) * 2, (columns, steady), (steady,) * 2)
        )
        information = (own - mixed**2 / plain.clip(1e-300)).clip(1e-300)
        best = np.sort(
            np.argsort(-((columns.T @ fit.solution.residuals) ** 2) / information)[:_MOST_SCREENED]
        )
        candidates, columns = candidates[best], csr_array(columns[:, best])
    return candidates, linear_test(fit, columns, fit.theory.layout.width[candidates])


def _fitted(fit: Posterior, candidates: Ints, critical: float) -> Drifts:
    """Try a slight drift over the whole time. A gross misfit is worth an early one and a large one too."""
    until = fit.window.max_time
    best = _exactly(fit, candidates, critical, until)
    if best.suffice or not fit.gross or fit.theory.usual_seconds > _FOLLOWED_SECONDS:
        return best
    if find_missing(fit).suffice:
        return best
    best = max(best, _exactly(fit, candidates, critical, _EARLY_SHARE * until), key=lambda each: each.gain)
    if best.left < _WELL_EXPLAINED:
        return best
    return max(best, _from_early_times(fit, candidates, critical), key=lambda each: each.gain)


def _exactly(fit: Posterior, candidates: Ints, critical: float, until: float) -> Drifts:
    """Let a score test propose drifts that end at `until`, and a fit with them confirm or clear them."""
    theory = fit.theory
    faint = np.full(len(candidates), _TESTED_ANGLE / np.sqrt(theory.scene.settings.shots.sum()) / until)
    test = score_test(theory, fit.solution, fit.window, with_ramps(theory.model, candidates, faint, until))
    if not (
        picked := sorted(test.best(critical * misfit_inflation(fit, margin=1.0) - _LENIENCE, _MOST_NAMED))
    ):
        return Drifts()
    bounds = np.maximum(2 * np.abs(test.estimates(picked)[0]), faint[0])
    richer = fit.extend(model=with_ramps(theory.model, candidates[picked], bounds, until))
    return _confirmed(richer, fit, candidates[picked], critical, until)


def _from_early_times(fit: Posterior, candidates: Ints, critical: float) -> Drifts:
    """Follow all drifts from the first time on. A large one turns the late times too far for a score."""
    plain, until = fit.theory, fit.window.max_time
    model = with_ramps(plain.model, candidates, _LARGE_SHARE * plain.bounds[candidates], until)
    theory, start = plain.recast(fit.parameters, model=model)
    rough = continue_in_time(
        theory, fit.used, start if plain.process.imported else theory.layout.start, singles=False
    )[0]
    solution = refine_on(theory, fit.window, rough.parameters, fit.tolerance)
    return _confirmed(fit.moved(theory, solution), fit, candidates, critical, until)


def _confirmed(richer: Posterior, fit: Posterior, chosen: Ints, critical: float, until: float) -> Drifts:
    """Return those of a richer fit's drifts that are significant, if it is the better fit."""
    added, model = slice(fit.theory.coeffs.stop, richer.theory.coeffs.stop), fit.theory.model
    values, stds = richer.parameters[added], richer.solution.stds[added]
    real = np.abs(values) > critical * stds * misfit_inflation(richer, margin=1.0)
    if not real.any() or not mends(richer, fit):
        return Drifts()
    estimates = zip(values[real], stds[real] * richer.quality.widening, strict=True)
    found, moves = (
        dict(zip(chosen[real].tolist(), estimates, strict=True)),
        richer.coeffs[: model.num_terms] - fit.coeffs,
    )
    left = richer.excess / fit.excess if richer.bad else 0.0
    return Drifts(found, until, gain(richer, fit), left, np.abs(moves))
