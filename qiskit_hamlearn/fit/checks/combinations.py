"""Coefficients that are undetermined only together, such as fields whose sum is conserved.

Take the posterior covariance of the undetermined coefficients, in units of their priors. An eigenvector
with an eigenvalue near 1 is a combination that the data leave free. The others are determined, and give
each coefficient's error once the free combinations are held at their nominal values.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import Allowance, listing, qubits_of
from ...experiment.findings import Finding
from ...theory.covariance import inverse_hessian
from ...theory.layout import Floats, Mask
from ...theory.theory import Theory
from ..base import Fitter
from ..posterior import Posterior

_FREE = 0.03  # of the prior's variance: the share from which `undetermined` calls a coefficient so
_MOST_COEFFICIENTS = 500
_ABSENT = 0.02  # of a combination's largest weight
_WITHIN_A_GROUP = 1e-3  # of the projector on the free combinations: a smaller entry joins no two coefficients


def combinations(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Add `constrained_stds`, and name the free combinations, if they are fewer than their coefficients."""
    theory, solution = fit.theory, fit.solution
    free_stds = fit.stds[theory.coeffs]
    unknown = np.flatnonzero(~np.isfinite(free_stds))
    if not 1 < len(unknown) <= _MOST_COEFFICIENTS:
        return
    layout = theory.layout
    widths = layout.width[unknown]
    columns = np.zeros((layout.size, len(unknown)))
    columns[unknown, np.arange(len(unknown))] = 1.0
    covariance = inverse_hessian(layout, solution.point.hessian).solve(columns)[unknown]
    shares, vectors = np.linalg.eigh(covariance / np.outer(widths, widths))
    free = shares > _FREE
    together = (vectors[:, ~free] ** 2).sum(axis=1) > _WITHIN_A_GROUP
    if not together.any() or not free.any():
        return

    ties = theory.model.parameters.matrix[:, unknown]
    modes = widths[:, None] * vectors[:, ~free] * fit.quality.widening * np.sqrt(shares[~free].clip(0))
    others = np.where(np.isfinite(free_stds), free_stds, 0.0)
    variances = ((ties @ modes) ** 2).sum(axis=1) + theory.model.parameters.matrix.power(2) @ others**2
    changed = (abs(ties) @ together > 0) & (abs(ties) @ ~together == 0)
    correlation = fit.errors.correlation[theory.coeffs, theory.coeffs]
    stds = np.where(
        changed, np.sqrt(variances), theory.model.parameters.term_errors(free_stds, correlation)[0]
    )
    directions = widths[:, None] * vectors[:, free] * together[:, None]
    warning = _warning(theory, changed, ties @ directions, stds)
    finding = Finding("undetermined_combination", warning, qubits_of(theory.model, changed))
    yield Allowance(data={"constrained_stds": stds}, findings=(finding,))


def _warning(theory: Theory, changed: Mask, directions: Floats, stds: Floats) -> str:
    names = listing(theory.model.names[term] for term in np.flatnonzero(changed))
    basis, sizes, _ = np.linalg.svd(directions[changed], full_matrices=False)
    count = np.count_nonzero(sizes > _WITHIN_A_GROUP * sizes[0])
    if count == 1 and np.ptp(basis[:, 0]) < _ABSENT * np.abs(basis[:, 0]).max():
        what = f"The sum of {names} is undetermined, but their differences are determined. The sum"
    elif count == 1:
        what = f"One combination of {names} is undetermined, but the others are determined. It"
    else:
        what = f"{count} combinations of {names} are undetermined, but the others are determined. Each"
    return (
        f"{what} was fixed at its nominal value. Under that assumption, the values have standard errors of "
        f"about ±{np.median(stds[changed]):.2g}: see `data.constrained_stds`."
    )
