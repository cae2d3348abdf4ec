"""Whether the model explains the data, and which terms it lacks if not."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ...experiment.findings import Finding, skipped
from ..base import Fitter
from ..missing import Missing, find_missing
from ..posterior import Posterior
from ..solve.quality import good_until
from .time_dependence import likely_drifts


def misfit(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Test χ², over all the data and over each qubit's."""
    tested = fit.tested
    if fit.verdict is not None or not tested.quality.bad:
        return
    until, scene = 0.0, fit.theory.scene
    if not (scene.under_control or scene.echoed or find_missing(fit).suffice or likely_drifts(fit).suffice):
        until = good_until(fit.theory, fit.data, fit.solution, fit.quality, tolerance=fit.tolerance)
    yield misfit_finding(
        tested, tested.quality.bad_qubits.tolist(), until, drifting=bool(likely_drifts(fit).found)
    )


def misfit_finding(
    fit: Posterior, qubits: Sequence[int], good_until: float = 0.0, *, drifting: bool = False
) -> Finding:
    """Say where the model fails, and from which time on."""
    when, causes = "at late times, after", "A term or a dissipator may be missing, the bound may be too small"
    if drifting:
        causes = "The coefficients may be changing during the evolution"
    if fit.theory.process.thermal:
        when, causes = "at β above", "A term may be missing, the states may not be thermal"
    late = f" {when} {good_until:.3g}" if good_until else ""
    where = f", worst on {fit.data.qubit_names(qubits)}" if qubits else ""
    return Finding(
        "misfit",
        f"The model does not explain the data{late}: χ²/dof is {fit.quality.reduced_chi2:.2f}{where}. "
        f"{causes}, or the device may be drifting. The true errors may be larger than the error bars.",
        qubits,
    )


def missing_terms(fit: Posterior, fitter: Fitter) -> Iterator[Finding | Missing]:
    """Look for terms that the model lacks."""
    missing, drifts = find_missing(fit), likely_drifts(fit)
    if drifts.found and (drifts.suffice > missing.suffice or drifts.gain > missing.gain):
        return  # Such terms would only imitate the drift.
    yield missing
    if missing.unsearched:
        yield skipped("look for all the terms that the model may lack", missing.unsearched)
