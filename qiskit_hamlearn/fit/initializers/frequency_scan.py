"""Tell every frequency of a run with echoes from its aliases, and say where one fits nearly as well.

Parity can turn a Ramsey curve over, which continuation would take for a phase. So that fixes ZZ and the
rates without the long Ramsey delays. With those known, each qubit's θ_Z, ν and σ are scanned together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from ...experiment.sequence import PLAIN
from ...experiment.settings import Settings
from ...model.model import revised
from ...theory.effects.excitation import ThermalExcitation
from ...theory.effects.parity import PARITY, ChargeParity, before_beats
from ...theory.effects.slow_noise import SLOW_NOISE, SlowNoise
from ...theory.layout import Floats, Mask
from ...theory.theory import Theory
from ..base import Fitter
from ..data import Dataset
from ..polish import polish
from ..posterior import Posterior
from ..ramsey.review import review_of
from ..ramsey.scans import STEP_ANGLE, Beats, Trace, edge_trace, grid, ramsey_traces, scan_beats, scan_shifts
from ..ramsey.signals import Quadratures, free_terms
from ..solve.descent import Solution, descend

_SCAN_ERRORS = 5  # standard errors of the continuation's θ_Z, to either side
_MOST_RADIANS = 120  # the widest scan to either side, as a turn at the longest time
_DECAY_ANGLES = np.array([0, 0.8, 1.5, 2.8, 6, 15])  # the 2πσt that are tried, at the longest Ramsey delay
_ECHO_STEP = 2.6  # the echoes that lie closer together than this factor are thinned out for the continuation
# Each step only has to find the right basin, so it stops within this many standard errors, or steps.
_GOAL = 3.0
_STEPS = 12
_RATE_ERRORS = 2  # standard errors by which a step lowers the rates
_EDGE_RADIANS = 40
_OWN_MINIMUM = 4  # standard errors: what lies further off is another answer
_FAINT = 1e-3  # of a trace's information: the times that hold less need no fine grid


_SLOW_EFFECTS = (ThermalExcitation, ChargeParity, SlowNoise)


def frequency_scan(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """Fit an idle device that was run with echoes and without."""
    return scanned(theory, data) if theory.scene.idles_with_echoes else None


def scanned(theory: Theory, data: Dataset, start: Floats | None = None) -> Posterior:
    """Fit from `start`, or from the scan's best point. The verdict is that on each qubit's own outcomes."""
    if start is None:
        doubted = (
            np.zeros(theory.model.num_qubits, dtype=bool) if data.weights is None else data.weights[0] < 1
        )
        start = _best_start(theory, data, Quadratures(data), doubted=doubted)
    fit = _within_their_sum(polish(theory, data, start, np.inf))
    review = review_of(fit)
    return replace(
        fit, verdict=bool(review.unexplained.any() or review.misfits.widespread(~review.unexplained))
    )


def _within_their_sum(fit: Posterior) -> Posterior:
    """Tell the error bars that neither of ν² and σ² can pass their sum, since both are positive.

    A slow beat looks just like Gaussian decay. The data then fix the sum alone, and the inverse Hessian,
    which knows no limits, would give each part an error of any size.
    """
    layout = fit.theory.layout
    each = csr_array(eye_array(fit.theory.model.num_qubits))
    sums = layout.placed(PARITY, each) + layout.placed(SLOW_NOISE, each)
    variances = fit.variance(sums) / fit.quality.widening**2
    width = layout.width.copy()
    width[layout[PARITY]] = width[layout[SLOW_NOISE]] = sums @ fit.parameters + np.sqrt(variances)
    return fit.with_widths(width)


def _best_start(theory: Theory, data: Dataset, own: Quadratures, *, doubted: Mask) -> Floats:
    """Return parameters from which a descent reaches the best fit.

    The rates of `doubted` qubits stay 0 in the continuation, where a false T1 would hide the neighbours'
    signal.
    """
    if theory.model.shared or theory.model.ties is not None:
        return _tied_start(theory, data, own, doubted=doubted)
    plain = theory.recast(theory.layout.start, effects=[k for k in theory.kinds if k not in _SLOW_EFFECTS])[0]
    held = np.arange(plain.layout.size) >= plain.own.stop
    held[plain.rates] = [doubted[list(d.qubits)].any() for d in plain.model.dissipators]
    unwrapping = data.only(_unwrapping_times(data.settings, before_beats(theory.scene.priors))[:, None])
    rough = _continued(plain.fixing(held), unwrapping)
    start = theory.layout.start.copy()
    start[theory.own] = rough.parameters[theory.own]

    terms = free_terms(theory)
    parities, noises = start[theory.layout[PARITY]], start[theory.layout[SLOW_NOISE]]
    for qubit, scan in _scan_qubits(theory, own, start, _SCAN_ERRORS * rough.stds):
        shift, beat = np.unravel_index(scan.costs.argmin(), scan.costs.shape)
        if (qubit,) in terms:
            start[terms[qubit,]] += scan.shifts[shift]
        parities[qubit] = (scan.beats[beat] * theory.scene.max_time) ** 2
        noises[qubit] = 2 * scan.decays[shift, beat] * theory.scene.max_time**2
    return start


def _tied_start(theory: Theory, data: Dataset, own: Quadratures, *, doubted: Mask) -> Floats:
    """Fit with no ties, since a scan moves one qubit alone, and return the nearest point that keeps them."""
    model, span = theory.model, theory.coeffs
    untied = revised(model, shared=(), ties=None)
    free = Theory(replace(theory.scene, model=untied), theory.kinds, executor=theory.executor)
    solution = polish(free, data, _best_start(free, data, own, doubted=doubted), np.inf).solution
    ties, centre = model.parameters.matrix.toarray(), theory.layout.centre[span]
    gaps, stds = solution.parameters[free.coeffs] - ties @ centre, solution.stds[free.coeffs]
    nearest = centre + np.linalg.lstsq(ties / stds[:, None], gaps / stds, rcond=None)[0]
    before, after = solution.parameters[: span.start], solution.parameters[free.coeffs.stop :]
    return np.concatenate([before, nearest, after])


def alias_variances(
    theory: Theory, own: Quadratures, parameters: Floats, stds: Floats, weights: Floats
) -> Floats:
    """Return what other minima add to each parameter's mean squared error, with the odds e^(−χ²/2).

    Each qubit's readings count with its entry of `weights`.
    """
    variances, terms = np.zeros(len(parameters)), free_terms(theory)
    longest = theory.scene.max_time
    signals = own.signals(theory, parameters)
    signals = replace(signals, shots=signals.shots * weights)
    for edge, index in terms.items():
        if len(edge) == 2:
            shifts = grid(_EDGE_RADIANS / (2 * longest), longest)
            variances[index] = _far_moment(
                shifts, scan_shifts(edge_trace(signals, edge), shifts), stds[index]
            )
    reach = np.maximum(_SCAN_ERRORS * stds, _EDGE_RADIANS / (2 * longest))
    for qubit, scan in _scan_qubits(theory, own, parameters, reach):
        if (qubit,) in terms:
            index = terms[qubit,]
            variances[index] = _far_moment(scan.shifts, weights[qubit] * scan.costs.min(axis=1), stds[index])
    return variances


def _continued(theory: Theory, data: Dataset) -> Solution:
    """Let one more time in at each step.

    A short time hardly fixes a rate, and one that came out high by chance would hide the next time's signal
    for good. So each step starts from the lowest rates that the last one allows.
    """
    start = theory.layout.start.copy()
    for time in data.times:
        solution = descend(
            theory, data.window(time, singles=True), start, rough=True, goal=_GOAL, iterations=_STEPS
        )
        start = solution.parameters.copy()
        start[theory.rates] = (start - _RATE_ERRORS * solution.stds)[theory.rates].clip(0)
    return solution


def _unwrapping_times(settings: Settings, short: float) -> Mask:
    """Choose the short Ramsey delays, and as few echoes as keep the steps safe."""
    plain = settings.sequences == PLAIN
    times = np.unique(settings.times[~plain]).tolist()
    kept = [times[0]]
    for time, following in zip(times[1:], [*times[2:], np.inf], strict=False):
        if following > _ECHO_STEP * kept[-1]:
            kept.append(time)
    # Snapping may have lengthened the last short delay a little.
    return np.asarray(np.where(plain, settings.times < 1.1 * short, np.isin(settings.times, kept)))


def _scan_qubits(
    theory: Theory, own: Quadratures, parameters: Floats, reach: Floats
) -> Iterator[tuple[int, Beats]]:
    calm = np.where(theory.layout.mask(PARITY, SLOW_NOISE), 0.0, parameters)
    terms = free_terms(theory)
    for qubit, trace in ramsey_traces(own.signals(theory, calm)).items():
        time = _last_useful(trace)
        span = min(reach[terms[qubit,]], _MOST_RADIANS / (2 * time)) if (qubit,) in terms else 0.0
        beats = np.arange(0, 2 * np.pi * theory.scene.priors.largest_parity, STEP_ANGLE / time)
        yield qubit, scan_beats(trace, grid(span, time), beats, (_DECAY_ANGLES / time) ** 2 / 2, power=2)


def _last_useful(trace: Trace) -> float:
    _, _, aa, _, bb = trace.sums
    return float(trace.times[aa + bb >= _FAINT * (aa + bb).max()][-1])


def _far_moment(shifts: Floats, costs: Floats, std: float) -> float:
    weights = np.exp(-(costs - costs.min()) / 2)
    far = np.abs(shifts) > max(_OWN_MINIMUM * std, 2 * np.ptp(shifts) / len(shifts))
    return float(weights[far] @ shifts[far] ** 2 / weights.sum())
