"""Unwrap the phases of the cycles, qubit by qubit, and stop before a phase could slip.

A depth's readings of a qubit join the fit only if the smaller depths predict their phase to well within π,
and stay only if the fit then explains them. A qubit that fails keeps what its shorter times gave.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from ...experiment.control import cycle_numbers, under_control
from ...experiment.findings import Finding
from ...experiment.settings import Settings
from ...experiment.significance import ALPHA
from ...model.graph import coupling_graph
from ...theory.layout import Floats, Mask
from ...theory.theory import Theory
from ..base import Fitter
from ..data import Dataset
from ..polish import polish
from ..posterior import Posterior
from ..solve.descent import descend, linearise
from ..solve.phase_tests import phase_covariance, qubit_p_values, risky_qubits

# In a mean. Under a share of the longest time, a signal has not left its star, and the looser one does.
_TOLERANCE = 0.05
_EARLY_TOLERANCE = 0.1
_EARLY_SHARE = 0.1
# Each step only has to find the right basin, so it stops within this many standard errors, or steps.
_GOAL = 1.0
_ITERATIONS = 12
_NEAR = 1.5  # the ratio of times within which depths join together
_BACKTRACK = 5.5  # a failure's time over the longest that is then trusted
# Within two couplings of a failure, a weaker misfit is enough. A larger value lets false ones spread.
_NEIGHBOUR_ALARM = 3e-3
_RETRIES = 3  # fits of one depth, each without the qubits that failed in the one before


class _Unwrapped(NamedTuple):
    """Rough `parameters`, and the `accepted` data that they rest on.

    Attributes:
        with_rejected: Those data, with each failed qubit's first time that the model did not explain.
        failed: For each qubit, that time, or infinity.
        ambiguous: Whether a qubit's longest times were left out, because their phases could not be foreseen.
    """

    parameters: Floats
    accepted: Dataset
    with_rejected: Dataset
    failed: Floats
    ambiguous: Mask


def phase_unwrapping(theory: Theory, data: Dataset, fitter: Fitter) -> Posterior | None:
    """Take the values from the times that were accepted, and the verdict from the first rejected ones too."""
    if not theory.scene.under_control:
        return None
    first = _unwrap(theory, data)
    safe = _step_back(theory, first)
    fit = polish(theory, safe.accepted, safe.parameters, np.inf)
    with_rejected = None
    if np.isfinite(first.failed).any():
        with_rejected = polish(theory, first.with_rejected, first.parameters, np.inf)
    return replace(fit, with_rejected=with_rejected, failed_at=first.failed, findings=tuple(_findings(first)))


def _findings(found: _Unwrapped) -> Iterator[Finding]:
    names = found.accepted.qubit_names
    if (failed := np.flatnonzero(np.isfinite(found.failed))).size:
        yield Finding(
            "phase_slip",
            f"A phase may have slipped by a multiple of 2π on {names(failed)}: from the time "
            f"{found.failed.min():.3g} on, the model does not explain the circuits with control there. Those "
            "circuits were left out, so the values there and nearby come from shorter times, with wider "
            "error bars. A term may be missing, or the device may be drifting.",
            failed,
        )
    if (ambiguous := np.flatnonzero(found.ambiguous & ~np.isfinite(found.failed))).size:
        yield Finding(
            "phase_ambiguous",
            f"The longest times were left out on {names(ambiguous)}, because the shorter times there could "
            "not rule out a phase slip of a multiple of 2π. The error bars come from the remaining data.",
            ambiguous,
        )


def _unwrap(theory: Theory, data: Dataset, *, suspect: Mask | bool = False) -> _Unwrapped:
    """Fit depth after depth. The cycles are read on single qubits, which hold their phases.

    The `suspect` qubits have failed before, so a weaker misfit stops them.
    """
    settings = data.settings
    cycles = cycle_numbers(settings)
    cycled = (cycles >= 0) & (settings.times > 0)
    incidence = np.array([np.isin(np.arange(settings.num_qubits), support) for support in data.supports])
    usable = np.isfinite(data.means) & ~((cycles >= 0)[:, None] & data.redundant())
    limits = _limits(settings.times, cycles)
    turns = _turns(settings, cycles, limits)
    threshold = ALPHA.misfit / (len(limits) * settings.num_qubits)

    near = nx.to_scipy_sparse_array(nx.power(coupling_graph(theory.model), 2), range(settings.num_qubits))
    start = theory.layout.start.copy()
    accepted = np.zeros_like(usable)
    rejected = np.zeros_like(usable)
    failed = np.full(settings.num_qubits, np.inf)
    ambiguous = np.zeros(settings.num_qubits, dtype=bool)
    covariance = None
    for below, limit in zip([-np.inf, *limits], limits, strict=False):
        # A depth that was too uncertain at its turn is tried again with the next.
        new = usable & ~accepted & (turns <= limit)[:, None]
        new &= ~np.outer(cycled, incidence @ np.isfinite(failed))
        if not new[turns > below].any():
            continue
        tolerance = _EARLY_TOLERANCE if limit < _EARLY_SHARE * limits[-1] else _TOLERANCE
        for attempt in range(_RETRIES + 1):
            window = data.only(accepted | new).window(np.inf, singles=True)
            forecast = theory.forecast(start, window.readings, tolerance=tolerance)
            fresh = (cycled & new.any(axis=1))[window.settings]
            if covariance is not None and not attempt:
                risky, strong = risky_qubits(theory, window, forecast, covariance, fresh)
                ambiguous = risky & (strong | ambiguous)
                if risky.any():
                    new &= ~np.outer(cycled, incidence @ risky)
                    window = data.only(accepted | new).window(np.inf, singles=True)
                    forecast = theory.forecast(start, window.readings, tolerance=tolerance)
            point = linearise(window, start, forecast, rough=True)
            solution = descend(
                theory, window, point, tolerance=tolerance, rough=True, goal=_GOAL, iterations=_ITERATIONS
            )
            p_values = qubit_p_values(theory, solution, np.where(cycled, cycles, -1)[window.settings])
            beside = near @ ((p_values < threshold) | np.isfinite(failed) | suspect) > 0
            bad = p_values < np.where(beside | suspect, _NEIGHBOUR_ALARM, threshold)
            bad &= incidence.T @ new[cycled].any(axis=0)
            if not bad.any() or attempt == _RETRIES:
                break
            # After the last retry no qubit is given the benefit of the doubt.
            bad |= attempt == _RETRIES - 1
            dropped = new & np.outer(cycled, incidence @ bad)
            failed[bad] = np.minimum(failed[bad], limit)
            rejected |= dropped
            new &= ~dropped
        accepted |= new
        start = solution.parameters
        covariance = phase_covariance(theory, solution)
    return _Unwrapped(start, data.only(accepted), data.only(accepted | rejected), failed, ambiguous)


def _step_back(theory: Theory, found: _Unwrapped) -> _Unwrapped:
    """Unwrap again without the two depths under each failure. A slip may have passed there unseen.

    The neighbours go back too: whatever acts on the failed qubit shifts its couplings to them. Failed
    qubits two couplings apart may share the cause, so both go back from the earlier of their failures.
    """
    graph = coupling_graph(theory.model)
    suspect = np.isfinite(found.failed)
    for _ in range(_RETRIES):
        if np.isinf(found.failed).all():
            break
        data = found.accepted
        failed = np.where(np.isfinite(found.failed), _earliest(found.failed, nx.power(graph, 2)), np.inf)
        around = _earliest(failed, graph)
        ends = np.array([around[list(support)].min() for support in data.supports]) / _BACKTRACK
        late = under_control(data.settings)[:, None] & (data.settings.times[:, None] > ends)
        found = _unwrap(theory, data.only(~late), suspect=suspect)
    return found


def _earliest(times: Floats, graph: nx.Graph) -> Floats:
    """Return the least of each qubit's time and those of its neighbours."""
    return np.array([times[[qubit, *graph[qubit]]].min() for qubit in range(len(times))])


