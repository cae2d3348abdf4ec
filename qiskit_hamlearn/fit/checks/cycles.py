"""Terms that the model lacks, and that a score test on the ladders cannot see.

One that every cycle removes still shifts the kept terms beside it, by about s²δθ² for slices s. At long
times that is many standard errors, with no misfit. Only the plain circuits measure δ. So each term that they
so much as hint at is followed through the cycles, and the shift that it would cause goes into the errors.

One that a cycle keeps, between two qubits that are probed together, shows there only as cos 2δt. That stops
the ladder, but has no slope at δ = 0, and hides the sign.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...experiment.control import net_share, under_control
from ...experiment.estimate import listing
from ...experiment.progress import note
from ...experiment.settings import Settings
from ...model.model import Model
from ...model.paulis import factors_of, short_name
from ...theory.covariance import posterior
from ...theory.layout import Floats, Mask
from ...theory.theory import ConesTooLargeError, Theory
from ..data import Data
from ..missing import FALSE_ALARM, absent_terms, likely_terms
from ..search.comparison import RIVAL_MARGIN, delta_chi2, refine
from ..solve.descent import Solution, descend
from ..solve.polish import Polished

# Standard errors of a term, from which its shift counts as bias, and from which it joins the error bars.
# A false hint only widens a few of them, and slightly.
_HINT = 2.7
_LIKELY = 3.2
_AT_ONCE = 500  # candidates in one scan
_PLAIN_TOLERANCE = 0.02
_SURE_SIGN = 3.0  # standard errors: a value nearer to 0 claims no sign


class Removed(NamedTuple):
    """What absent terms that every cycle removes may do.

    Attributes:
        terms: Those that are significant, each with its estimate and standard error.
        spread: How far the likely ones move each parameter.
        bias: How far those with only a hint move each coefficient.
    """

    terms: dict[str, tuple[float, float]]
    spread: Floats | float = 0.0
    bias: Floats | float = 0.0


def removed_terms(theory: Theory, data: Data, polished: Polished) -> Removed:
    """Measure the removed terms on the plain circuits, and follow them through the cycles."""
    model, solution = theory.model, polished.solution
    plain = data.only(~under_control(data.settings)[:, None])
    if theory.process.in_layers or not plain.times.size:  # a layer's errors are too small to square
        return Removed({})
    absent = absent_terms(model, range(model.num_qubits))
    kept = set(_kept(absent, data.settings))
    removed = [label for label in absent if label not in kept]
    with suppress(ConesTooLargeError):
        note(f"Looking for missing terms among {len(removed)}")
        batches = (removed[first : first + _AT_ONCE] for first in range(0, len(removed), _AT_ONCE))
        hinted = [label for each in batches for label in likely_terms(theory, plain, solution, each, _HINT)]
        if hinted:
            return _followed(theory, plain, polished, hinted, -ndtri(FALSE_ALARM / (2 * len(removed))))
    return Removed({})


def _followed(
    theory: Theory, plain: Data, polished: Polished, hinted: list[str], threshold: float
) -> Removed:
    solution, point = polished.solution, polished.solution.point
    larger, start = theory.extended(solution.parameters, model=theory.model.with_terms(hinted))
    added = np.arange(theory.coeffs.stop, larger.coeffs.stop)
    held = larger.fixing(~np.isin(np.arange(len(start)), added))
    sizes = descend(held, plain.window(np.inf), start, tolerance=_PLAIN_TOLERANCE)
    values, stds = sizes.parameters[added], sizes.stds[added]

    def means(chosen: Mask) -> Floats:
        parameters = start.copy()
        parameters[added] = values * chosen
        readings = solution.window.readings
        return larger.forecast(parameters, readings, tolerance=polished.tolerance, jacobian=False).means

    without = means(np.zeros(len(added), dtype=bool))

    def shift(chosen: Mask) -> Floats:
        change = means(chosen) - without if chosen.any() else np.zeros(len(without))
        return posterior(theory.layout, point.hessian).solve(
            point.jacobian.T @ (point.whitening.matrix @ change)
        )

    likely = np.abs(values) > _LIKELY * stds
    found = {
        label: (float(value), float(std))
        for label, value, std in zip(hinted, values, stds, strict=True)
        if abs(value) > threshold * std
    }
    return Removed(found, np.abs(shift(likely)), np.abs(theory.coefficients(shift(~likely))))


def kept_pairs(theory: Theory, data: Data, solution: Solution, failed: list[int]) -> list[str]:
    """Return, for pairs of failed qubits, the absent term that a cycle keeps and plain circuits favour most.

    Two on one pair would blur each other.
    """
    pairs = [
        label
        for label in _kept(absent_terms(theory.model, failed), data.settings)
        if len(factors := factors_of(label)) > 1 and all(qubit in failed for qubit, _ in factors)
    ]
    plain = data.only(~under_control(data.settings)[:, None])
    best: dict[tuple[int, ...], str] = {}
    for label in likely_terms(theory, plain, solution, pairs, 0.0) if plain.times.size else ():
        best.setdefault(tuple(qubit for qubit, _ in factors_of(label)), label)
    return list(best.values())


def sign_warnings(theory: Theory, data: Data, solution: Solution, planned: Model | None) -> Iterator[str]:
    """Name the terms that the plan did not know of, and that fit as well with the other sign."""
    model = theory.model
    known = set(model.terms if planned is None else planned.terms)
    open_signs = []
    for term in _kept((term for term in model.terms if term not in known), data.settings):
        index = model.parameters.of_terms([model.terms.index(term)])[0]
        if abs(solution.parameters[index]) < _SURE_SIGN * solution.stds[index]:
            continue
        flipped = solution.parameters.copy()
        flipped[index] *= -1
        with suppress(ConesTooLargeError):
            own, other = (refine(theory, data, start) for start in (solution.parameters, flipped))
            stayed = other.parameters[index] * flipped[index] > 0
            if stayed and delta_chi2([own, other])[1] < RIVAL_MARGIN:
                open_signs.append(short_name(term))
    if open_signs:
        yield (
            f"The sign of {listing(open_signs)} is uncertain: these cycles were planned for a smaller model, "
            "and show only the size. Run again with the whole model."
        )


def _kept(labels: Iterable[str], settings: Settings) -> list[str]:
    """Return the terms that some cycle does not average away."""
    cycled = settings[under_control(settings) & (settings.times > 0)]
    cycles = {sequence.segments: sequence for sequence in cycled.sequences}.values()
    return [label for label in labels if any(net_share(cycle, factors_of(label)) for cycle in cycles)]
