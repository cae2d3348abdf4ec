"""The plan for a device that idles: echoes for ZZ and T2, and Ramsey delays for detunings and parity.

X on every qubit at the middle of a delay keeps ZZ, and cancels all that shifts a frequency. So ZZ is
unwrapped on short Ramsey delays, and goes on with echoes from where parity could begin to beat.
The Ramsey delays go on in small steps, at which no beat can pass for another.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ....experiment.coherence import ABSENT_EDGES, REPETITION_DELAY
from ....experiment.sequence import PLAIN, Rotation, Segment, Sequence
from ....experiment.settings import Body, Settings
from ....model.graph import Partitions, coupling_graph
from ....model.idle import absent_edges, is_idle, with_couplings
from ....model.model import Model
from ....theory.effects.base import Batch
from ....theory.effects.parity import before_beats
from ....theory.effects.readout import Readout
from ....theory.layout import Floats
from ...base import Design, Proposal, Task, Trial, Unsuitable
from ...probing import draw_settings, fewest_shots, probing_for
from ...times import first_time
from ...trial import try_settings
from .patterns import draw_patterns
from .shares import best_shares, drift_variance

# Between two times at most. A wider gap saves shots, and risks an alias.
_TIME_RATIO = 3.7
_RAMSEY_RATIO = 1.6
_LONGEST_RAMSEY = 0.7  # of the longest time, which is about T2
_MAIN_ECHOES = (0.2, 0.33, 0.5, 0.72, 0.99)  # likewise
# The least shares of the shots: a time must rule out the next one's aliases even on a qubit with poor
# readout.
_UNWRAP_SHARE = 0.02
_RAMSEY_SHARE = 0.012
# Where shots are few, each colour gets this many in each such body, as long as that leaves some over. Under
# the least, branches are lost, and a plan of short plain delays is safer.
_ENOUGH_SHOTS = 100
_LEAST_SHOTS = 50
_MOST_FIXED = 0.75
_NOTABLE_DRIFT = 0.2  # of the precision, which bounds the largest of many errors
_SETTINGS_PER_COLOUR = 270  # more would balance the neighbours' signs better, and slow the fit


class Echoes(Design):
    unused = "No echoes are used, so slow noise and charge parity may be mistaken for decay"

    def applies(self, task: Task) -> bool:
        return task.coherence is not None

    def least_shots(self, task: Task) -> int:
        _require_room(task)
        bodies = sum(batch.share > 0 for batch, _ in _delays(task))
        needed = math.ceil(_LEAST_SHOTS * len(_colours(task)) * bodies / _MOST_FIXED)
        return max(needed, fewest_shots(probing_for(task.model)))

    def propose(self, task: Task) -> Proposal:
        assert task.coherence is not None and task.shots is not None
        trial = _trial(task, task.shots)
        protocol: dict[str, Any] = {REPETITION_DELAY: task.coherence.repetition_delay}
        if absent := absent_edges(task.model, task.coherence.edges):
            protocol[ABSENT_EDGES] = [list(edge) for edge in absent]
        return Proposal(
            trial, probing_for(task.model).partitions, _drift_notes(task, trial.settings), protocol
        )


def _require_room(task: Task) -> None:
    if not is_idle(task.model):
        raise Unsuitable("the model has terms other than Z and ZZ")
    if not task.model.dissipators:
        raise Unsuitable("the model has no dissipators")
    if _MAIN_ECHOES[0] * task.max_time <= before_beats(task.priors):
        raise Unsuitable("the longest time is too short for them")


def _whole(task: Task) -> Model:
    """Return the model with all of the device's couplings."""
    assert task.coherence is not None
    return with_couplings(task.model, absent_edges(task.model, task.coherence.edges))


def _colours(task: Task) -> Partitions:
    """Coupled qubits are never probes together, or a ZZ that the model lacks would pass for a part of Z."""
    probes = probing_for(_whole(task)).probes
    # A qubit with no neighbour must stand along Z too, or nothing would tell its T1 from dephasing.
    return probes if len(probes) > 1 else (*probes, ())


