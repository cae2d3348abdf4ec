"""Terms that the model lacks, and that a score test on the schedules cannot see.

One that every cycle removes still shifts the kept terms beside it, by about s²δθ² for slices s. At long
times that is many standard errors, with no misfit. Only the plain circuits measure δ. So each term that they
so much as hint at is followed through the cycles, and the shift that it would cause goes into the errors.

One that a cycle keeps, between two qubits that are probed together, shows there only as cos 2δt. That stops
the schedule, but has no slope at δ = 0, and hides the sign.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ...experiment.control import net_share, under_control
from ...experiment.estimate import Allowance, term_finding
from ...experiment.findings import Finding
from ...experiment.settings import Settings
from ...experiment.significance import ALPHA, critical_score
from ...model.paulis import factors_of
from ...progress import note
from ...theory.covariance import inverse_hessian
from ...theory.layout import Floats, Mask
from ..base import Fitter
from ..data import Dataset
from ..missing import MAX_CANDIDATES, Missing, Values, absent_terms, likely_terms
from ..posterior import Posterior
from ..solve.comparison import COMPETING_MARGIN, delta_chi2, refine
from ..solve.descent import descend

# Standard errors of a term, from which its shift counts as bias, and from which it joins the error bars.
# A false hint only widens a few of them, and slightly.
_HINT = 2.7
_LIKELY = 3.2
_AT_ONCE = 500  # candidates in one scan
_PLAIN_TOLERANCE = 0.02
# Unwrapping stops at the first time that shows a missing term, so there the term barely stands out. A lenient
# score proposes it, and a strict test decides, after a new fit has made it large or shown it to be 0.
_PROPOSING_SCORE = 3.5
_CONFIRMING_SCORE = 6.0
_SUSPECTS = 12
_ROUNDS = 2
_SURE_SIGN = 3.0  # standard errors: a value nearer to 0 claims no sign
# A layer's error is tried with the other sign if its first order has under this share of its information,
# and under this χ².
_FAINT = 0.3
_DECISIVE = 100.0


def removed_terms(fit: Posterior, fitter: Fitter) -> Iterator[Allowance | Missing]:
    """Measure on the plain circuits the terms that the control cycles cancel, and allow for them."""
    theory, model = fit.theory, fit.theory.model
    # A layer's errors are too small to square.
    if (
        not theory.scene.under_control
        or theory.process.in_layers
        or not (plain := _plain(fit.data)).times.size
    ):
        return
    absent = absent_terms(model, range(model.num_qubits))
    kept = set(_kept(absent, fit.data.settings))
    removed = [label for label in absent if label not in kept]
    note(f"Looking for missing terms among {len(removed)} candidates")
    batches = (removed[first : first + _AT_ONCE] for first in range(0, len(removed), _AT_ONCE))
    if hinted := [
        label for each in batches for label in likely_terms(theory, plain, fit.solution, each, _HINT)
    ]:
        yield from _followed(fit, plain, hinted, critical_score(ALPHA.term, len(removed)))


def _plain(data: Dataset) -> Dataset:
    return data.restored().only(~under_control(data.settings)[:, None])


def _followed(
    fit: Posterior, plain: Dataset, hinted: list[str], threshold: float
) -> Iterator[Allowance | Missing]:
    theory, solution, point = fit.theory, fit.solution, fit.solution.point
    larger, start = theory.recast(solution.parameters, model=theory.model.with_terms(hinted))
    added = np.arange(theory.coeffs.stop, larger.coeffs.stop)
    held = larger.fixing(~np.isin(np.arange(len(start)), added))
    sizes = descend(held, plain.window(np.inf), start, tolerance=_PLAIN_TOLERANCE)
    values, stds = sizes.parameters[added], sizes.stds[added]

    def means(chosen: Mask) -> Floats:
        parameters = start.copy()
        parameters[added] = values * chosen
        readings = solution.window.readings
        return larger.forecast(parameters, readings, tolerance=fit.tolerance, jacobian=False).means

    without = means(np.zeros(len(added), dtype=bool))

    def shift(chosen: Mask) -> Floats:
        change = means(chosen) - without if chosen.any() else np.zeros(len(without))
        return inverse_hessian(theory.layout, point.hessian).solve(
            point.jacobian.T @ (point.whitening.matrix @ change)
        )

    likely = np.abs(values) > _LIKELY * stds
    found = {
        label: (float(value), float(std))
        for label, value, std in zip(hinted, values, stds, strict=True)
        if abs(value) > threshold * std
    }
    # The likely terms widen the error bars, and those with only a hint count as bias.
    yield Allowance(theory.coefficients(shift(likely)) ** 2, np.abs(theory.coefficients(shift(~likely))))
    yield Missing(found, suffice=not fit.bad)


def terms_that_unwrap(fit: Posterior, fitter: Fitter) -> Iterator[Missing]:
    """Look for missing terms that would explain the longer times on the qubits that misfit."""
    if fit.failed_at is None or np.isinf(fit.failed_at).all():
        return
    model, again, failed = fit.theory.model, fit, fit.failed_at
    found: Values = {}
    for _ in range(_ROUNDS):
        larger, tested = again.theory, again.tested
        suspects = [q for q in np.argsort(failed).tolist() if np.isfinite(failed[q])][:_SUSPECTS]
        candidates = absent_terms(larger.model, suspects)[:MAX_CANDIDATES]
        proposed = likely_terms(larger, tested.data, tested.solution, candidates, _PROPOSING_SCORE)
        proposed += [term for term in _kept_pairs(tested, suspects) if term not in proposed]
        if not proposed:
            break
        again = fitter.start(fit.data.restored(), larger.model.with_terms(proposed))
        assert again.failed_at is not None
        failed, wider = again.failed_at, again.theory.model
        for place, term in enumerate(range(model.num_terms, wider.num_terms), fit.theory.coeffs.stop):
            value, std = float(again.tested.parameters[place]), float(again.tested.solution.stds[place])
            qubits = list(wider.supports[term])
            if (failed[qubits] > fit.failed_at[qubits]).any() and abs(value) > _CONFIRMING_SCORE * std:
                found[wider.terms[term]] = value, std
        if np.isinf(failed).all():
            break
    yield Missing(found, bool(np.isinf(failed).all()), np.abs(again.coeffs[: model.num_terms] - fit.coeffs))


def _kept_pairs(fit: Posterior, failed: list[int]) -> list[str]:
    """Return, for pairs of failed qubits, the absent term that a cycle keeps and plain circuits favour most.

    Two on one pair would blur each other.
    """
    theory, data, solution = fit.theory, fit.data, fit.solution
    pairs = [
        label
        for label in _kept(absent_terms(theory.model, failed), data.settings)
        if len(factors := factors_of(label)) > 1 and all(qubit in failed for qubit, _ in factors)
    ]
    plain = _plain(data)
    best: dict[tuple[int, ...], str] = {}
    for label in likely_terms(theory, plain, solution, pairs, 0.0) if plain.times.size else ():
        best.setdefault(tuple(qubit for qubit, _ in factors_of(label)), label)
    return list(best.values())


def open_signs(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Test the signs of terms that the control cycles were not planned for."""
    theory, data, solution, model = fit.theory, fit.data, fit.solution, fit.theory.model
    if not theory.scene.under_control:
        return
    planned = data.record.model
    known = set(model.terms if planned is None else planned.terms)
    uncertain = np.zeros(model.num_terms, dtype=bool)
    for term in _kept((term for term in model.terms if term not in known), data.settings):
        index = model.parameters.of_terms([model.terms.index(term)])[0]
        if abs(solution.parameters[index]) < _SURE_SIGN * solution.stds[index]:
            continue
        flipped = solution.parameters.copy()
        flipped[index] *= -1
        own, other = (refine(theory, data, start) for start in (solution.parameters, flipped))
        stayed = other.parameters[index] * flipped[index] > 0
        uncertain[model.terms.index(term)] = stayed and delta_chi2([own, other])[1] < COMPETING_MARGIN
    yield from term_finding(
        "open_sign",
        "The sign of {} is uncertain: the control cycles were planned for a smaller model, and reveal only "
        "the magnitude. To determine the sign, take a new run that is planned for the whole model.",
        model,
        uncertain,
    )


