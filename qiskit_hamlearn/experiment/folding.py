"""Reference circuits for Gibbs states, made of the preparation U and its inverse.

Gate noise makes a state look hotter, as smaller coefficients would, and no single circuit tells the two
apart. The *folded* circuit U U† U makes the same state with three times the noise, so the means can be
extrapolated to none. The *mirror* circuit U† U returns to |0…0⟩, so every bit that it flips shows noise.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .options import ProtocolOptions
from .plan import Plan, Request
from .sequence import Segment, Sequence
from .settings import Settings

MIRROR = Sequence((Segment(1.0), Segment(-1.0)))
FOLDED = Sequence((Segment(1.0), Segment(-1.0), Segment(1.0)))
FOLDED_PASSES = len(FOLDED.segments)

# The extrapolation (3 m₁ − m₃)/2 has its least error at this share, which is then twice that of the mean.
# Where no noise is found, folded shots count as plain ones and cost nothing.
_FOLDED_SHARE = 0.25
_WIDENING = 2.0
# A perfect mirror has no shot noise, so few shots show a loss that the folded circuits would miss.
_MIRROR_SHARE = 0.02

Planner = Callable[[Request, ProtocolOptions], Plan]


def plan_with_folds(planner: Planner, request: Request, options: ProtocolOptions) -> Plan:
    """Plan as usual, and give some of the shots to folded and mirror circuits if the black box allows."""
    plan = planner(request, options)
    if not all(map(request.reversible, plan.times.tolist())):
        return plan
    widening = _WIDENING if request.gate_error else 1.0
    if request.precision is not None and request.gate_error:
        plan = planner(replace(request, precision=request.precision / widening), options)
        if "precision" in plan.protocol:
            plan = replace(plan, protocol={**plan.protocol, "precision": request.precision})
    return replace(plan, settings=_folded(plan.settings), expected_error=widening * plan.expected_error)


def _folded(settings: Settings) -> Settings:
    thermal = settings.times > 0
    folded = (_FOLDED_SHARE * settings.shots).astype(np.int64) * thermal
    mirrored = np.ceil(_MIRROR_SHARE * settings.shots).astype(np.int64) * thermal
    coldest = settings[[int(settings.times.argmax())]]
    mirror = replace(coldest, bases=np.full_like(coldest.bases, 3), shots=mirrored.sum(keepdims=True))
    parts = [
        replace(settings, shots=settings.shots - folded - mirrored),
        replace(settings[thermal], shots=folded[thermal], sequences=FOLDED),
        replace(mirror, sequences=MIRROR),
    ]
    return Settings.concatenate(parts)
