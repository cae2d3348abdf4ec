"""Whether the coefficients stay constant during the evolution."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...experiment.estimate import Allowance, listing, qubits_of
from ...experiment.findings import Finding, skipped
from ...model.flat import constant_terms
from ...model.model import Model
from ...model.paulis import short_name
from ..base import Fitter
from ..drifts import Drifts, find_drifts, is_untestable
from ..missing import find_missing
from ..posterior import Posterior


def time_dependence(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Test whether a coefficient drifts during the evolution."""
    if is_untestable(fit.theory):
        why = "the layer's terms do not commute, and its circuits contain echoes"
        yield Allowance(findings=(skipped("test whether the errors drift from one copy to the next", why),))
    if not (drifts := likely_drifts(fit)).found:
        return
    model = fit.theory.model
    changes = np.zeros(len(model.parameters))
    changes[list(drifts.found)] = [value for value, _ in drifts.found.values()]
    by_term = model.parameters.matrix @ changes
    names = listing(_named(model, index, *estimate) for index, estimate in drifts.found.items())
    doubt = (
        "A linear change leaves part of the misfit, so the change has another shape, or there is another "
        "cause, such as a missing term. "
    )
    driven = not constant_terms(model).issuperset(np.array(model.terms)[by_term != 0])
    added = ", once the model's constant part has those terms" * driven
    cycled = any(run.scene.idles_with_echoes or run.scene.under_control for run, _ in fit.theory.runs)
    shots = "a new run" if cycled else "the same shots"
    verb = "is" if drifts.suffice else "may be"
    finding = Finding(
        "time_dependence",
        f"The Hamiltonian {verb} time-dependent: from time 0 to {drifts.until:.3g}, {names}. The values "
        f"given are averages. {doubt * (not drifts.suffice)}models.time_dependent(model, knots=...) learns "
        f"the shape from {shots}{added}. A device that drifted while the evolution times were run in order "
        "would give the same data.",
        qubits_of(model, by_term != 0),
    )
    yield Allowance(bias=np.abs(by_term) / 2 + drifts.moves, findings=(finding,))


def likely_drifts(fit: Posterior) -> Drifts:
    """Return the drifts, unless missing terms explain the data as well."""
    drifts = find_drifts(fit)
    if (
        drifts.found
        and (missing := find_missing(fit)).suffice
        and missing.gain >= drifts.gain * drifts.suffice
    ):
        return Drifts()
    return drifts


def _named(model: Model, index: int, value: float, std: float) -> str:
    weights = model.parameters.matrix[:, [index]].toarray().ravel()
    terms = np.flatnonzero(np.abs(weights) == np.abs(weights).max())
    names, weight = listing((short_name(model.terms[term]) for term in terms), most=3), weights[terms[0]]
    return f"{names} drift{'s' * (len(terms) == 1)} by {weight * value:+.3g} ± {abs(weight) * std:.2g}"
