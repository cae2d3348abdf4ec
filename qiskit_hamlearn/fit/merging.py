"""Several runs in one fit: their common minimum, and the test of whether they agree.

Each run is first fitted alone, which settles its effects and its doubtful readings. Where the runs disagree
on a parameter, each gets an offset of its own there, with the variance τ² of a random-effects model
(DerSimonian and Laird, Controlled Clinical Trials 7, 177). The error bar then holds their scatter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..experiment.estimate import listing
from ..experiment.findings import Finding
from ..experiment.progress import note
from ..experiment.significance import ALPHA
from ..model.model import revised
from ..model.paulis import short_name
from ..predictors.dynamics import COEFFS, RATES
from ..records.formats.plain import process_to_plain
from ..theory.joint import JointTheory
from ..theory.layout import Floats, Mask
from ..theory.theory import Theory
from ..theory.whitening import plain_whitening
from .base import Fitter
from .data import Dataset
from .estimate import Judged
from .extension import may_decay
from .polish import polish, polished
from .posterior import Posterior
from .solve.comparison import COMPETING_MARGIN, delta_chi2, refine, refine_on, tolerance_for
from .solve.descent import cost_of

_SAME_MINIMUM = 0.3  # radians over the longest time
_MOST_STARTS = 8  # that are descended from, the best fitting first
_MOST_COMPETITORS = 24  # of each run, which are tried as starts
# On the χ² of a disagreement, since the normal approximation misses some correlations within a shot.
_MARGIN = 1.25
_NAMED_SHARE = 0.5  # of the largest contribution to a disagreement, from which a run is named


def fitted_runs(parts: Sequence[Dataset], fitter: Fitter) -> list[Posterior]:
    """Fit each run. Tables of one kind are searched as one, since each alone may leave much open."""
    processes = [process_to_plain(part.record.process) for part in parts]
    if len(parts) == 1 or not parts[0].record.process.imported or processes.count(processes[0]) < len(parts):
        return [fitter.remedied(fitter.start(part, fitter.model)) for part in parts]
    pooled = fitter.start(Dataset.joined(parts), fitter.model)
    return [fitter.remedied(_from_pooled(pooled, part, fitter)) for part in parts]


def _from_pooled(pooled: Posterior, data: Dataset, fitter: Fitter) -> Posterior:
    # Some parameters are scaled by the longest time, which must stay that of the pooled fit.
    scene = replace(data.scene(pooled.theory.model), max_time=pooled.theory.scene.max_time)
    theory = Theory(scene, pooled.theory.kinds, executor=pooled.theory.executor, effort=pooled.theory.effort)
    start = np.where(theory.layout.fixed, theory.layout.start, pooled.parameters)
    fit = polish(theory, data, start, max(pooled.window.max_time, data.times[0]))
    fit = replace(fit, competitors=pooled.competitors, searched=True, exhaustive=pooled.exhaustive)
    if not fit.bad:
        return fit
    alone = fitter.start(data, fitter.model)
    return alone if alone.excess < fit.excess else fit


def merged(runs: Sequence[Judged], fitter: Fitter) -> Posterior:
    """Return the fit of all runs, with a finding if they disagree."""
    note(f"Fitting the {len(runs)} runs together")
    fits = _with_common_decay([run.fit for run in runs])
    data = Dataset.joined([fit.used for fit in fits])
    theories = [fit.theory.recast(fit.parameters)[0] for fit in fits]
    size = max(theory.own.stop for theory in theories)
    # What moves a coefficient in one run alone, by run and shared parameter.
    extra = np.array(
        [_padded(fitter.model.parameters.variances_behind(run.variances), size, 0.0) for run in runs]
    )

    joint = _common_minimum(_joint(theories, extra), data, fits)
    fits = [
        _nearest(fit, matrix @ joint.parameters)
        for fit, (_, matrix) in zip(fits, joint.theory.runs, strict=True)
    ]
    values = np.array([_padded(fit.parameters[fit.theory.own], size, 0.0) for fit in fits])
    stds = np.array([_padded(fit.stds[fit.theory.own], size, np.inf) for fit in fits])
    scatter, findings = _disagreement(joint, fits, values, np.where(stds > 0, stds, np.inf) ** 2 + extra)
    if findings:
        theory = _joint(theories, extra + scatter)
        weights = 1 / (
            stds.clip(np.finfo(float).tiny ** 0.25, 1 / np.finfo(float).tiny ** 0.25) ** 2 + extra + scatter
        )
        start = theory.point(np.average(values, axis=0, weights=weights), [fit.parameters for fit in fits])
        joint = replace(polish(theory, data, start, np.inf), findings=findings)
    verdicts = [fit.verdict for fit in fits]
    return replace(
        joint,
        verdict=None if None in verdicts else any(verdicts),
        searched=any(fit.searched for fit in fits),
        exhaustive=any(fit.exhaustive for fit in fits),
    )


def _padded(values: Floats, size: int, fill: float) -> Floats:
    return np.pad(values, (0, size - len(values)), constant_values=fill)


def _with_common_decay(fits: list[Posterior]) -> list[Posterior]:
    """Decay that one run has shown is there in the others too, though they may be too short to show it."""
    dissipators = max((fit.theory.model.dissipators for fit in fits), key=len)
    return [
        replace(fit.extend(model=revised(fit.theory.model, dissipators=dissipators)), verdict=fit.verdict)
        if dissipators and may_decay(fit.theory)
        else fit
        for fit in fits
    ]


def _joint(theories: Sequence[Theory], variances: Floats) -> JointTheory:
    return JointTheory(
        theories,
        [
            {COEFFS: own[theory.coeffs], RATES: own[theory.rates]}
            for theory, own in zip(theories, variances, strict=True)
        ],
    )


def _common_minimum(theory: JointTheory, data: Dataset, fits: Sequence[Posterior]) -> Posterior:
    """Descend from the runs' own minima, as far as those differ and fit the other runs."""
    candidates = [fit.parameters[fit.theory.own] for fit in fits]
    for fit in fits:
        rates = fit.parameters[fit.theory.rates]
        candidates += [np.concatenate([other.coeffs, rates]) for other in fit.competitors[:_MOST_COMPETITORS]]
    distinct: list[Floats] = []
    for own in candidates:
        gaps = (np.abs(own[theory.coeffs] - other[theory.coeffs]).max() for other in distinct)
        if all(gap * data.times[-1] > _SAME_MINIMUM for gap in gaps):
            distinct.append(own)
    # The offsets begin at 0, so that a start is judged by what it says of the other runs.
    starts = [
        theory.point(
            own,
            [
                np.concatenate(
                    [
                        _padded(own, theory.own.stop, 0.0)[fit.theory.own],
                        fit.parameters[fit.theory.own.stop :],
                    ]
                )
                for fit in fits
            ],
        )
        for own in distinct
    ]
    if len(starts) == 1:
        return polish(theory, data, starts[0], np.inf)
    window, tolerance = data.window(np.inf), tolerance_for(data)

    def cost(start: Floats) -> float:
        means = theory.forecast(start, window.readings, tolerance=tolerance, jacobian=False).means
        return cost_of(theory.layout, window, plain_whitening(window.readings), start, means)

    solutions = [refine(theory, data, start) for start in sorted(starts, key=cost)[:_MOST_STARTS]]
    return polished(Posterior.among(data, theory, solutions))


