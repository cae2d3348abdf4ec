"""The learner's input, checked once at the door."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.primitives import PrimitiveResult

from ..evolutions.base import Evolution
from ..evolutions.custom import as_evolution
from ..methods import Method
from ..model.model import Model
from ..model.numbers import plain_arguments
from ..records.formats.archive import MAX_BYTES
from ..records.record import Record
from .result import LearningResult

DEFAULT_SHOTS = 100_000
MAX_SHOTS = 100_000_000
_MAX_PLANNED_SHOTS = 10**18
_MAX_OUTCOME_BYTES = int(0.9 * MAX_BYTES)  # The rest of a record's file is for its settings.


@dataclass(frozen=True)
class Budget:
    """What may be spent on one PUB, or what must be reached. One of `shots` and `precision` is set."""

    shots: int | None
    precision: float | None
    failure_probability: float


@plain_arguments
def coerce_budget(shots: Any, precision: Any, failure_probability: Any, method: Method) -> Budget:
    """Check the keywords of `plan` and `run`."""
    if shots is not None and precision is not None:
        raise ValueError(
            f"Got both shots={shots!r} and precision={precision!r}. Each fixes the other: give one."
        )
    if not 0 < _number(failure_probability, "failure_probability") < 1:
        raise ValueError(f"failure_probability must lie between 0 and 1. Got {failure_probability!r}.")
    if precision is not None:
        if not 0 < _number(precision, "precision") < math.inf:
            raise ValueError(f"precision must be positive and finite. Got {precision!r}.")
        return Budget(None, float(precision), float(failure_probability))
    if shots is None and method.needs_precision:
        raise ValueError(f"method={method.name!r} derives its shots from a precision. Give precision=.")
    count = DEFAULT_SHOTS if shots is None else coerce_shots(shots, "shots")
    return Budget(count, None, float(failure_probability))


@plain_arguments
def coerce_shots(value: Any, name: str) -> int:
    """Accept a positive whole number, also when it is written as 1e6."""
    if not 1 <= _number(value, name) <= _MAX_PLANNED_SHOTS or value != int(value):
        raise ValueError(f"{name} must be a whole number from 1 to 10¹⁸. Got {value!r}.")
    return int(value)


def coerce_control(control: Any, method: Method) -> bool:
    """Accept True or False, and True only for a method that can use it."""
    if not isinstance(control, (bool, np.bool_)):
        raise TypeError(f"control must be True or False. Got {control!r}.")
    if control and not method.takes_control:
        raise ValueError(
            f"method={method.name!r} cannot use gates between slices of the evolution. control=True needs "
            "method='fit'."
        )
    return bool(control)


def coerce_adaptive(adaptive: Any, method: Method) -> bool:
    """Accept True or False, and True only for a method that has a posterior to plan from."""
    if not isinstance(adaptive, (bool, np.bool_)):
        raise TypeError(f"adaptive must be True or False. Got {adaptive!r}.")
    if adaptive and not method.merges:
        raise ValueError(f"method={method.name!r} cannot learn in rounds. adaptive=True needs method='fit'.")
    return bool(adaptive)


def coerce_previous(previous: Any, count: int, method: Method) -> list[Record | None]:
    """Return the earlier record of each PUB, or None. A single PUB's needs no list around it."""
    if previous is None:
        return [None] * count
    if not method.merges:
        raise ValueError(f"method={method.name!r} cannot add to earlier shots. previous= needs method='fit'.")
    listed = list(previous) if isinstance(previous, (list, tuple, PrimitiveResult)) else [previous]
    if len(listed) != count:
        raise ValueError(
            f"previous= takes one earlier result for each PUB, or None. Got {len(listed)} "
            f"for {count}. Several runs of one PUB are first merged by analyze([first, second])."
        )
    return list(map(_earlier_record, listed))


def _earlier_record(source: Any) -> Record | None:
    if isinstance(source, LearningResult):
        return source.record
    if isinstance(source, (str, os.PathLike)):
        return Record.load(Path(source).expanduser())
    if source is not None and not isinstance(source, Record):
        raise TypeError(
            f"previous= takes a result, a record or the path of one. Got {type(source).__name__}."
        )
    return source


@plain_arguments
def coerce_max_time(max_time: Any) -> float | None:
    """Accept a positive time. None and infinity are no limit."""
    if max_time is not None and not _number(max_time, "max_time") > 0:
        raise ValueError(f"max_time must be positive, or None. Got {max_time!r}.")
    return None if max_time is None or math.isinf(max_time) else float(max_time)


@plain_arguments
def coerce_seed(seed: Any) -> int | None:
    """Return a seed as a whole number, or None."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(1 << 63))
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, Integral)):
        raise TypeError(f"seed must be a whole number, a NumPy Generator or None. Got {seed!r}.")
    if seed is not None and int(seed) < 0:
        raise ValueError(f"seed must not be negative. Got {seed}.")
    return None if seed is None else int(seed)


def coerce_pubs(pubs: Any) -> list[tuple[Evolution, Model]]:
    """Check the first argument of `run`."""
    listed = list(pubs) if isinstance(pubs, Iterable) and not isinstance(pubs, str) else None
    if listed is None or any(isinstance(item, Model) for item in listed):
        raise ValueError("run() takes a list of PUBs, even for one. Write run([(evolution, model)]).")
    if not listed:
        raise ValueError("run() got no PUB. Write run([(evolution, model)]).")
    return [coerce_pub(pub) for pub in listed]


def coerce_pub(pub: Any) -> tuple[Evolution, Model]:
    """Check one PUB."""
    if not isinstance(pub, (tuple, list)) or len(pub) != 2 or isinstance(pub[0], (tuple, list)):
        raise TypeError(
            "A PUB is a pair (evolution, model): plan((evolution, model)) or run([(evolution, model)])."
        )
    box, model = pub
    if isinstance(box, Model):
        raise TypeError("A PUB is (evolution, model), in that order. Got the model first.")
    if not isinstance(model, Model):
        raise TypeError(
            f"A PUB's second item is a Model, such as Model(['ZZ'], bound=1). Got {type(model).__name__}."
        )
    return as_evolution(box), model


def check_shot_limit(shots: int, limit: int, method: Method, num_qubits: int) -> None:
    """Refuse a run that is larger than the user allows, or than a record can be."""
    if shots > limit:
        cheaper = " or ".join(f"method={name!r}" for name in method.cheaper)
        raise ValueError(
            f"The plan takes {shots:,} shots, above the limit of {limit:,}. "
            + (f"The same error takes far fewer with {cheaper}. " if cheaper else "")
            + "Ask for fewer shots or a coarser precision, or raise the limit with max_shots."
        )
    if shots > (most := _MAX_OUTCOME_BYTES // ((num_qubits + 7) // 8)):
        raise ValueError(
            f"The plan takes {shots:,} shots, but a record holds at most {most:,} shots of {num_qubits:,} "
            f"qubit{'s' * (num_qubits > 1)}, which fill {_MAX_OUTCOME_BYTES / 2**30:.1f} GiB. "
            "Take fewer shots."
        )


def _number(value: Any, name: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number. Got {value!r}.")
    return value
