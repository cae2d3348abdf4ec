"""The plan for a layer's Pauli noise and its coherent errors. See docs/how-it-works/designs.md.

A decay rate Γ is best read at a depth near 1/Γ, from a signal that nothing turns. A coherent error is best
read from a phase that grows. So most shots run an echo cycle, and the others the bare layer.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ....experiment.sequence import PLAIN, Segment, Sequence
from ....experiment.settings import Body, Settings
from ....theory.effects.base import Batch
from ....theory.ideal_layer import IdealLayer, pauli_of
from ....theory.layout import Floats
from ....theory.readings import Readings, supports_of
from ...allocation import single_copy
from ...base import Design, Proposal, Task, Trial, Unsuitable
from ...probing import Probing, draw_settings, probing_for
from ...trial import trial_theory, variances_at
from .cycle import echo_cycle, qubit_colours
from .draws import Phases, pair_bases, there_and_back

_WITHOUT_CONTROL = (
    "No control cycles are used: learning the model's two-qubit noise needs the echoes that this plan "
    "already has."
)

# Shares of the shots. The angles reach a milliradian with a quarter of them, and the rates need the rest.
_BARE_SHARE = 0.22
_READOUT_SHARE = 0.06
_TRAIN_SHARE = 0.03
# The echoes' shares, by fraction of the greatest depth. The shallow ones insure against a far noisier gate.
_ECHO_SHARES = {0.25: 0.06, 0.5: 0.18, 1.0: 0.45}
_DECAYS_AT_DEPTH = 1.3  # Γn at the greatest depth: deeper, the signal fades faster than its slope grows
_DECAY_PER_BOUND = 0.5  # the Γ that is expected, over the bound on one error's rate
_ERRORS_PER_DECAY = 16  # Γ over one error's rate: 8 of a pair's 15 errors flip a Pauli, and each counts twice
_TRAIN_LENGTH = 4  # in the deepest echo's pulses: their loss is then known to well within the layer's
_BARE_GROWTH = 3.2  # from one bare depth to the next: more would risk a wrong branch at few shots
_FIRST_ANGLE = 0.2  # bound times depth, from which the descent still finds its way with several terms
_NONCOMMUTING_DEPTH = 25  # errors that do not commute with the gates spread, and deeper cones cost too much
_LEAST_SHOTS_PER_SETTING = 8


class LayerNoise(Design):
    unused = "No echoes are used, so the rates of the layer's Pauli noise will be less precise"
    margin = 1.2  # for noise above what is expected

    def applies(self, task: Task) -> bool:
        return task.process.in_layers and any(len(pauli_of(d) or ()) > 1 for d in task.model.dissipators)

    def least_shots(self, task: Task) -> int:
        return _LEAST_SHOTS_PER_SETTING * sum(_counts(_batches(task)))

    def propose(self, task: Task) -> Proposal:
        assert task.shots is not None
        probing, batches = probing_for(task.model), _batches(task)
        counts = _counts(batches)
        each = task.shots // sum(counts)
        counts[-1] = task.shots // each - sum(counts[:-1])
        settings = draw_settings(probing, batches, counts, each, task.seed)
        trial = Trial(settings, _expected_stds(task, settings)[None])
        return Proposal(trial, probing.partitions, (_WITHOUT_CONTROL,) * task.control)


def _batches(task: Task) -> list[Batch]:
    layer, most = IdealLayer(task.model, task.process), min(task.max_time, task.time_limit)
    if not layer.paired:
        raise Unsuitable("the layer's gates join more than two qubits")
    if (cycle := echo_cycle(task.model, layer, most)) is None:
        raise Unsuitable(f"no cycle of π pulses cancels the layer within {most:g} repeats")
    probing, depth = probing_for(task.model), min(most, _DECAYS_AT_DEPTH / _expected_decay(task))
    return [*_bare(task, probing, depth), *_echoed(probing, *cycle, depth)]


def _expected_decay(task: Task) -> float:
    """The schedule of depths spans the errors of real gates, so it need not trust a backend's figures."""
    bound = float(np.median([dissipator.bound for dissipator in task.model.dissipators]))
    return _DECAY_PER_BOUND * bound


def _bare(task: Task, probing: Probing, depth: float) -> list[Batch]:
    """Return the schedule of depths for the coherent errors.

    At even depths the data do not depend on how a class of errors shares its rate. But a term that does
    not commute with the gates may cancel there, so such a model takes odd ones.
    """
    odd = not probing.model.commuting
    schedule = [min(depth, _NONCOMMUTING_DEPTH) if odd else depth]
    while schedule[-1] > (1 if odd else max(2.0, _FIRST_ANGLE / probing.model.bound / 2)):
        schedule.append(schedule[-1] / _BARE_GROWTH)
    depths = {max(2 - odd, 2 * int((n - odd) / 2) + odd) for n in schedule}
    if 2 * probing.model.bound > _FIRST_ANGLE:
        depths.add(1)
    phases = None if probing.own_axis is None else Phases(probing)
    bare = [Batch(Body(PLAIN, float(n)), _BARE_SHARE / len(depths)) for n in sorted(depths)]
    multiple = probing.cycle if phases is None else len(phases)
    once = single_copy(task, probing, bare, task.shots or math.inf)
    return [batch._replace(draw=phases, multiple=multiple) for batch in (*once, *bare)]


def _echoed(probing: Probing, segments: tuple[Segment, ...], copies: int, depth: float) -> list[Batch]:
    """Return the readout's calibration, the pulses with no layer between them, and the echoes."""
    colours = qubit_colours(probing.model)
    bases = pair_bases(colours)
    pairs = partial(there_and_back, bases)
    singles = partial(there_and_back, np.tile([[1], [2], [3]], len(colours)))
    most = max(1, int(depth / copies))
    shares: dict[int, float] = {}
    for fraction, share in _ECHO_SHARES.items():
        repeats = max(1, round(fraction * most))
        shares[repeats] = shares.get(repeats, 0.0) + share
    return [
        Batch(Body(PLAIN, 0.0), _READOUT_SHARE, singles, 6),
        Batch(Body(Sequence(segments, _TRAIN_LENGTH * most), 0.0), _TRAIN_SHARE, singles, 6),
        *(
            Batch(Body(Sequence(segments, repeats), float(repeats * copies)), share, pairs, 2 * len(bases))
            for repeats, share in shares.items()
        ),
    ]


def _counts(batches: list[Batch]) -> list[int]:
    """Return about the fewest settings that give each batch its share. One copy may get more than that."""
    total = max(batch.multiple / batch.share for batch in batches if batch.body.time != 1)
    return [batch.multiple * max(1, round(batch.share * total / batch.multiple)) for batch in batches]


def _expected_stds(task: Task, settings: Settings) -> Floats:
    """Return the coefficients' standard errors for the intended gates with the expected noise."""
    model = task.model
    theory = trial_theory(task, settings)
    parameters = theory.layout.typical.copy()
    parameters[theory.rates] = _expected_decay(task) / _ERRORS_PER_DECAY
    variances = variances_at(theory, Readings.of(settings, supports_of(model)), parameters)[theory.coeffs]
    return np.sqrt(model.parameters.matrix.power(2) @ variances)
