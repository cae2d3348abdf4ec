"""Mistakes of convention: the table's outcomes, signs or order of qubits are not what its columns say.

A mistake is named, and never undone: only the user knows which convention is the true one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import lsqr
from scipy.special import chdtrc

from ...experiment.findings import Finding
from ...experiment.significance import ALPHA
from ...model.model import Model
from ...progress import note
from ...records.record import Record
from ...theory.effects.readout import READOUT
from ...theory.theory import Theory, TooCostlyError
from ..base import Fitter
from ..data import Dataset
from ..extension import LEFT_OVER
from ..polish import polish
from ..posterior import Posterior
from ..search.probe import minimum_under, rough_cost
from ..solve.continuation import continue_in_time
from .reversals import mirror_of_terms, reversals, with_bits

FLIPPED = "the signs are flipped, as if the readout had exchanged 0 and 1. Outcome 0 is the eigenvalue +1"
_FLIPPED_Z = "the sign of Z is flipped, in the readout or in the preparations. Here |0⟩ has Z = +1"
POPULATION = (
    "the expectations are populations of |{0}⟩, which no readout error explains. Name that column 'P{0}'"
)
_REVERSED = "the order of the qubits is reversed in {}. Qubit 0 is the rightmost character"
_ADVICE = "Until the table is corrected, do not trust these values."

_FAR_BETTER = 0.15  # of the misfit is left, at most, once a mistake is undone
_SEARCHES = 2  # of the likeliest mistakes get a whole search, which takes as long as the table's own
_BRIEF = (
    2.0  # rough seconds of search, which must find a better minimum before a mild misfit gets a whole one
)
_MOST_QUBITS = 5  # on more, only a reversal is tried by a fit, and the earliest readings tell the rest
# The earliest readings follow the preparations with about the readout's contrast, unless they come late.
_FOLLOWS = 0.6
_UNRELATED = 0.4
# The fitted contrast and bias name a mistake within this distance of its own, if their errors are as small.
CLOSE = 0.08
# A reversal must lower χ², with the pulls of the priors, by this much: a likelihood ratio of e¹⁰.
_EVIDENCE = 20.0
# One parameter adds at most this to that sum, so that a bound which is just wrong does not outweigh the data.
_LARGEST_PULL = 25.0


class Mistake(NamedTuple):
    """What may have happened, and the record as it would then be."""

    text: str
    record: Record


def flipped_outcomes(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Test whether a table's signs or values follow another convention."""
    record, model = fit.data.record, fit.theory.model
    if not (record.handled and fit.gross):
        return None
    note("Checking the table's conventions")
    if model.num_qubits <= _MOST_QUBITS:
        return _explained(fit, fitter, _ranked(_mistakes(record), fit), searches=_SEARCHES)
    likely = _ranked([*_mistakes(record), *_reversals(record, model)], fit)
    if likely and _agreement(fit.data) < _UNRELATED and _agreement(likely[0][1]) > _FOLLOWS:
        return _diagnosed(fit, likely[0][0], "the earliest measurements agree with the preparations")
    return None


def reversed_qubits(fit: Posterior, fitter: Fitter) -> Posterior | None:
    """Test whether a table lists its qubits from the wrong end.

    That may explain a misfit of any size, or values far from the model's.
    """
    record, model = fit.data.record, fit.theory.model
    if not record.handled:
        return None
    # A misfit too slight for a warning of its own can still be one that a reversal removes.
    chance = chdtrc(_readings(fit), _readings(fit) + _misfit(fit))
    if not (fit.bad or _strain(fit) > _EVIDENCE or (_misfit(fit) > _EVIDENCE and chance < ALPHA.screen)):
        return None
    note("Checking the order of the qubits")
    # Real data seldom fit perfectly, so on many qubits a mild misfit is not worth even a brief search.
    searches = int(fit.gross) + int(fit.bad and model.num_qubits <= _MOST_QUBITS)
    return _explained(fit, fitter, _ranked(_reversals(record, model), fit), searches=searches)


def _diagnosed(fit: Posterior, mistake: Mistake, gain: str) -> Posterior:
    finding = Finding(
        "table_convention", f"Most likely {mistake.text}. With that corrected, {gain}. {_ADVICE}"
    )
    return replace(fit, findings=(finding, *fit.findings), diagnosed=True)


def _ranked(mistakes: Iterable[Mistake], fit: Posterior) -> list[tuple[Mistake, Dataset]]:
    """Return the mistakes that the earliest readings allow, with their data, the likeliest first."""
    own = _agreement(fit.data)
    candidates = [(mistake, _data_of(mistake, fit)) for mistake in mistakes]
    scores = [_agreement(data) for _, data in candidates]
    # Of mistakes that the earliest readings cannot tell apart, the commonest comes first.
    ranked = sorted(range(len(scores)), key=lambda index: -min(scores[index], _FOLLOWS))
    return [candidates[index] for index in ranked if own < _FOLLOWS or scores[index] > _FOLLOWS * own]


def _data_of(mistake: Mistake, fit: Posterior) -> Dataset:
    return Dataset.of(mistake.record, fit.theory.model).restored(fit.data.set_aside)


