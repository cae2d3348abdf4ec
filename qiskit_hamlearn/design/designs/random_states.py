"""Random product states and bases at short times, in which any unknown term shows to first order.

A term on w qubits moves one of their readings by 2θt, in about w / 3^w of the settings. So the
settings must be many, for each of millions of candidates to be seen in some tens of them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...experiment.balance import balanced_columns
from ...experiment.sequence import PLAIN, Sequence
from ...experiment.settings import Body, Settings
from ...model.candidates import Candidates
from ...model.model import Model, candidates_of, with_candidates
from ...model.paulis import factors_of
from ...theory.effects.base import Batch
from ...theory.effects.readout import Readout
from ..base import Design, Proposal, Task, Trial
from ..precision import excess, scaled_shots
from ..probing import Letters, draw_settings, probing_for
from ..times import local_fields, short_times

# Radians of a qubit's field, with the shares of the shots. Later, other terms scramble a term's signal.
_TIMES = {0.25: 0.12, 0.6: 0.88}
_SHORT_SHARE = 0.04
_TURNS = np.array(
    [0, 1, 2, 1, 2, 1, 2]
)  # from a qubit's axis to the one that is read; decay needs the own one
_LAYER_DEPTHS = {1.0: 0.3, 3.0: 0.7}
_SIGHTINGS = 100  # settings that see a candidate of the largest weight
_LEAST_SIGHTINGS = 25
_LEAST_SHOTS_PER_SETTING = 2
_LOSS = 1.6  # on the errors of the first order, for scrambling and readout
_TRIAL_SHOTS = 100_000
# Of the shots, for random states beside the other designs' circuits: at first, and once terms are known.
_FIRST_SHARE, _LATER_SHARE = 0.75, 0.6
_TYPICAL_TERMS = 3  # on a qubit
_NO_CONTROL = (
    "No control gates are used: they can be planned only for known terms, and so only in a later round of "
    "adaptive=True."
)


class RandomStates(Design):
    """For a model of unknown terms. The `others` plan for the terms that are known or have been found.

    `least_of_others` gives their fewest shots.
    """

    meets_precision = indispensable = True

    def __init__(self, others: Callable[[Task], Proposal], least_of_others: Callable[[Task], int]) -> None:
        self._others, self._least_of_others = others, least_of_others

    def applies(self, task: Task) -> bool:
        return candidates_of(task.model) is not None

    def least_shots(self, task: Task) -> int:
        least = _LEAST_SHOTS_PER_SETTING * _LEAST_SIGHTINGS / _sighting(_candidates(task).weight)
        if (share := _own_share(task)) < 1:
            least = max(least / share, self._least_of_others(_for_others(task)) / (1 - share))
        return math.ceil(round(least, 6))

    def propose(self, task: Task) -> Proposal:
        notes = [_NO_CONTROL] * (task.control and task.belief is None and not task.rough)
        if task.belief is not None:
            return self._with_others(task)
        shots = task.shots
        if shots is None:
            shots = scaled_shots(task, _TRIAL_SHOTS, excess(task, _trial(task, _TRIAL_SHOTS), self.margin))
        task = replace(task, shots=max(shots, self.least_shots(task)), precision=None)
        assert task.shots is not None
        if _own_share(task) == 1:
            return Proposal(_trial(task, task.shots), (), tuple(notes))
        proposal = self._with_others(task)
        return replace(proposal, notes=(*notes, *proposal.notes))

    def _with_others(self, task: Task) -> Proposal:
        other = self._others(_for_others(task))
        # Beside a precision, the found terms come first.
        shots = other.trial.shots // 2 if task.shots is None else task.shots - other.trial.shots
        own = _trial(task, max(shots, 1))
        settings = Settings.concatenate([own.settings, other.settings])
        stds = own.stds if task.belief is None else other.trial.stds
        return replace(other, trial=Trial(settings, stds), must_gain=np.inf)


def _own_share(task: Task) -> float:
    """Gates need their references, and a device its echoes. Else random states serve known terms too."""
    if task.belief is not None:
        return _LATER_SHARE
    alone = task.process.gates is None and task.coherence is None and not task.process.in_layers
    return 1.0 if alone else _FIRST_SHARE


def _for_others(task: Task) -> Task:
    shots = None if task.shots is None else round((1 - _own_share(task)) * task.shots)
    if task.belief is None:
        return replace(task, model=_with_turned_terms(task), shots=shots, rough=False, control=False)
    return replace(task, model=with_candidates(task.model, None), shots=shots, rough=False)


def _candidates(task: Task) -> Candidates:
    candidates = candidates_of(task.model)
    assert candidates is not None
    return candidates


def _with_turned_terms(task: Task) -> Model:
    """Return the known terms, with those that the steps of a product formula name."""
    model, candidates = with_candidates(task.model, None), _candidates(task)
    turned = dict.fromkeys(label for stage in task.process.stages for label in stage)
    new = [label for label in turned if factors_of(label) in candidates]
    if candidates.known or not new:
        return model.with_terms([label for label in new if label not in model.terms], bound=candidates.bound)
    return Model(new, bound=candidates.bound, dissipators=model.dissipators)


def _sighting(weight: int) -> float:
    return weight / 3.0**weight


def _trial(task: Task, shots: int) -> Trial:
    """Return the settings, and the errors to first order of a few terms on each qubit."""
    model, candidates = task.model, _candidates(task)
    batches = _batches(task)
    wanted = min(_SIGHTINGS / _sighting(candidates.weight), shots / _LEAST_SHOTS_PER_SETTING)
    counts = [max(2, 2 * round(batch.share * wanted / 2)) for batch in batches]
    each = max(1, shots // sum(counts))
    counts[-1] = max(1, counts[-1] + shots // each - sum(counts))
    settings = draw_settings(probing_for(model), batches, counts, each, task.seed + 1)
    information = float(settings.shots @ (2 * settings.times) ** 2)
    stds = [_LOSS / math.sqrt(information * _sighting(weight)) for weight in candidates.weights]
    return Trial(settings, np.resize(stds, (1, _TYPICAL_TERMS * model.num_qubits)))


def _batches(task: Task) -> list[Batch]:
    model, candidates = task.model, _candidates(task)
    sizes = np.hypot(model.nominal, model.bounds / math.sqrt(3))
    if task.belief is not None:
        sizes = np.hypot(model.parameters.matrix @ task.belief.values, task.belief.term_stds)
    # With nothing known, the model's own terms stand for a few unknown ones on each qubit.
    field = float(np.median(local_fields(model, sizes)))
    if task.belief is None and candidates.known:
        field = max(field, candidates.bound)
    shares = (
        _LAYER_DEPTHS if task.process.in_layers else {angle / field: share for angle, share in _TIMES.items()}
    )
    if task.belief is None:
        shares = dict.fromkeys(short_times(task, min(shares)), _SHORT_SHARE) | shares
    times = task.snap(np.array(list(shares)) * min(1.0, task.max_time / max(shares)))
    (calibration,) = Readout.reveal(model, task.process, times)
    scale = (1 - calibration.share) / sum(shares.values())
    sequence = Sequence(steps=1) if task.process.open_steps else PLAIN
    draw = partial(_random, model.num_qubits)
    pairs = zip(times.tolist(), shares.values(), strict=True)
    return [calibration, *(Batch(Body(sequence, time), scale * share, draw) for time, share in pairs)]


def _random(num_qubits: int, count: int, rng: np.random.Generator) -> tuple[Letters, Letters, Letters]:
    """Prepare any Pauli state, and mostly read it across its axis, where the first order shows."""
    choice = balanced_columns(6 * len(_TURNS), (count, num_qubits), rng)
    axes = choice // 2 % 3
    return 1 + axes, 1 - 2 * (choice % 2), 1 + (axes + _TURNS[choice // 6]) % 3