def mirrored_errors(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Test the signs of a layer's errors.

    Gates that the frames do not undo at once can cancel an error's first order. Only its size then shows.
    """
    theory, solution, model = fit.theory, fit.solution, fit.theory.model
    if not (theory.scene.under_control and theory.process.in_layers):
        return
    free, intended = theory.coeffs, solution.parameters.copy()
    intended[free] = model.parameters.nominal
    errors, stds = (solution.parameters - intended)[free], solution.stds[free]
    # A change of sign moves the readings by twice their odd part, whose slope is that at no error.
    slopes = theory.forecast(intended, fit.window.readings, tolerance=fit.tolerance).jacobian(
        solution.point.whitening
    )
    costs = 4 * errors**2 * slopes.power(2).sum(axis=0)[free]
    faint = costs < np.minimum(_FAINT * (2 * errors / stds) ** 2, _DECISIVE)
    distances = np.zeros(len(errors))
    for index in np.flatnonzero(faint & (np.abs(errors) > _SURE_SIGN * stds)):
        flipped = solution.parameters.copy()
        flipped[index] -= 2 * errors[index]
        own, other = (refine(theory, fit.used, start) for start in (solution.parameters, flipped))
        stayed = (other.parameters[index] - intended[index]) * errors[index] < 0
        if stayed and delta_chi2([own, other])[1] < COMPETING_MARGIN:
            distances[index] = abs(other.parameters[index] - solution.parameters[index])
    bias = abs(model.parameters.matrix) @ distances
    message = (
        "The sign of the error of {} is uncertain: the layer's gates cancel that error in the control "
        "cycles, which reveal only its magnitude. `data.bias` includes the distance to the value with the "
        "other sign. More shots, or a run without control, would determine the sign."
    )
    yield Allowance(bias=bias, findings=tuple(term_finding("open_sign", message, model, bias > 0)))


def _kept(labels: Iterable[str], settings: Settings) -> list[str]:
    """Return the terms that some cycle does not average away."""
    cycled = settings[under_control(settings) & (settings.times > 0)]
    cycles = {sequence.segments: sequence for sequence in cycled.sequences}.values()
    return [label for label in labels if any(net_share(cycle, factors_of(label)) for cycle in cycles)]
