"""The verdict on each qubit and edge of an idle device: drift, aliases and misfits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...experiment.estimate import Allowance, listing
from ...experiment.findings import Finding
from ..base import Fitter
from ..initializers.frequency_scan import alias_variances
from ..posterior import Posterior
from ..ramsey.misfits import misfits_of
from ..ramsey.review import review_of
from ..ramsey.signals import free_terms
from .misfit import misfit_finding

MISFIT = "the model does not explain its data"
RESTLESS = "its frequency moved during the run"
AMBIGUOUS = "another value fits nearly as well"
BETWEEN_MISFITS = "the model explains neither of its qubits"

_NOTABLE_ALIAS = 3  # standard errors, by which other minima must widen an error bar to be named

Marks = dict[tuple[int, ...], str]


def drift_and_aliases(fit: Posterior, fitter: Fitter) -> Iterator[Finding | Allowance]:
    """Put drift and competing minima into the error bars, and mark the values that are in doubt."""
    theory, model = fit.theory, fit.theory.model
    if not theory.scene.idles_with_echoes:
        return
    own, signals, wander, misfits, unexplained = review_of(fit)
    weights = np.ones(model.num_qubits) if fit.data.weights is None else fit.data.weights[0]
    aliases = alias_variances(theory, own, fit.parameters, fit.errors.stds, weights)
    terms = free_terms(theory)
    added = np.zeros(model.num_terms)
    marks: Marks = {}
    for term, (support, factors) in enumerate(zip(model.supports, model.factors, strict=True)):
        if any(letter != 3 for _, letter in factors):
            continue
        added[term] = wander.variances[support] if len(support) == 1 else 0.0
        if support not in terms:
            continue
        added[term] += aliases[terms[support]]
        if aliases[terms[support]] > (_NOTABLE_ALIAS * fit.stds[terms[support]]) ** 2:
            marks[support] = AMBIGUOUS
        if len(support) == 2 and unexplained[list(support)].all():
            marks[support] = BETWEEN_MISFITS
    marks |= {(qubit,): MISFIT for qubit in np.flatnonzero(unexplained).tolist()}
    # Drift can explain a misfit of the Ramsey readings, but of no others.
    others = misfits_of(replace(signals, shots=signals.shots * ~signals.ramsey))
    restless = wander.restless & ~(unexplained & others.flagged)
    marks |= {(qubit,): RESTLESS for qubit in np.flatnonzero(restless).tolist()}
    data = {
        "drift": np.sqrt(wander.variances) / np.pi,
        "drift_from_spans": fit.data.settings.spans is not None,
        "marked_qubits": {support[0]: why for support, why in sorted(marks.items()) if len(support) == 1},
        "marked_edges": {support: why for support, why in sorted(marks.items()) if len(support) == 2},
        # Discounting the qubits that misfit has kept them from spoiling the others' χ².
        "reduced_chi2": fit.quality.reduced_chi2,
        "p_value": fit.quality.p_value,
        "qubit_chi2": np.where(unexplained, fit.tested.quality.qubit_chi2, fit.quality.qubit_chi2),
    }
    yield Allowance(added, data=data)
    yield from _mark_findings(fit, marks)
    yield from _drift_findings(fit)
    if misfits.widespread(~unexplained):
        yield misfit_finding(fit, ())


def _drift_findings(fit: Posterior) -> Iterator[Finding]:
    """Tell of an unusual drift where the result rests on more than its measured size."""
    _, signals, wander, _, unexplained = review_of(fit)
    if not wander.unusual:
        return
    size = np.sqrt(np.median(wander.variances)) / np.pi
    opening = f"The frequencies drifted by about {size:,.0f} Hz during the run, which is more than usual"
    strict = misfits_of(signals)
    if fit.data.settings.spans is None:
        yield Finding(
            "unusual_drift",
            f"{opening}. The record does not say when each circuit ran (it has no execution spans), so the "
            "order of its circuits was inferred from the data. The detunings' error bars include the drift, "
            "but are too small if that order is wrong.",
        )
    elif (strict.flagged & ~unexplained).any() or strict.widespread(~unexplained):
        yield Finding(
            "unusual_drift",
            f"{opening}, and enough to scatter the Ramsey measurements. The detunings' error bars include "
            "the drift, but some of it is also counted in the slow noise and the Ramsey T2.",
        )


def _mark_findings(fit: Posterior, marks: Marks) -> Iterator[Finding]:
    places = fit.data.record.layout or range(fit.theory.model.num_qubits)

    def finding(code: str, message: str, reason: str, weight: int) -> Iterator[Finding]:
        supports = sorted(
            support for support, why in marks.items() if why == reason and len(support) == weight
        )
        qubits = [qubit for support in supports for qubit in support]
        edges = listing(
            "-".join(map(str, sorted(places[qubit] for qubit in support))) for support in supports
        )
        names = fit.data.qubit_names(qubits) if weight == 1 else f"edge{'s' * (len(supports) > 1)} {edges}"
        if supports:
            yield Finding(code, message.format(names), qubits)

    if (unexplained := np.flatnonzero(review_of(fit).unexplained)).size:
        yield Finding(
            "qubits_discounted",
            f"The model does not explain the data of {fit.data.qubit_names(unexplained)}. The fit gave those "
            "measurements less weight, and the values there are in doubt. The ZZ with a neighbour that fits "
            "well comes from that neighbour's measurements.",
            unexplained,
        )
    doubt = "The ZZ of {} is in doubt: the model explains the data of neither of the two qubits."
    yield from finding("edge_in_doubt", doubt, BETWEEN_MISFITS, 2)
    moved = (
        "The frequency of {} moved during the run. The reported detuning is the mean over the run, and its "
        "error bar has been widened."
    )
    yield from finding("frequency_moved", moved, RESTLESS, 1)
    for weight, what in enumerate(("detuning", "ZZ"), 1):
        alias = (
            f"Another value of the {what} of {{}} fits nearly as well, so the error bar has been widened to "
            "cover both."
        )
        yield from finding("competing_minima", alias, AMBIGUOUS, weight)
