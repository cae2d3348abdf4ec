"""The fit's verdict, in plain words."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...experiment.estimate import SIGNIFICANT, Estimate, listing
from ...model.model import Model
from ...model.paulis import short_name
from ...records.record import Record
from ...theory.theory import Theory
from ..data import Data
from ..missing import Missing
from ..solve.polish import Polished
from ..solve.quality import Quality
from ..solve.size import is_dense

_NOTABLE_SHIFT = 0.5  # standard errors of truncation: it adds a quarter to the mean squared error


def qubit_names(record: Record, qubits: Iterable[int]) -> str:
    """Name qubits by the device's numbers, and say so where those differ from the model's."""
    own = [int(qubit) for qubit in qubits]
    places = [record.layout[qubit] for qubit in own] if record.layout else own
    return f"{'physical ' * (places != own)}qubit{'s' * (len(own) > 1)} {listing(places)}"


def dead_warnings(record: Record, dead: list[int]) -> Iterator[str]:
    if dead:
        yield f"The readout is dead on {qubit_names(record, dead)}, whose outcomes were left out."


def numerical_warnings(theory: Theory, data: Data, polished: Polished) -> Iterator[str]:
    solution = polished.solution
    thermal = theory.process.thermal
    if not solution.converged:
        yield (
            "The fit did not converge, so its values may be wrong. "
            "Check the bound and the terms, or take more shots."
        )
    if (last := solution.window.max_time) < data.times[-1]:
        what = "light cones grow too large after time"
        if thermal:
            what = "clusters grow too large after β ="
        elif is_dense(theory, data.settings):
            what = "predictions take too long after time"
        yield f"The {what} {last:.3g}, so the fit left out the data beyond. The error bars allow for that."
    if (
        solution.point.forecast.saturated
        or (polished.shift > _NOTABLE_SHIFT * solution.stds)[theory.coeffs].any()
    ):
        way_out = "smaller values of β" if thermal else "shorter times"
        yield (
            "The predictions reached their size limit before their error was well under the shot noise, "
            f"so the true errors may be larger than the error bars. Take {way_out}."
        )


def misfit_warnings(record: Record, quality: Quality, good_until: float) -> Iterator[str]:
    if not quality.bad:
        return
    when, causes = "at late times, after", "A term or a dissipator may be missing, the bound too small"
    if record.process.thermal:
        when, causes = "at β above", "A term may be missing, the states not thermal"
    late = f" {when} {good_until:.3g}" if good_until else ""
    where = f", worst on {qubit_names(record, quality.bad_qubits)}" if quality.bad_qubits.size else ""
    yield (
        f"The model does not explain the data{late}: χ²/dof is {quality.reduced_chi2:.2f}{where}. "
        f"{causes}, or the device drifting. The true errors may be larger than the error bars."
    )


def missing_warnings(missing: Missing) -> Iterator[str]:
    if not missing.terms:
        return
    names = listing(f"{short_name(t)} ({value:.3g} ± {std:.2g})" for t, (value, std) in missing.terms.items())
    doubt = "They leave part of the misfit, and may only imitate its real cause. " * (not missing.suffice)
    yield (
        f"The data call for terms that are missing from the model: {names}. {doubt}"
        "`result.refit()` adds them, and fits the same shots again."
    )


def rate_warnings(estimate: Estimate, model: Model) -> Iterator[str]:
    bounds = np.array([dissipator.bound for dissipator in model.dissipators])
    findings = {
        "The data cannot determine the rate of {}.": ~np.isfinite(estimate.rate_stds),
        "The rate of {} passes its bound.": estimate.rates - bounds > SIGNIFICANT * estimate.rate_stds,
    }
    for text, chosen in findings.items():
        if chosen.any():
            yield text.format(listing(model.dissipators[k] for k in np.flatnonzero(chosen)))
