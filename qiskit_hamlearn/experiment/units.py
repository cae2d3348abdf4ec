"""Units of time."""

import re
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

EXPONENTS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12, "fs": -15}
"""Each unit as a power of ten of the second."""

_PREFIXES = {
    "milli": "m",
    "micro": "u",
    "μ": "u",
    "µ": "u",
    "mu": "u",
    "nano": "n",
    "pico": "p",
    "femto": "f",
}
_SPELLING = re.compile(rf"({'|'.join(_PREFIXES)}|[munpf]|) ?(?:s|secs?|seconds?)\.?")


def unit_named(text: str) -> str | None:
    """Return the key of `EXPONENTS` for a spelling such as 'µs' or 'nanoseconds', if it is one."""
    match = _SPELLING.fullmatch(text.strip().lower())
    return match and _PREFIXES.get(match[1], match[1]) + "s"


def check_unit(time_unit: object) -> str:
    """Return the key of `EXPONENTS` for a user's choice of unit."""
    if not isinstance(time_unit, str) or not (unit := unit_named(time_unit)):
        raise ValueError(f"The unit of time must be one of {', '.join(EXPONENTS)}. Got {time_unit!r}.")
    return unit


def converted(time: float, old: str, new: str) -> float:
    """Return a time in another unit. The decimal point moves, so that 300 ns is the same number as 0.3 us."""
    return float(Decimal(repr(float(time))).scaleb(EXPONENTS[old] - EXPONENTS[new]))


def all_converted(times: NDArray[np.float64], old: str, new: str) -> NDArray[np.float64]:
    """Return an array of times in another unit."""
    distinct, index = np.unique(times, return_inverse=True)
    return np.array([converted(time, old, new) for time in distinct])[index]