def _explained(
    fit: Posterior, fitter: Fitter, likely: list[tuple[Mistake, Dataset]], *, searches: int
) -> Posterior | None:
    """Fit each mistake's data, by descents and then by searches, until one explains the misfit."""
    model, thermal = fit.theory.model, fit.theory.process.thermal

    def anew(data: Dataset) -> Posterior:
        return fitter.start(data, model)

    def if_promising(data: Dataset) -> Posterior | None:
        theory = Theory(data.scene(model), fit.theory.kinds, executor=fit.theory.executor)
        cost = (
            rough_cost(fit.theory, fit.used, fit.parameters) * (1 + LEFT_OVER * fit.excess) / (1 + fit.excess)
        )
        found = minimum_under(cost, theory, data, theory.layout.start, effort=_BRIEF, seed=fitter.seed)
        return None if found is None else anew(data)

    methods: list[Callable[[Dataset], Posterior | None]] = [anew if thermal else partial(_descend, fit)]
    methods += [partial(_mirrored, fit)] * (not fit.gross)
    trials = [(pair, method) for method in methods for pair in likely]
    trials += [(pair, anew if fit.gross else if_promising) for pair in likely[:searches] if not thermal]
    untried = False
    for (mistake, data), method in trials:
        try:
            other = method(data)
        except TooCostlyError:
            untried = True
            continue
        if other is not None and _is_far_better(other, fit) and _is_readable(other):
            gain = "the values agree with the model's nominal ones and bounds"
            if other.excess < fit.excess / 2:
                gain = f"χ²/dof falls from about {1 + fit.excess:.3g} to {1 + other.excess:.1f}"
            return _diagnosed(fit, mistake, gain)
    if untried:
        raise TooCostlyError
    return None


def _is_far_better(other: Posterior, fit: Posterior) -> bool:
    # A fit that had to leave out the longest times has had less to explain.
    if other.gross or other.window.max_time < fit.window.max_time:
        return False
    if not set(other.data.dead) <= set(fit.data.dead):  # So has one that took qubits for dead.
        return False
    before, after = _misfit(fit), _misfit(other)
    sound = not other.bad and _strain(other) < _EVIDENCE
    return before - after > _EVIDENCE and (sound or after < _FAR_BETTER * before)


def _readings(fit: Posterior) -> int:
    return int(np.count_nonzero(fit.window.readings.shots))


def _misfit(fit: Posterior) -> float:
    """Return the χ² beyond what noise gives, with the priors' part."""
    return _readings(fit) * fit.excess + _strain(fit)


def _strain(fit: Posterior) -> float:
    """Return the squared pulls of the parameters against their known values, or beyond their bounds."""
    known, solution = fit.theory.model.parameters, fit.solution
    off = np.abs(solution.parameters[fit.theory.coeffs] - known.nominal)
    beyond = (off - known.bounds).clip(0) / solution.stds[fit.theory.coeffs].clip(1e-9 * known.bounds)
    return float((np.where(known.informed, off / known.bounds, beyond) ** 2).clip(max=_LARGEST_PULL).sum())


def _mirrored(fit: Posterior, data: Dataset) -> Posterior:
    """Fit from the mirror image of a fit that is nearly right, and with its effects."""
    model = fit.theory.model
    theory = Theory(data.scene(model), fit.theory.kinds, executor=fit.theory.executor)
    known, start = model.parameters, theory.layout.start.copy()
    mirror = np.array(mirror_of_terms(model))
    mirrored = np.where(mirror < 0, fit.coeffs, fit.coeffs[mirror])
    start[theory.coeffs] = known.nominal + lsqr(known.matrix, mirrored - known.matrix @ known.nominal)[0]
    return polish(theory, data, start, fit.window.max_time)


def _descend(fit: Posterior, data: Dataset) -> Posterior:
    """Fit with no search, which is enough for most tables that begin at a short time."""
    theory = Theory(data.scene(fit.theory.model), executor=fit.theory.executor)
    rough = continue_in_time(theory, data, theory.layout.start.copy(), singles=False)[0]
    return polish(theory, data, rough.parameters, rough.window.max_time)


def _is_readable(fit: Posterior) -> bool:
    """Tell whether the fit needs no impossible readout, which would only trade one mistake for another."""
    errors = fit.solution.parameters[fit.theory.layout[READOUT]]
    return bool((errors < 0.5 - CLOSE).all())


def _agreement(data: Dataset) -> float:
    """Return the slope of the earliest readings against those that the prepared states would give."""
    read = np.isfinite(data.means).any(axis=1)
    rows = np.flatnonzero(read & (data.settings.times == data.settings.times[read].min()))
    first = data.settings[rows]
    overlaps = (first.prep_vectors() * first.basis_vectors()).sum(axis=2)
    expected = np.column_stack([overlaps[:, support].prod(axis=1) for support in data.supports])
    weights = np.isfinite(data.means[rows]) * first.shots[:, None] * expected
    norm = float((weights * expected).sum())
    return float((weights * np.nan_to_num(data.means[rows])).sum()) / norm if norm > 1 else 0.0


def _mistakes(record: Record) -> Iterator[Mistake]:
    settings = record.settings
    read = settings.bases > 0
    if record.means is not None and record.means.min() > -CLOSE:
        doubled = settings if settings.stds is None else replace(settings, stds=2 * settings.stds)
        for state, sign in ((1, -1), (0, 1)):
            means = (sign * (2 * record.means - 1)).clip(-1, 1)
            yield Mistake(POPULATION.format(state), replace(record, settings=doubled, means=means))
    yield Mistake(FLIPPED, _flipped(record, read))
    if (along_z := settings.bases == 3).any() and (along_z != read).any():
        yield Mistake(_FLIPPED_Z, _flipped(record, along_z))


def _reversals(record: Record, model: Model) -> Iterator[Mistake]:
    return (Mistake(_REVERSED.format(text), turned) for text, turned in reversals(record, model))


def _flipped(record: Record, qubits: NDArray[np.bool_]) -> Record:
    """Exchange 0 and 1 in the outcomes of these qubits, by setting."""
    if record.means is not None:
        return replace(record, means=record.means * (-1.0) ** qubits.sum(axis=1))
    return with_bits(record, lambda row, bits: bits ^ qubits[row])
