"""Terms that the model lacks, and that a score test on the ladders cannot see.

One that every cycle removes still shifts the kept terms beside it, by about s²δ²θ for slices s. At long
times that is many standard errors, with no misfit. Only the plain circuits measure δ. So each term that they
so much as hint at is followed through the cycles, and the shift that it would cause goes into the error bars.

One that a cycle keeps, between two qubits that are probed together, shows there only as cos 2δt. That stops
the ladder, but has no slope at δ = 0, and hides the sign.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...experiment.control import net_share, under_control
from ...experiment.estimate import listing
from ...experiment.progress import note
from ...experiment.settings import Settings
from ...model.model import Model
from ...model.paulis import factors_of, short_name
from ..data import Data
from ..posterior import posterior
from ..search.comparison import RIVAL_MARGIN, delta_chi2, refine
from ..solve.descent import Solution, descend
from ..solve.missing import FALSE_ALARM, absent_terms, likely_terms
from ..solve.polish import Polished
from ..theory import ConesTooLargeError, Theory

_HINT = 3.5  # the threshold of a score. A false hint only widens a few error bars, and slightly.
_AT_ONCE = 500  # candidates in one scan
_PLAIN_TOLERANCE = 0.02
_SURE_SIGN = 3.0  # standard errors: a value nearer to 0 claims no sign


def with_removed_terms(
    theory: Theory, data: Data, polished: Polished
) -> tuple[Polished, dict[str, tuple[float, float]]]:
    """Widen the errors by what the removed terms may do. Return too those that are significant."""
    model, solution = theory.model, polished.solution
    plain = data.only(~under_control(data.settings)[:, None])
    if theory.process.in_layers or not plain.times.size:  # a layer's errors are too small to square
        return polished, {}
    absent = absent_terms(model, range(model.num_qubits))
    kept = set(_kept(absent, data.settings))
    removed = [label for label in absent if label not in kept]
    found: dict[str, tuple[float, float]] = {}
    with suppress(ConesTooLargeError):
        note(f"Looking for missing terms among {len(removed)}")
        batches = (removed[first : first + _AT_ONCE] for first in range(0, len(removed), _AT_ONCE))
        hinted = [label for each in batches for label in likely_terms(theory, plain, solution, each, _HINT)]
        if not hinted:
            return polished, {}
        larger, start = theory.extended(solution.parameters, terms=hinted)
        added = np.arange(theory.coeffs.stop, larger.coeffs.stop)
        held = larger.fixing(~np.isin(np.arange(len(start)), added))
        sizes = descend(held, plain.window(np.inf), start, tolerance=_PLAIN_TOLERANCE)
        threshold = -ndtri(FALSE_ALARM / (2 * len(removed)))
        found = {
            label: (float(value), float(std))
            for label, value, std in zip(hinted, sizes.parameters[added], sizes.stds[added], strict=True)
            if abs(value) > threshold * std
        }
        point = solution.point
        without, within = (
            larger.forecast(
                each, solution.window.readings, tolerance=polished.tolerance, jacobian=False
            ).means
            for each in (start, sizes.parameters)
        )
        change = point.jacobian.T @ (point.whitening.matrix @ (within - without))
        polished = replace(polished, spread=np.abs(posterior(theory.layout, point.hessian).solve(change)))
    return polished, found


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
