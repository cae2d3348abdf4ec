"""Numbers of any type, such as `Decimal`, `Fraction` and NumPy's, made into Python's own at the door."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_LARGEST_WHOLE = 2**53


def plain(value: Any) -> Any:
    """Return a number as an int or a float, also within lists, tuples, dicts and arrays of objects.

    An exact number that is whole becomes an int, so that it can be a count. Anything else is returned as it
    is, for the caller's own check.

    Example:
        >>> plain({"ZZ": Decimal("0.5"), "IX": Fraction(4, 2)})
        {'ZZ': 0.5, 'IX': 2}
    """
    if isinstance(value, (Decimal, Fraction)):
        number = math.nan if isinstance(value, Decimal) and value.is_nan() else float(value)
        return int(value) if abs(number) < _LARGEST_WHOLE and value == int(value) else number
    if isinstance(value, np.timedelta64):  # NumPy counts it as an integer, which would drop its unit.
        raise TypeError(f"Got the duration {value}. Give a number, in the model's unit of time.")
    if value is np.ma.masked:
        return math.nan
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, (np.number, np.bool_)) or (isinstance(value, np.ndarray) and not value.ndim):
        return plain(value[()]) if isinstance(value, np.ndarray) else value.item()
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if type(value) is dict:
        return {key: plain(item) for key, item in value.items()}
    if getattr(value, "dtype", None) == np.dtype(object) and hasattr(value, "tolist"):
        return plain(value.tolist())
    return value


def plain_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Let a public function take numbers of any type, by passing its arguments through `plain`."""

    @wraps(function)
    def coerced(*args: P.args, **kwargs: P.kwargs) -> T:
        return function(*plain(args), **plain(kwargs))

    return coerced
