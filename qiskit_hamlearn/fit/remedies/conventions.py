"""Slips of convention: the table's outcomes, signs or order of qubits are not what its columns say.

A slip is named, and never undone: only the user knows which convention is the true one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import lsqr
from scipy.special import chdtrc

from ...experiment.estimate import Estimate
from ...experiment.settings import PREPARATIONS
from ...model.laboratory import is_rydberg
from ...model.model import Model
from ...records.record import Record
from ...theory.effects.readout import READOUT
from ...theory.theory import ConesTooLargeError, Theory
from ..checks.numerics import qubit_names
from ..data import Data
from ..solve.continuation import climb
from ..solve.deviance import Attempt, Solve
from ..solve.polish import Polished, polish
from .faulty_rows import without
from .reversals import reversals, with_bits

_FLIPPED = "the signs are flipped, as if the readout had exchanged 0 and 1. Outcome 0 is the eigenvalue +1"
_FLIPPED_Z = "the sign of Z is flipped, in the readout or in the preparations. Here |0⟩ has Z = +1"
_POPULATION = (
    "the expectations are populations of |{0}⟩, which no readout error explains. Name that column 'P{0}'"
)
_HALVED = "the values are those of a spin ½, from −0.5 to 0.5, unless the readout is that poor. Double them"
_REVERSED = "the order of the qubits is reversed in {}. Qubit 0 is the rightmost character"
_ADVICE = "Until the table is corrected, do not trust these values."

_FAR_BETTER = 0.15  # of the misfit is left, at most, once a slip is undone
_SEARCHES = 2  # of the likeliest slips get a whole search, which takes as long as the table's own
_MOST_QUBITS = 5  # on more, only a reversal is tried by a fit, and the earliest readings tell the rest
# The earliest readings follow the preparations with about the readout's contrast, unless they come late.
_FOLLOWS = 0.6
_UNRELATED = 0.4
# The fitted contrast and bias name a slip within this distance of its own, if their errors are as small.
_CLOSE = 0.08
# A reversal must lower χ², with the pulls of the priors, by this much: a likelihood ratio of e¹⁰.
_EVIDENCE = 20.0
# This share of the sound tables pays for the descents that try one.
_SUSPECT = 0.05
# One parameter adds at most this to that sum, so that a bound which is just wrong does not outweigh the data.
_LARGEST_PULL = 25.0


class Slip(NamedTuple):
    """What may have happened, and the record as it would then be."""

    text: str
    record: Record


def readout_warnings(record: Record, estimate: Estimate) -> Iterator[str]:
    """Name the slip that a good fit has taken for a readout error, whose mean is contrast · ⟨σ⟩ + bias."""
    contrast = 1 - estimate.readout.sum(axis=1)
    bias = estimate.readout[:, 1] - estimate.readout[:, 0]
    sure = estimate.readout_stds.max(axis=1) < _CLOSE
    half = (np.abs(contrast) < 0.5 + _CLOSE) & (record.means is not None)
    population = half & (np.abs(bias - 0.5) < _CLOSE)
    findings = {
        _POPULATION.format(1): population & (contrast < -2 * _CLOSE),
        _POPULATION.format(0): population & (contrast > 2 * _CLOSE),
        _FLIPPED: ~population & (contrast < -2 * _CLOSE),
        _HALVED: half & (np.abs(bias) < _CLOSE) & (contrast > 0.5 - 2 * _CLOSE),
    }
    for text, found in findings.items():
        if (qubits := np.flatnonzero(found & sure)).size:
            wrong_0, wrong_1 = estimate.readout[qubits[0]]
            yield (
                f"The fit needs readout errors of {wrong_0:.0%} and {wrong_1:.0%} on "
                f"{qubit_names(record, qubits)}. Most likely {text}."
            )


def atom_warnings(record: Record, model: Model) -> Iterator[str]:
    """Warn of Rydberg atoms that all start in |1⟩: with all bits exchanged too, the fit can be as good."""
    settings, (axis, sign) = record.settings, PREPARATIONS["1"]
    if is_rydberg(model) and (settings.axes == axis).all() and (settings.signs == sign).all():
        yield (
            "Every preparation is all 1s, which here means that every atom starts in the Rydberg state. "
            "Braket and Bloqade write 1 for the ground state, and list atom 0 first. If the table is theirs, "
            "exchange 0 and 1 in the preparations and outcomes, and put atom 0 last. The fit alone may not "
            "notice: for a pair it is as good, with V − Δ in place of Δ."
        )


def slip_warnings(record: Record, attempt: Attempt, faulty: NDArray[np.bool_], solve: Solve) -> Iterator[str]:
    """Name the slip, if there is one, without which a grossly bad fit becomes a far better one."""
    model = attempt.theory.model
    if model.num_qubits <= _MOST_QUBITS:
        yield from _explanation(_ranked(_slips(record), attempt, faulty), attempt, solve, searches=_SEARCHES)
        return
    likely = _ranked([*_slips(record), *_reversals(record, model)], attempt, faulty)
    if likely and _agreement(attempt.data) < _UNRELATED and _agreement(likely[0][1]) > _FOLLOWS:
        text = likely[0][0].text
        yield f"Most likely {text}. With that undone, the first readings fit the preparations. {_ADVICE}"


def reversal_warnings(
    record: Record, attempt: Attempt, faulty: NDArray[np.bool_], solve: Solve
) -> Iterator[str]:
    """Name a reversed order of qubits that explains a misfit of any size, or values far from the model's."""
    model = attempt.theory.model
    # A misfit too slight for a warning of its own can still be one that a reversal removes.
    chance = chdtrc(_readings(attempt), _readings(attempt) + _misfit(attempt))
    if not (
        attempt.bad or _strain(attempt) > _EVIDENCE or (_misfit(attempt) > _EVIDENCE and chance < _SUSPECT)
    ):
        return
    # Real data seldom fit perfectly, so on many qubits a mild misfit is not worth another search.
    searches = int(attempt.gross) + int(attempt.bad and model.num_qubits <= _MOST_QUBITS)
    likely = _ranked(_reversals(record, model), attempt, faulty)
    yield from _explanation(likely, attempt, solve, searches=searches)


