"""The fit of a device's run with echoes: all of its effects, and a verdict on each qubit and edge."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...experiment.estimate import Estimate, listing, widened
from ...experiment.evidence import precision_warnings
from ...experiment.sequence import PLAIN
from ...model.graph import coupling_graph
from ...model.idle import DEVICE_EFFECTS, REPETITION_DELAY, with_effects
from ...model.model import Model
from ...records.record import Record
from ...theory.effects.lifetimes import lifetimes, within_their_sum
from ...theory.effects.table import effects_for
from ...theory.layout import Floats, Mask
from ...theory.theory import Theory
from ..data import Data
from ..estimate import estimate_of
from ..initializers.frequency_scan import find_branches, rival_variances
from ..missing import Missing, missing_terms
from ..ramsey.jumps import Fading
from ..ramsey.misfits import Discounted, Misfits, discounts, misfits_of
from ..ramsey.signals import Quadratures, Signals, free_terms
from ..ramsey.wander import Wander, wander_of
from ..solve.errors import errors_of
from ..solve.polish import Polished, polish
from ..solve.quality import quality_of
from .couplings import completed, significant_couplings, with_coupling_bias
from .numerics import (
    misfit_warnings,
    missing_warnings,
    numerical_warnings,
    qubit_names,
    rate_warnings,
)

MISFIT = "the model does not explain its data"
RESTLESS = "its frequency moved during the run"
AMBIGUOUS = "another value fits nearly as well"
BETWEEN_MISFITS = "the model explains neither of its qubits"

_FEW_QUBITS = 8  # on more, a search for missing terms takes minutes, since it needs the light cones
_NOTABLE_RIVAL = 3  # standard errors, by which other minima must widen an error bar to be named


class _Fit(NamedTuple):
    data: Data
    weights: Floats
    own: Quadratures
    polished: Polished
    signals: Signals
    wander: Wander
    misfits: Misfits


def has_echo_plan(record: Record) -> bool:
    """Tell whether the planner of echoes made this run."""
    return REPETITION_DELAY in record.protocol and bool((record.settings.sequences != PLAIN).any())


def fit_device(record: Record, model: Model, data: Data, executor: Executor | None) -> Estimate:
    """Fit the model. If it leaves out couplings of the device, compare it with a fit that has them."""
    whole = completed(model, record)
    estimate, missing = _fit_model(record, whole, data, executor, search=True)
    if whole is not model:
        full, own = estimate, model.num_terms
        estimate = with_coupling_bias(_fit_model(record, model, data, executor, search=False)[0], full)
        missing = Missing(
            significant_couplings(full, whole.terms, own) | missing.terms,
            missing.suffice or MISFIT not in full.further["marked_qubits"].values(),
            None if missing.coeffs is None else missing.coeffs[:own],
        )
    return replace(missing.added_to(estimate), warnings=(*estimate.warnings, *missing_warnings(missing)))


def _fit_model(
    record: Record, model: Model, data: Data, executor: Executor | None, *, search: bool
) -> tuple[Estimate, Missing]:
    """Fit, and where qubits misfit, fit again with their readings discounted.

    With `search`, a misfit on few qubits also starts a search for missing terms.
    """
    kinds = with_effects(effects_for(model, record.process), DEVICE_EFFECTS)
    theory = Theory(data.scene(model, record.process), kinds, executor=executor)
    own = Quadratures(data)
    first = last = _fit(record, theory, data, own, np.zeros(model.num_qubits))
    misfit = first.misfits.flagged
    if misfit.any():
        blame = first.misfits.blame(coupling_graph(model))
        last = _fit(record, theory, data, own, blame)
        misfit = last.misfits.flagged
        # The first guess may have spared a culprit, or blamed a sound qubit that was only on a wrong branch.
        if (misfit != (blame > 0)).any():
            start = None if (misfit & (blame == 0)).any() else last.polished.solution.parameters
            last = _fit(
                record,
                theory,
                data,
                own,
                np.where(misfit, np.maximum(blame, last.misfits.excess), 0.0),
                start,
            )
            misfit |= last.misfits.flagged
    missing = Missing({}, suffice=False)
    if search and misfit.any() and model.num_qubits <= _FEW_QUBITS:
        missing = missing_terms(theory, data, first.polished)
    estimate = _judged(record, theory, last, misfit)
    own_chi2 = np.where(misfit, quality_of(theory, first.polished.solution).qubit_chi2, estimate.qubit_chi2)
    return replace(estimate, qubit_chi2=own_chi2), missing


def _fit(
    record: Record, theory: Theory, data: Data, own: Quadratures, blame: Floats, start: Floats | None = None
) -> _Fit:
    if blame.any():
        data = Discounted.from_data(data, discounts(blame))
    if start is None:
        start = find_branches(theory, data, own, doubted=blame > 0)
    polished = polish(theory, data, start, np.inf)
    signals = own.signals(theory, polished.solution.parameters)
    wander = wander_of(record, signals, Fading.of(theory, own, polished.solution.parameters))
    # Circuits that ran at different moments saw different frequencies, which is no fault of the model.
    return _Fit(data, discounts(blame), own, polished, signals, wander, misfits_of(signals, wander.scatter))


def _judged(record: Record, theory: Theory, fit: _Fit, misfit: Mask) -> Estimate:
    """Return the estimate, with drift and rival minima in its error bars, and with its marks."""
    model = theory.model
    theory, solution = within_their_sum(theory, fit.polished.solution)
    errors = errors_of(theory, solution, fit.data, record)
    quality = quality_of(theory, solution)
    estimate = estimate_of(theory, replace(fit.polished, solution=solution), errors, quality)
    estimate = estimate.with_data(lifetimes(theory, solution))

    drift, restless = fit.wander.variances, fit.wander.restless
    rivals = rival_variances(theory, fit.own, solution.parameters, errors.stds, fit.weights)
    terms = free_terms(theory)
    added = np.zeros(model.num_terms)
    marks: dict[tuple[int, ...], str] = {}
    for term, (support, factors) in enumerate(zip(model.supports, model.factors, strict=True)):
        if any(letter != 3 for _, letter in factors):
            continue
        added[term] = drift[support] if len(support) == 1 else 0.0
        if support not in terms:
            continue
        added[term] += rivals[terms[support]]
        if rivals[terms[support]] > (_NOTABLE_RIVAL * estimate.stds[term]) ** 2:
            marks[support] = AMBIGUOUS
        if len(support) == 2 and misfit[list(support)].all():
            marks[support] = BETWEEN_MISFITS
    marks |= {(qubit,): MISFIT for qubit in np.flatnonzero(misfit).tolist()}
    # Drift can explain a misfit of the Ramsey readings, but of no others.
    others = misfits_of(replace(fit.signals, shots=fit.signals.shots * ~fit.signals.ramsey))
    marks |= {(qubit,): RESTLESS for qubit in np.flatnonzero(restless & ~(misfit & others.flagged)).tolist()}
    estimate = widened(estimate, model, added).with_data(
        {
            "drift": np.sqrt(drift) / np.pi,
            "drift_from_spans": record.settings.spans is not None,
            "marked_qubits": {site[0]: why for site, why in sorted(marks.items()) if len(site) == 1},
            "marked_edges": {site: why for site, why in sorted(marks.items()) if len(site) == 2},
        }
    )
    everywhere = replace(quality, p_value=0.0, bad_qubits=quality.bad_qubits[:0])
    warnings = [
        *numerical_warnings(theory, fit.data, fit.polished),
        *_mark_warnings(record, marks, misfit),
        *_drift_warnings(record, fit, misfit),
        *(misfit_warnings(record, everywhere, 0.0) if fit.misfits.widespread(~misfit) else ()),
        *rate_warnings(estimate, model),
        *precision_warnings(estimate.stds, record.protocol),
    ]
    return estimate.with_data({}, warnings=warnings)


def _drift_warnings(record: Record, fit: _Fit, misfit: Mask) -> Iterator[str]:
    """Tell of an unusual drift where the result rests on more than its measured size."""
    if not fit.wander.unusual:
        return
    size = np.sqrt(np.median(fit.wander.variances)) / np.pi
    opening = f"The frequencies drifted by about {size:,.0f} Hz during the run, which is more than usual"
    strict = misfits_of(fit.signals)
    if record.settings.spans is None:
        yield (
            f"{opening}. The record has no execution spans, so the order of its circuits was inferred from "
            "the data. The detunings' error bars hold that drift, and are too small if the order was another."
        )
    elif (strict.flagged & ~misfit).any() or strict.widespread(~misfit):
        yield (
            f"{opening}, and enough to scatter the Ramsey readings. The detunings' error bars hold it, but "
            "the slow noise and the Ramsey T2 include some of it."
        )


def _mark_warnings(record: Record, marks: dict[tuple[int, ...], str], misfit: Mask) -> Iterator[str]:
    def qubits(reason: str) -> str:
        chosen = sorted(site[0] for site, why in marks.items() if why == reason and len(site) == 1)
        return qubit_names(record, chosen) if chosen else ""

    def edges(reason: str) -> str:
        places = record.layout or range(record.num_qubits)
        chosen = sorted(site for site, why in marks.items() if why == reason and len(site) == 2)
        names = listing("-".join(map(str, sorted(places[qubit] for qubit in edge))) for edge in chosen)
        return f"edge{'s' * (len(chosen) > 1)} {names}" if chosen else ""

    if misfit.any():
        names = qubit_names(record, np.flatnonzero(misfit).tolist())
        yield (
            f"The model does not explain the data of {names}. Those readings were discounted, so the values "
            "there are in doubt, and a ZZ with a sound neighbour comes from that neighbour's readings."
        )
    if names := edges(BETWEEN_MISFITS):
        yield f"The ZZ of {names} is in doubt: the model explains the data of neither end."
    if names := qubits(RESTLESS):
        yield f"The frequency of {names} moved during the run. Its detuning is a mean, with a wider error."
    for what, names in (("detuning", qubits(AMBIGUOUS)), ("ZZ", edges(AMBIGUOUS))):
        if names:
            yield (
                f"Another value of the {what} of {names} fits nearly as well, and the error bar spans both. "
                "More shots would decide."
            )
