"""Several runs in one fit: their common minimum.

Each run is first fitted alone, which settles its effects and its doubtful readings. What only all shots
together can show, decay and disagreement, is tested here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..experiment.significance import ALPHA
from ..model.model import revised
from ..progress import note
from ..records.formats.plain import process_to_plain
from ..theory.joint import JointTheory
from ..theory.layout import Floats
from ..theory.theory import Theory
from ..theory.whitening import plain_whitening
from .base import Fitter
from .data import Dataset
from .disagreement import disagreement
from .estimate import Judged
from .extension import is_significant, may_decay
from .polish import polish, polished
from .posterior import Posterior
from .remedies.decay import fades, with_decay
from .solve.comparison import COMPETING_MARGIN, delta_chi2, refine, refine_on, tolerance_for
from .solve.descent import cost_of

_SAME_MINIMUM = 0.3  # radians over the longest time
_MOST_STARTS = 8  # that are descended from, the best fitting first
_MOST_COMPETITORS = 24  # of each run, which are tried as starts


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


def is_odd(fit: Posterior, fits: Sequence[Posterior]) -> bool:
    """Tell whether a run misfits, by more than the worst of so many would, while others are sound."""
    return fit.tested.quality.p_value < ALPHA.misfit / len(fits) and not all(other.bad for other in fits)


def merged(runs: Sequence[Judged], fitter: Fitter) -> Posterior:
    """Return the fit of all runs, with a finding if they disagree."""
    note(f"Fitting the {len(runs)} runs together")
    variances = [fitter.model.parameters.variances_behind(run.variances) for run in runs]
    fits = _with_common_decay([run.fit for run in runs])
    joint = together(fits, variances)
    if any(may_decay(fit.theory) for fit in fits) and not joint.theory.model.dissipators and fades(joint):
        note("Checking for decay")
        richer = together([_keeping(fit, with_decay(fit, fitter)) for fit in fits], variances)
        if richer.window.max_time == joint.window.max_time and is_significant(richer, joint):
            return richer
    return joint


def together(fits: list[Posterior], variances: Sequence[Floats]) -> Posterior:
    """Return the fit of several runs' own. `variances` tell what moves each coefficient in one run alone."""
    data = Dataset.joined([fit.used for fit in fits])
    theories = [fit.theory.recast(fit.parameters)[0] for fit in fits]
    size = max(theory.own.stop for theory in theories)
    extra = np.array([_padded(each, size) for each in variances])
    joint = _common_minimum(JointTheory(theories, extra), data, fits)
    pairs = zip(fits, joint.theory.runs, strict=True)
    nearest = [_nearest(fit, matrix @ joint.parameters) for fit, (_, matrix) in pairs]
    if (found := disagreement(joint, nearest, extra)) is not None:
        joint = replace(polish(found.theory, data, found.start, np.inf), findings=(found.finding,))
    # A run's fit may have learned that some of its own parameters lie in a narrower range.
    width = joint.theory.layout.width.copy()
    for fit, (theory, matrix) in zip(fits, joint.theory.runs, strict=True):
        private = slice(theory.own.stop, None)
        width[matrix[private].indices] = fit.theory.layout.width[private]
    verdicts = [fit.verdict for fit in fits]
    return replace(
        joint.with_widths(width),
        verdict=None if None in verdicts else any(verdicts),
        searched=any(fit.searched for fit in fits),
        exhaustive=any(fit.exhaustive for fit in fits),
    )


def _padded(values: Floats, size: int) -> Floats:
    return np.pad(values, (0, size - len(values)))


def _keeping(fit: Posterior, richer: Posterior) -> Posterior:
    return replace(richer, verdict=fit.verdict)


def _with_common_decay(fits: list[Posterior]) -> list[Posterior]:
    """Decay that one run has shown is there in the others too, though they may be too short to show it."""
    dissipators = max((fit.theory.model.dissipators for fit in fits), key=len)
    return [
        _keeping(fit, fit.extend(model=revised(fit.theory.model, dissipators=dissipators)))
        if dissipators and may_decay(fit.theory)
        else fit
        for fit in fits
    ]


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
                        _padded(own, theory.own.stop)[fit.theory.own],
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