def _limits(times: Floats, cycles: NDArray[np.int64]) -> list[float]:
    """Return rising times, from each of which to the next no schedule goes on by more than one depth."""
    schedules = [np.unique(times[(cycles == cycle) & (times > 0)]) for cycle in np.unique(cycles)]
    limits = [0.0]
    while schedules := [later for schedule in schedules if (later := schedule[schedule > limits[-1]]).size]:
        shortest = min(schedule[0] for schedule in schedules)
        # Schedules whose depths are near each other go on together, which saves fits.
        near = min(
            _NEAR * shortest, *(schedule[1] if len(schedule) > 1 else np.inf for schedule in schedules)
        )
        limits.append(float(max(schedule[0] for schedule in schedules if schedule[0] < near)))
    return limits[1:]


def _turns(settings: Settings, cycles: NDArray[np.int64], limits: list[float]) -> Floats:
    """Return the time at which each row joins.

    Trains of pulses take no time, and join one at each limit. So do the times of the plain circuits, if that
    is sooner than their own, since they show all terms at once and every depth rests on them.
    """
    trains = (cycles >= 0) & (settings.times == 0)
    _, rank = np.unique([sequence.repeats for sequence in settings.sequences[trains]], return_inverse=True)
    turns = settings.times.copy()
    turns[trains] = np.take(limits, rank, mode="clip")
    plain = (cycles < 0) & (settings.times > 0)
    _, rank = np.unique(settings.times[plain], return_inverse=True)
    turns[plain] = np.minimum(turns[plain], np.take(limits, rank, mode="clip"))
    return turns
