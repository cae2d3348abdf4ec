"""The plan for a device that idles: echoes for ZZ and T2, and Ramsey delays for detunings and parity.

X on every qubit at the middle of a delay keeps ZZ, and cancels all that shifts a frequency. So ZZ climbs
its ladder of times on short Ramsey delays, and goes on with echoes from where parity could begin to beat.
The Ramsey delays go on in small steps, at which no beat can pass for another.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ....experiment.plan import Request
from ....experiment.sequence import PLAIN, Rotation, Segment, Sequence
from ....experiment.settings import Run, Settings
from ....fit.checks.couplings import ABSENT_EDGES, absent_edges, with_couplings
from ....model.graph import coupling_graph
from ....model.idle import (
    BEFORE_BEATS,
    DEVICE_EFFECTS,
    REPETITION_DELAY,
    drift_variance,
    is_idle,
    with_effects,
)
from ....theory.effects.base import Batch
from ....theory.effects.readout import Readout
from ....theory.effects.table import effects_for
from ....theory.layout import Floats
from ...probing import Design, design_for, draw_settings
from ...times import first_time
from ...trial import Trial, try_settings
from .patterns import draw_patterns
from .shares import best_shares

# Between two times at most. A wider rung saves shots, and risks a wrong branch.
_RUNG_RATIO = 3.7
_RAMSEY_RATIO = 1.6
_LONGEST_RAMSEY = 0.7  # of the longest time, which is about T2
_MAIN_ECHOES = (0.2, 0.33, 0.5, 0.72, 0.99)  # likewise
# The least shares of the shots: a rung must fix the next one's branch even on a qubit with poor readout.
_RUNG_SHARE = 0.02
_RAMSEY_SHARE = 0.012
# Where shots are few, each colour gets this many in each such run, as long as that leaves some over. Under
# the least, branches are lost, and a plan of short plain delays is safer.
_ENOUGH_SHOTS = 100
_LEAST_SHOTS = 50
_MOST_FIXED = 0.75
_NOTABLE_DRIFT = 0.2  # of the precision, which bounds the largest of many errors
_SETTINGS_PER_COLOUR = 270  # more would balance the neighbours' signs better, and slow the fit


def echo_trial(request: Request, design: Design, shots: int) -> Trial | None:
    """Return the plan's settings with their errors, or None where echoes do not suit."""
    model, device = request.model, request.coherence
    if device is None or not (model.dissipators and is_idle(model)):
        return None
    if _MAIN_ECHOES[0] * request.max_time <= BEFORE_BEATS:
        return None
    # Coupled qubits are never probes together, or a ZZ that the model lacks would pass for a part of Z.
    whole = with_couplings(model, absent_edges(model, device.edges))
    probes = design.probes if whole is model else design_for(whole).probes
    # A qubit with no neighbour must stand along Z too, or nothing would tell its T1 from dephasing.
    colours = probes if len(probes) > 1 else (*probes, ())
    batches = _delays(request)
    (calibration,) = Readout.reveal(model, request.process, np.zeros(0))
    least = np.array([batch.share for batch in batches])
    each_run = min(_ENOUGH_SHOTS * len(colours), _MOST_FIXED * shots / np.count_nonzero(least))
    if each_run < _LEAST_SHOTS * len(colours):
        return None
    least = np.where(least > 0, np.maximum(least, each_run / shots), 0.0)
    times = np.array([batch.run.time for batch in batches])
    echoed = np.array([batch.run.sequence != PLAIN for batch in batches])
    shares = best_shares(model, device, times, echoed, least, shots=shots, colours=len(colours))

    graph, cycle = coupling_graph(whole), 2 * len(colours)
    wanted = _SETTINGS_PER_COLOUR * len(colours)
    counts = cycle * np.rint(shares * wanted / cycle).astype(int)
    # On a rung, a probe needs a pattern for each of its terms: its neighbours may be too poor to help.
    rungs = np.array([batch.share == _RUNG_SHARE for batch in batches])
    counts[rungs] = np.maximum(counts[rungs], cycle * max(map(len, whole.terms_on)))
    used = np.flatnonzero(counts)
    draw = partial(draw_patterns, graph, colours)
    batches = [calibration, *(batches[index]._replace(draw=draw) for index in used)]
    counts = [2 * math.ceil(calibration.share * wanted / 2), *counts[used].tolist()]
    each = shots // sum(counts)
    counts[0] += shots // each - sum(counts)
    settings = draw_settings(design, batches, counts, each, request.seed)
    return try_settings(request, settings, with_effects(effects_for(model, request.process), DEVICE_EFFECTS))


def echo_protocol(request: Request, settings: Settings) -> dict[str, Any]:
    """Return what the fit must know of a plan with echoes, or nothing for any other plan."""
    if request.coherence is None or (settings.sequences == PLAIN).all():
        return {}
    protocol: dict[str, Any] = {REPETITION_DELAY: request.coherence.repetition_delay}
    if absent := absent_edges(request.model, request.coherence.edges):
        protocol[ABSENT_EDGES] = [list(edge) for edge in absent]
    return protocol


def drift_notes(request: Request, settings: Settings) -> list[str]:
    """Say so if the usual drift would take up much of the precision that was asked for."""
    if request.precision is None or not (protocol := echo_protocol(request, settings)):
        return []
    drift = math.pi * math.sqrt(
        drift_variance(float(settings.shots @ (settings.times + protocol[REPETITION_DELAY])))
    )
    if drift < _NOTABLE_DRIFT * request.precision:
        return []
    return [
        f"In a run this long, a device's Z coefficients drift by about {drift:.2g} rad/s. The precision "
        "holds for their mean over the run, and their error bars hold the drift."
    ]


def _delays(request: Request) -> list[Batch]:
    """Return the runs that the plan may use, the shortest first, each with its least share."""
    model, longest = request.model, request.max_time
    flips = tuple(Rotation(qubit, 1) for qubit, terms in enumerate(model.terms_on) if terms)
    echo = Sequence((Segment(0.5, flips), Segment(0.5, flips)))
    main = longest * np.array(_MAIN_ECHOES)
    ladders = [
        (PLAIN, _steps(min(first_time(model), BEFORE_BEATS), BEFORE_BEATS, _RUNG_RATIO), _RUNG_SHARE),
        (PLAIN, _steps(BEFORE_BEATS, _LONGEST_RAMSEY * longest, _RAMSEY_RATIO)[1:], _RAMSEY_SHARE),
        (echo, _steps(BEFORE_BEATS, main[0], _RUNG_RATIO)[1:], _RUNG_SHARE),
        (echo, main[1:], 0.0),
    ]
    least: dict[Run, float] = {}
    for sequence, times, share in ladders:
        parts = len(sequence.segments)
        snapped = parts * request.snap(times / parts)
        # Rounding must not pass the longest time.
        for time in snapped[snapped <= longest].tolist():
            least.setdefault(Run(sequence, time), share)
    return [Batch(run, share) for run, share in least.items()]


def _steps(first: float, last: float, ratio: float) -> Floats:
    """Return times from `first` to `last` that grow by equal factors of at most `ratio`."""
    return np.geomspace(first, last, 1 + math.ceil(math.log(last / first) / math.log(ratio)))