def _nearest(fit: Posterior, parameters: Floats) -> Posterior:
    """Return a run's own fit at the minimum nearest to the common one, unless that fits it worse."""
    if np.abs(parameters - fit.parameters)[fit.theory.coeffs].max() * fit.window.max_time < _SAME_MINIMUM:
        return fit
    solution = refine_on(fit.theory, fit.window, parameters, fit.tolerance)
    if delta_chi2([fit.solution, solution])[1] > COMPETING_MARGIN:
        return fit
    return replace(fit.moved(fit.theory, solution), competitors=())


def _disagreement(
    joint: Posterior, fits: Sequence[Posterior], values: Floats, variances: Floats
) -> tuple[Floats, tuple[Finding, ...]]:
    """Return each shared parameter's τ², and the finding if any is above 0.

    Cochran's Q tests each parameter. The rise of χ² from the runs' own minima to the common one tests all
    together, which sees a small change in many.

    Args:
        values, variances: Each run's own estimates, by run and shared parameter.
    """
    weights = 1 / variances
    total = np.where(weights.any(axis=0), weights.sum(axis=0), 1.0)
    squares = weights * (values - (weights * values).sum(axis=0) / total) ** 2
    freedom = (np.count_nonzero(weights, axis=0) - 1).clip(0)
    differs = chdtrc(freedom.clip(1), squares.sum(axis=0) / _MARGIN) < ALPHA.effect / len(freedom)
    rises = np.array(
        [
            _rise(fit, matrix @ joint.parameters)
            for fit, (_, matrix) in zip(fits, joint.theory.runs, strict=True)
        ]
    )
    # A run may fix combinations of parameters that it leaves undetermined one by one.
    most_freedom = (len(fits) - 1) * np.count_nonzero(~joint.theory.layout.fixed[joint.theory.own])
    everywhere = chdtrc(most_freedom, rises.sum() / _MARGIN) < ALPHA.effect
    if not (differs.any() or everywhere):
        return np.zeros(len(total)), ()

    spread = np.where(freedom > 0, total - (weights**2).sum(axis=0) / total, np.inf)
    scatter = (squares.sum(axis=0) - freedom).clip(0) / spread.clip(np.finfo(float).tiny)
    shares = squares[:, differs].sum(axis=1) if differs.any() else rises
    named = np.flatnonzero(shares >= _NAMED_SHARE * shares.max()) if len(fits) > 2 else np.arange(2)
    return scatter * (differs | everywhere), (_finding(joint.theory, named, len(fits), differs),)


def _rise(fit: Posterior, parameters: Floats) -> float:
    """Return the χ² by which some parameters miss a run's own minimum, in units of its own misfit."""
    step = parameters - fit.parameters
    return float(step @ (fit.solution.point.hessian.matrix @ step)) / fit.quality.widening**2


def _finding(theory: Theory, named: np.typing.NDArray[np.intp], count: int, differs: Mask) -> Finding:
    model = theory.model
    terms = np.flatnonzero(abs(model.parameters.matrix) @ differs[theory.coeffs])
    jumps = [model.dissipators[index] for index in np.flatnonzero(differs[theory.rates])]
    what = (
        listing([*(short_name(model.terms[term]) for term in terms), *jumps]) or "many values, each slightly"
    )
    who = "Runs 1 and 2 disagree" if count == 2 else f"All {count} runs disagree"
    if count > 2 and len(named) == 1:
        who = f"Run {named[0] + 1} of {count} disagrees with the rest"
    elif count > max(2, len(named)):
        who = f"Runs {listing(named + 1)} of {count} disagree with the rest"
    return Finding(
        "runs_disagree",
        f"{who} on {what}. The values given are a mean, and their error bars hold the scatter between the "
        "runs. Analyse them apart to see what has changed.",
        [*(q for term in terms for q in model.supports[term]), *(q for jump in jumps for q in jump.qubits)],
    )
