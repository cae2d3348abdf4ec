"""From the bodies and their shares of the shots to settings, all with the same number of shots."""

import math
from collections.abc import Sequence

import numpy as np

from ..experiment.sequence import PLAIN
from ..experiment.settings import Body, Settings
from ..theory.effects.base import Batch
from ..theory.effects.table import effects_for
from .base import Task
from .probing import MIN_SHOTS_PER_PARTITION, Probing, draw_settings
from .sweeps import programmes_for, with_values

# Few settings leave the random moats unbalanced; many cost time to build, send and fit.
_MIN_SETTINGS = 200
_MIN_CYCLES = 10
_MAX_SETTINGS = 4000
_MIN_SHOTS_PER_SETTING = 4
_SINGLE_COPY_SHARES = 0.015, 0.15  # the least and the most: a wrong gate shows in a few hundred shots
_RECALIBRATION = 0.4  # of the readout's usual share, where earlier shots of the run have measured it too
_SPARE_PATTERNS = 3  # beyond one for each term on a qubit, since random ones may repeat


def allocate(task: Task, probing: Probing, main: Sequence[Batch], shots: int) -> Settings:
    """Return the settings that reveal the effects, and then the `main` ones, which share the other shots.

    The last of them take what rounding leaves.
    """
    model = task.model
    times = np.unique([batch.body.time for batch in main])
    effects = effects_for(task.scene(), task.effects)
    revealing = [batch for effect in effects for batch in effect.reveal(model, task.process, times)]
    if task.follows:
        revealing = [
            batch._replace(share=_RECALIBRATION * batch.share) if batch.body == Body(PLAIN, 0.0) else batch
            for batch in revealing
        ]
    revealing += single_copy(task, probing, main, shots)
    scale = (1 - sum(batch.share for batch in revealing)) / sum(batch.share for batch in main)
    main = [batch._replace(share=batch.share * scale) for batch in main]
    wanted = _number_of_settings(task, probing, min(batch.share for batch in main), shots)

    batches = [*revealing, *main]
    multiples = [batch.multiple * (probing.cycle if batch.draw is None else 1) for batch in batches]
    counts = [
        k * max(1, round(batch.share * wanted / k)) for batch, k in zip(batches, multiples, strict=True)
    ]
    each = shots // sum(counts)
    counts[-1] += shots // each - sum(counts)
    return with_values(model, draw_settings(probing, batches, counts, each, task.seed), task.seed)


def single_copy(task: Task, probing: Probing, main: Sequence[Batch], shots: float) -> list[Batch]:
    """Return a few settings with one copy of a layer, unless the `main` ones have that.

    After n copies, an angle cannot be told from one that is π/n larger. So at even depths alone, a gate that
    does nothing passes for a perfect CZ. After one copy, every wrong gate shows.
    """
    once = Body(PLAIN, 1.0)
    if not task.process.in_layers or any(batch.body == once for batch in main):
        return []
    # Two cycles of settings put each neighbour of a probe into both of its states.
    share = np.clip(MIN_SHOTS_PER_PARTITION * len(probing.partitions) / shots, *_SINGLE_COPY_SHARES)
    return [Batch(once, float(share), multiple=2)]


def _number_of_settings(task: Task, probing: Probing, least_share: float, shots: int) -> float:
    """C settings miss a share k/C of the information, and cost as much as C · circuit_cost shots.

    The product of the two is least at C = √(k · shots / circuit_cost). Trials give k ≤ half a cycle.
    """
    affordable = shots / _MIN_SHOTS_PER_SETTING
    economic = math.sqrt(probing.cycle / 2 * shots / max(task.circuit_cost, 1e-9))
    least = max(_MIN_SETTINGS, _MIN_CYCLES * probing.cycle) * math.sqrt(len(programmes_for(task.model)[0]))
    wanted = min(max(economic, least), _MAX_SETTINGS, affordable)
    # Commuting terms are told apart by the neighbours' signs alone, so each time needs enough patterns.
    cycles = 1 if probing.own_axis is None else _SPARE_PATTERNS + max(map(len, task.model.terms_on))
    return max(wanted, min(cycles * probing.cycle / least_share, affordable))