def _trial(task: Task, shots: int) -> Trial:
    model, whole, colours = task.model, _whole(task), _colours(task)
    batches, unwrapping = zip(*_delays(task), strict=True)
    (calibration,) = Readout.reveal(model, task.process, np.zeros(0))
    least = np.array([batch.share for batch in batches])
    each_body = min(_ENOUGH_SHOTS * len(colours), _MOST_FIXED * shots / np.count_nonzero(least))
    least = np.where(least > 0, np.maximum(least, each_body / shots), 0.0)
    times = np.array([batch.body.time for batch in batches])
    echoed = np.array([batch.body.sequence != PLAIN for batch in batches])
    shares = best_shares(task, times, echoed, least, shots=shots, colours=len(colours))

    graph, cycle = coupling_graph(whole), 2 * len(colours)
    wanted = _SETTINGS_PER_COLOUR * len(colours)
    counts = cycle * np.rint(shares * wanted / cycle).astype(int)
    # At a time that unwraps, a probe needs a pattern for each of its terms: its neighbours may be too poor to
    # help.
    short_times = np.array(unwrapping)
    counts[short_times] = np.maximum(counts[short_times], cycle * max(map(len, whole.terms_on)))
    used = np.flatnonzero(counts)
    draw = partial(draw_patterns, graph, colours)
    chosen = [calibration, *(batches[index]._replace(draw=draw) for index in used)]
    counts = [2 * math.ceil(calibration.share * wanted / 2), *counts[used].tolist()]
    each = shots // sum(counts)
    counts[0] += shots // each - sum(counts)
    settings = draw_settings(probing_for(model), chosen, counts, each, task.seed)
    return try_settings(task, settings)


def _drift_notes(task: Task, settings: Settings) -> tuple[str, ...]:
    """Say so if the usual drift would take up much of the precision that was asked for."""
    if task.precision is None or task.coherence is None:
        return ()
    seconds = float(settings.shots @ (settings.times + task.coherence.repetition_delay))
    drift = math.pi * math.sqrt(drift_variance(task.priors, seconds))
    if drift < _NOTABLE_DRIFT * task.precision:
        return ()
    return (
        f"In a run this long, a device's Z coefficients drift by about {drift:.2g} rad/s. The precision "
        "applies to their mean over the run, and their error bars include the drift.",
    )


def _delays(task: Task) -> list[tuple[Batch, bool]]:
    """Return the bodies that the plan may use, the shortest first, each with its least share.

    With each comes whether it is there to fix the next one's alias.
    """
    model, longest = task.model, task.max_time
    flips = tuple(Rotation(qubit, 1) for qubit, terms in enumerate(model.terms_on) if terms)
    echo = Sequence((Segment(0.5, flips), Segment(0.5, flips)))
    short = before_beats(task.priors)
    main = longest * np.array(_MAIN_ECHOES)
    schedules = [
        (PLAIN, _steps(min(first_time(model), short), short, _TIME_RATIO), _UNWRAP_SHARE, True),
        (PLAIN, _steps(short, _LONGEST_RAMSEY * longest, _RAMSEY_RATIO)[1:], _RAMSEY_SHARE, False),
        (echo, _steps(short, main[0], _TIME_RATIO)[1:], _UNWRAP_SHARE, True),
        (echo, main[1:], 0.0, False),
    ]
    least: dict[Body, tuple[float, bool]] = {}
    for sequence, times, share, unwraps in schedules:
        parts = len(sequence.segments)
        snapped = parts * task.snap(times / parts)
        # Rounding must not pass the longest time.
        for time in snapped[snapped <= longest].tolist():
            least.setdefault(Body(sequence, time), (share, unwraps))
    return [(Batch(body, share), unwraps) for body, (share, unwraps) in least.items()]


def _steps(first: float, last: float, ratio: float) -> Floats:
    """Return times from `first` to `last` that grow by equal factors of at most `ratio`."""
    return np.geomspace(first, last, 1 + math.ceil(math.log(last / first) / math.log(ratio)))