def _ranked(slips: Iterable[Slip], attempt: Attempt, faulty: NDArray[np.bool_]) -> list[tuple[Slip, Data]]:
    """Return the slips that the earliest readings do not rule out, with their data, the likeliest first."""
    own = _agreement(attempt.data)
    candidates = [(slip, without(Data.of(slip.record, attempt.theory.model), faulty)) for slip in slips]
    scores = [_agreement(data) for _, data in candidates]
    # Of slips that the earliest readings cannot tell apart, the commonest comes first.
    ranked = sorted(range(len(scores)), key=lambda index: -min(scores[index], _FOLLOWS))
    return [candidates[index] for index in ranked if own < _FOLLOWS or scores[index] > _FOLLOWS * own]


def _explanation(
    likely: list[tuple[Slip, Data]], attempt: Attempt, solve: Solve, *, searches: int
) -> Iterator[str]:
    """Fit each slip's data, by descents and then by searches, until one explains the attempt's misfit."""
    methods: list[Solve] = [solve] if likely and likely[0][0].record.process.thermal else [_descend]
    methods += [partial(_continue, attempt)] * (not attempt.gross)
    trials = [(pair, method) for method in methods for pair in likely]
    trials += [(pair, solve) for pair in likely[:searches] if solve not in methods]
    for (slip, data), method in trials:
        try:
            other = Attempt(data, *method(slip.record, attempt.theory.model, data))
        except ConesTooLargeError:
            continue
        if _is_far_better(other, attempt) and _is_readable(other):
            gain = "the values agree with the model's nominal ones and bounds"
            if other.excess < attempt.excess / 2:
                gain = f"χ²/dof falls from about {1 + attempt.excess:.3g} to {1 + other.excess:.1f}"
            yield f"Most likely {slip.text}. With that undone, {gain}. {_ADVICE}"
            return


def _is_far_better(other: Attempt, attempt: Attempt) -> bool:
    # A fit that had to leave out the longest times has had less to explain.
    if other.gross or other.window.max_time < attempt.window.max_time:
        return False
    before, after = _misfit(attempt), _misfit(other)
    sound = not other.bad and _strain(other) < _EVIDENCE
    return before - after > _EVIDENCE and (sound or after < _FAR_BETTER * before)


