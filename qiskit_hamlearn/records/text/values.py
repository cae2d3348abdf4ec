"""Values in memory, written as the cells of a text file."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .lines import clean
from .units import duration_text


def text_of(value: Any) -> str:
    """Return a value as a CSV file would hold it, with all its digits."""
    if isinstance(value, str):
        return clean(value)
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, (np.timedelta64, datetime.timedelta)):  # NumPy counts its own as integers
        return duration_text(value)
    if isinstance(value, (int, Integral, np.bool_)):
        return str(int(value))
    if isinstance(value, (float, Real, Decimal)):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    if isinstance(value, bytes):
        return clean(value.decode(errors="replace"))
    if hasattr(value, "get_counts"):  # a BitArray
        value = value.get_counts() if not getattr(value, "shape", ()) else "an array of several experiments"
    if isinstance(value, Mapping):
        keys = (hex(int(key)) if isinstance(key, Integral) else key for key in value)
        return (
            "{" + ", ".join(f"'{k}': {text_of(n)}" for k, n in zip(keys, value.values(), strict=True)) + "}"
        )
    if isinstance(value, np.ndarray):
        return text_of(list(value) if value.ndim else value[()])
    if isinstance(value, (list, tuple)):
        # Pairs within a list are the angles of `axes`.
        return " ".join(text_of(item).replace(" ", ":") for item in value)
    return clean(str(value))
