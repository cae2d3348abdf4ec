"""Whether several runs agree on what they share, and how far they scatter if not.

Where they disagree on a parameter, each run gets an offset δ of its own there, with a normal prior of the
variance τ². That is a random-effects model, and τ² is its restricted maximum-likelihood estimate.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc

from ..experiment.estimate import SIGNIFICANT, listing
from ..experiment.findings import Finding
from ..experiment.significance import ALPHA
from ..theory.covariance import inverse_hessian
from ..theory.joint import JointTheory
from ..theory.layout import Floats, Mask
from ..theory.normal import Hessian
from ..theory.theory import Theory
from .posterior import Posterior

# On the χ² of a disagreement, since the normal approximation misses some correlations within a shot.
_MARGIN = 1.25
_NAMED_SHARE = 0.5  # of the largest contribution to a disagreement, from which a run is named
_ITERATIONS = 12  # of τ², which by then changes by far less than its own error


class Disagreement(NamedTuple):
    """The theory with the offsets that the runs need, a point near its minimum, and what to tell the user."""

    theory: JointTheory
    start: Floats
    finding: Finding


def disagreement(joint: Posterior, fits: Sequence[Posterior], extra: Floats) -> Disagreement | None:
    """Compare the runs' own fits with each other and with their joint one.

    Cochran's Q tests each parameter. The rise of χ² from the runs' own minima to the common one tests all
    together. It sees a small change in many, and one in a sum that no run can take apart.

    Args:
        extra: The variance of the offsets that the joint fit already has, by run and shared parameter.
    """
    own = joint.theory.own
    values, weights = np.zeros((2, *extra.shape))
    for run, fit in enumerate(fits):
        span, stds = fit.theory.own, fit.stds[fit.theory.own]
        values[run, span] = fit.parameters[span]
        weights[run, span] = 1 / (np.where(stds > 0, stds, np.inf) ** 2 + extra[run, span])
    total = np.where(weights.any(axis=0), weights.sum(axis=0), 1.0)
    squares = weights * (values - (weights * values).sum(axis=0) / total) ** 2
    freedom = (np.count_nonzero(weights, axis=0) - 1).clip(1)
    differs = chdtrc(freedom, squares.sum(axis=0) / _MARGIN) < ALPHA.effect / len(freedom)

    pairs = zip(fits, joint.theory.runs, strict=True)
    steps = [(fit, matrix @ joint.parameters - fit.parameters) for fit, (_, matrix) in pairs]
    rises = np.array([step @ (_information(fit) @ step) for fit, step in steps])
    free = ~joint.theory.layout.fixed[own]
    everywhere = chdtrc((len(fits) - 1) * np.count_nonzero(free), rises.sum() / _MARGIN) < ALPHA.effect
    if not (differs.any() or everywhere):
        return None

    theory, start, scatter = _scattered(joint, fits, values, extra, free & (differs | everywhere))
    shares = squares[:, differs].sum(axis=1) if differs.any() else rises
    runs = np.flatnonzero(shares >= _NAMED_SHARE * shares.max()) if len(fits) > 2 else np.arange(2)
    named = differs if differs.any() else scatter > (SIGNIFICANT * joint.solution.stds[own]) ** 2
    return Disagreement(theory, start, _finding(theory, runs, len(fits), named))


def _information(fit: Posterior) -> csr_array:
    """Return the Hessian of a run's χ², in units of its own misfit."""
    return csr_array(fit.solution.point.hessian.matrix / fit.quality.widening**2)


def _scattered(
    joint: Posterior, fits: Sequence[Posterior], values: Floats, extra: Floats, chosen: Mask
) -> tuple[JointTheory, Floats, Floats]:
    """Return the theory in which the chosen parameters scatter, its minimum, and τ².

    Each run's χ² is taken as a parabola around its own minimum, so no prediction is needed. With v the prior
    variance of an offset and a its posterior one, τ² is at its best when Σ δ²/v² = Σ (v − a)/v².
    """
    theories, shared = [theory for theory, _ in joint.theory.runs], joint.parameters[joint.theory.own]
    least = 1 / (joint.solution.point.hessian.diagonal + joint.theory.layout.width**-2)[joint.theory.own]
    scatter = chosen * (((values - shared) ** 2).max(axis=0) + least)
    theory = JointTheory(theories, extra + scatter)
    base = theory.point(shared, [fit.parameters for fit in fits])
    pairs = [(fit, matrix) for fit, (_, matrix) in zip(fits, theory.runs, strict=True)]
    hessian = Hessian(csr_array(sum(matrix.T @ _information(fit) @ matrix for fit, matrix in pairs)))
    base[theory.offsets[theory.offsets >= 0]] = 0.0
    gradient = sum((_information(fit) @ (fit.parameters - matrix @ base)) @ matrix for fit, matrix in pairs)
    layout, places = theory.layout, theory.offsets
    known = (places >= 0) & chosen
    for _ in range(_ITERATIONS):
        prior = (extra + scatter)[known]
        layout.width[places[known]] = np.sqrt(prior)
        inverse = inverse_hessian(layout, hessian)
        step = inverse.solve(np.asarray(gradient))
        seen, expected = np.zeros((2, *extra.shape))
        seen[known] = (step[places[known]] / prior) ** 2
        expected[known] = (prior - inverse.variances()[places[known]]) / prior**2
        told = expected.sum(axis=0) > 0
        ratio = np.divide(seen.sum(axis=0), expected.sum(axis=0), out=np.zeros(len(told)), where=told)
        scatter = chosen * np.maximum(scatter * ratio, np.finfo(float).eps * least)
    start = np.where(layout.fixed, base, base + step).clip(layout.lower, layout.upper)
    return JointTheory(theories, extra + scatter), start, scatter


def _finding(theory: Theory, named: np.typing.NDArray[np.intp], count: int, differs: Mask) -> Finding:
    model = theory.model
    terms = np.flatnonzero(abs(model.parameters.matrix) @ differs[theory.coeffs])
    jumps = [model.dissipators[index] for index in np.flatnonzero(differs[theory.rates])]
    what = listing([*(model.names[term] for term in terms), *jumps]) or "many values, each slightly"
    who = "Runs 1 and 2 disagree" if count == 2 else f"All {count} runs disagree"
    if count > 2 and len(named) == 1:
        who = f"Run {named[0] + 1} of {count} disagrees with the rest"
    elif count > max(2, len(named)):
        who = f"Runs {listing(named + 1)} of {count} disagree with the rest"
    return Finding(
        "runs_disagree",
        f"{who} on {what}. The values given are means over the runs, and their error bars include the "
        "scatter between the runs. Analyse the runs separately to see what has changed.",
        [*(q for term in terms for q in model.supports[term]), *(q for jump in jumps for q in jump.qubits)],
    )