def _readings(attempt: Attempt) -> int:
    return int(np.count_nonzero(attempt.window.readings.shots))


def _misfit(attempt: Attempt) -> float:
    """Return the χ² beyond what noise gives, with the priors' part."""
    return _readings(attempt) * attempt.excess + _strain(attempt)


def _strain(attempt: Attempt) -> float:
    """Return the squared pulls of the parameters against their known values, or beyond their bounds."""
    known, solution = attempt.theory.model.parameters, attempt.polished.solution
    off = np.abs(solution.parameters[attempt.theory.coeffs] - known.nominal)
    beyond = (off - known.bounds).clip(0) / solution.stds[attempt.theory.coeffs].clip(1e-9 * known.bounds)
    return float((np.where(known.informed, off / known.bounds, beyond) ** 2).clip(max=_LARGEST_PULL).sum())


def _continue(
    attempt: Attempt, record: Record, model: Model, data: Data
) -> tuple[Theory, Polished, list[str]]:
    """Fit from the mirror image of a fit that is nearly right, and with its effects."""
    theory = Theory(data.scene(model, record.process), attempt.theory.kinds, executor=attempt.theory.executor)
    known, start = model.parameters, theory.layout.start.copy()
    fitted = known.matrix @ attempt.polished.solution.parameters[attempt.theory.coeffs]
    values = dict(zip(model.terms, fitted, strict=True))
    mirrored = np.array([values.get(term[::-1], value) for term, value in values.items()])
    start[theory.coeffs] = known.nominal + lsqr(known.matrix, mirrored - known.matrix @ known.nominal)[0]
    return theory, polish(theory, data, start, attempt.window.max_time), []


def _descend(record: Record, model: Model, data: Data) -> tuple[Theory, Polished, list[str]]:
    """Fit with no search, which is enough for most tables that begin at a short time."""
    theory = Theory(data.scene(model, record.process))
    rough = climb(theory, data, theory.layout.start.copy(), singles=False)
    return theory, polish(theory, data, rough.parameters, rough.window.max_time), []


def _is_readable(attempt: Attempt) -> bool:
    """Tell whether the fit needs no impossible readout, which would only trade one slip for another."""
    errors = attempt.polished.solution.parameters[attempt.theory.layout[READOUT]]
    return bool((errors < 0.5 - _CLOSE).all())


def _agreement(data: Data) -> float:
    """Return the slope of the earliest readings against those that the prepared states would give."""
    read = np.isfinite(data.means).any(axis=1)
    rows = np.flatnonzero(read & (data.settings.times == data.settings.times[read].min()))
    first = data.settings[rows]
    overlaps = (first.prep_vectors() * first.basis_vectors()).sum(axis=2)
    expected = np.column_stack([overlaps[:, site].prod(axis=1) for site in data.sites])
    weights = np.isfinite(data.means[rows]) * first.shots[:, None] * expected
    norm = float((weights * expected).sum())
    return float((weights * np.nan_to_num(data.means[rows])).sum()) / norm if norm > 1 else 0.0


def _slips(record: Record) -> Iterator[Slip]:
    settings = record.settings
    read = settings.bases > 0
    if record.means is not None and record.means.min() > -_CLOSE:
        doubled = settings if settings.stds is None else replace(settings, stds=2 * settings.stds)
        for state, sign in ((1, -1), (0, 1)):
            means = (sign * (2 * record.means - 1)).clip(-1, 1)
            yield Slip(_POPULATION.format(state), replace(record, settings=doubled, means=means))
    yield Slip(_FLIPPED, _flipped(record, read))
    if (along_z := settings.bases == 3).any() and (along_z != read).any():
        yield Slip(_FLIPPED_Z, _flipped(record, along_z))


def _reversals(record: Record, model: Model) -> Iterator[Slip]:
    return (Slip(_REVERSED.format(text), turned) for text, turned in reversals(record, model))


def _flipped(record: Record, qubits: NDArray[np.bool_]) -> Record:
    """Exchange 0 and 1 in the outcomes of these qubits, by setting."""
    if record.means is not None:
        return replace(record, means=record.means * (-1.0) ** qubits.sum(axis=1))
    return with_bits(record, lambda row, bits: bits ^ qubits[row])
