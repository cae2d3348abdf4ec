"""The plan for a fit of Gibbs states: one β, as cold as pays and as the clusters can follow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...experiment.thermal_bases import (
    CALIBRATION_SHARE,
    Bases,
    Floats,
    calibrated,
    check_bases,
    fewest_shots,
    partitions_and_bases,
    reads,
    thermal_settings,
)
from ...predictors.thermal.clusters import cluster_size, expansions, is_exact
from ...predictors.thermal.patch import Patch, busiest_patch
from ...predictors.thermal.predictor import check_thermal
from ..base import Design, Proposal, Task, Trial
from ..precision import scaled_shots, variance_ratio

# The inverse temperatures that are tried, in units of the inverse of the strongest field.
_BETAS = 2.0 ** np.arange(-5, 1.3, 0.25)
# The search starts here, since hotter states always give less. It may still end below, for the clusters.
_FIRST_USEFUL = 0.45
# The terms' own bases fix the coefficients, but only other bases can show that the model is wrong.
_CHECK_SHARE = 0.15
# The errors are tried on so many Hamiltonians, with clusters of this size. More cost time for little.
_DRAWS = 6
_PLANNING_SIZE = 4
# The largest clusters are kept in reserve, for Hamiltonians stronger than those drawn.
_LARGEST_SIZE = 7
# The truncation error that is planned for, in standard errors of a term's mean.
_TRUNCATION = 0.25
# A colder state is harder to prepare and to model, so it has to gain at least this much.
_WORTHWHILE = 0.97
# For a precision: room for readout errors of a few per cent, and for the fit's imperfect weights.
_MARGIN = 1.3
_LIMITED = (
    "The plan keeps beta small, since a larger one would make the fit's cluster expansion too costly on this "
    "graph. Compare the expected error with that of method='chebyshev'."
)
_COUPLED_ONLY = (
    "With so few shots, only coupled qubits are measured in all nine pairs of bases, so a missing term "
    "between other qubits may go unnoticed. Measuring all pairs takes {:,} shots."
)


class Thermal(Design):
    meets_precision = True  # The best β depends on it.

    def applies(self, task: Task) -> bool:
        return task.process.thermal

    def propose(self, task: Task) -> Proposal:
        return _proposal(task)


@dataclass(frozen=True, eq=False)
class _PatchTrial(Trial):
    """Errors that were tried on the busiest patch alone, which stands for the whole model."""

    expected: float = math.inf

    @property
    def error(self) -> float:
        return self.expected

    @property
    def resolution(self) -> float:
        return float(self.stds.min())


def _proposal(task: Task) -> Proposal:
    model = task.model
    check_thermal(model)
    partitions, main = partitions_and_bases(model)
    bases, fractions = _with_checks(main, check_bases(model))
    notes: tuple[str, ...] = ()
    if task.shots is not None and task.shots < (needed := fewest_shots(len(bases))):
        bases, fractions = _with_checks(main, check_bases(model, all_pairs=False))
        notes = (_COUPLED_ONLY.format(needed),)
    patch = busiest_patch(model)
    read = reads(model, bases)[:, patch.terms]
    overlaps = (1 - CALIBRATION_SHARE) * (read.T * fractions) @ read
    beta, shots, limited = _choose(task, patch, overlaps, fewest_shots(len(bases)))
    stds = _unit_stds(patch, patch.draws(_DRAWS, extreme=False), beta, overlaps) / math.sqrt(shots)
    settings = calibrated(thermal_settings(np.array([beta]), bases), fractions, shots)
    expected = patch.largest_error(np.zeros((1, 1)), stds)
    return Proposal(_PatchTrial(settings, stds, expected=expected), partitions, notes + (_LIMITED,) * limited)


def _with_checks(main: Bases, checks: Bases) -> tuple[Bases, Floats]:
    shares = [(1 - _CHECK_SHARE) / len(main)] * len(main) + [_CHECK_SHARE / len(checks)] * len(checks)
    bases, which = np.unique(np.concatenate([main, checks]), axis=0, return_inverse=True)
    return bases, np.bincount(which.ravel(), shares).astype(float)


def _choose(task: Task, patch: Patch, overlaps: Floats, fewest: int) -> tuple[float, int, bool]:
    """Return β, the shots, and whether the clusters cost much accuracy.

    A precision is planned for coefficients at their bounds.
    """
    draws = patch.draws(_DRAWS, extreme=task.precision is not None)
    betas = np.asarray(task.snap((_BETAS / patch.field).clip(max=task.max_time)), dtype=float)

    def unit_error(index: int) -> float:
        probability = task.failure_probability if task.precision else 0.5
        return patch.largest_error(
            np.zeros((1, 1)), _unit_stds(patch, draws, betas[index], overlaps), probability
        )

    def shots_for(error: float) -> int:
        if task.precision is None:
            return task.shots or 0
        return max(fewest, scaled_shots(task, 1, variance_ratio(task, _MARGIN * error)))

    index = int(np.searchsorted(_BETAS, _FIRST_USEFUL))
    error = unit_error(index)
    while index + 1 < len(betas) and (colder := unit_error(index + 1)) < _WORTHWHILE * error:
        index, error = index + 1, colder
    tolerance = _TRUNCATION / math.sqrt(max(shots_for(error), 1) * overlaps.diagonal().max())
    followed = _coldest_followed(patch, draws[:2], betas[: index + 1], tolerance)
    reached = error if followed == index else unit_error(followed)
    return float(betas[followed]), shots_for(reached), reached > 2 * error


def _coldest_followed(patch: Patch, draws: Floats, betas: Floats, tolerance: float) -> int:
    """Return the index of the largest β at which the whole model's clusters meet the tolerance."""
    largest = expansions(map(frozenset, patch.model.supports))[-1]
    if is_exact(largest):
        return len(betas) - 1
    expansion = patch.expansion(max_size=min(cluster_size(largest), _LARGEST_SIZE))
    for coeffs in draws:
        for approximation in expansion.approximations(coeffs, betas):
            if approximation.errors.max() <= tolerance:
                break
        betas = betas[: max(int(np.cumprod(approximation.errors <= tolerance).sum()), 1)]
    return len(betas) - 1


def _unit_stds(patch: Patch, draws: Floats, beta: float, overlaps: Floats) -> Floats:
    """Return standard errors times √shots, by draw and term, from matching the terms' means.

    `overlaps` holds the share of the shots that read both of two terms.
    """
    expansion = patch.expansion()
    level = expansion.level_for(_PLANNING_SIZE)
    parameters = patch.model.parameter_of[patch.terms]
    tying = parameters[:, None] == np.unique(parameters)
    shares = overlaps.diagonal()
    stds = []
    for coeffs in draws:
        means = expansion.means(coeffs, np.array([beta]), level)[0]
        jacobian = expansion.jacobian(coeffs, beta, level).toarray()
        # For commuting terms the covariance is exactly the susceptibility.
        covariance = -jacobian / beta
        np.fill_diagonal(covariance, (1 - means**2).clip(1e-6))
        covariance *= overlaps / np.outer(shares, shares)
        scales = 1 / np.sqrt(covariance.diagonal())
        gain = tying @ np.linalg.pinv(scales[:, None] * (jacobian @ tying)) * scales
        stds.append(np.sqrt(np.abs(((gain @ covariance) * gain).sum(axis=1))))
    return np.array(stds)
