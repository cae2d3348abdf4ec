"""Units as files spell them: in a heading, in a row or a column of their own, or after a number."""

from __future__ import annotations

import datetime
import re
from decimal import Decimal

import numpy as np

from ...experiment.units import EXPONENTS, unit_named

SPELLED = (
    r"(?:[fpnuμm]|milli|micro|nano|pico|femto)?(?:s|secs?|seconds?)|dt|%|percent|pct|deg(?:rees?)?|"
    r"[kmg]?rad(?:ians?)?(?:[ _/](?:per[ _])?[nuμm]?s)?|(?:[kmgt]|kilo|mega|giga)?(?:hz|hertz)|[muμk]?ev|"
    r"[nuμm]?m|microns?"
)
"""The units that are known for such without brackets, as in ``t_ns``, in lower case."""

_PLACEHOLDER = re.compile(
    r"[-—―_.?/*]*|1|n[/.]?a\.?|nan|none|null|no units?|units?|unitless|dimensionless|"
    r"text|label|str(?:ing)?|int(?:eger|32|64)?|float(?:32|64)?|double|real|number"
)
_SYNONYMS = {
    "%": "percent|per cent|pct",
    "deg": "°|degrees?",
    "rad": "radians?",
    "um": "microns?|micromet(?:er|re)s?",
}
# Hours, minutes and seconds, as pandas and Python print a duration, and as ISO 8601 writes it.
_CLOCKS = (
    re.compile(r"(?:([0-9]{1,9}) days?,? )?([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]{1,18})?)"),
    re.compile(r"P(?:([0-9]{1,9})D)?T(?:([0-9]{1,9})H)?(?:([0-9]{1,9})M)?([0-9]{1,9}(?:\.[0-9]{1,18})?)S"),
)
_SECONDS: dict[str, int | Decimal] = {
    "W": 604_800,
    "D": 86_400,
    "h": 3600,
    "m": 60,
    "s": 1,
    "as": Decimal("1e-18"),
}


def plain_unit(text: str) -> str:
    """Return one spelling for each unit, and '' for what only fills the place of one, such as a dash."""
    text = text.strip("()[] ").lower().replace("μ", "u")
    if _PLACEHOLDER.fullmatch(text):
        return ""
    synonyms = (unit for unit, pattern in _SYNONYMS.items() if re.fullmatch(pattern, text))
    return unit_named(text) or next(synonyms, text)


def is_unit(text: str) -> bool:
    """Tell a unit from a remark that stands in its place, as in ``mean (raw)``."""
    return bool(re.fullmatch(f"{SPELLED}|pi|π|1/[num]?s", plain_unit(text)))


def duration_text(value: np.timedelta64 | datetime.timedelta) -> str:
    """Return a duration as a number and a unit: NumPy's own unit where we know it, and else seconds."""
    if isinstance(value, datetime.timedelta):
        nanoseconds = 1000 * value.microseconds + getattr(value, "nanoseconds", 0)  # pandas has them
        return seconds_text(value.days * _SECONDS["D"] + value.seconds + Decimal(nanoseconds).scaleb(-9))
    if np.isnat(value):
        return ""
    unit, step = np.datetime_data(value.dtype)
    number = step * int(value.astype(np.int64))
    if unit in EXPONENTS:
        return f"{number} {unit}"
    return seconds_text(number * _SECONDS[unit]) if unit in _SECONDS else str(value)


def seconds_text(seconds: Decimal | float) -> str:
    """Return a cell for a time in seconds. With an exponent, no digit can pass for a group of thousands."""
    return f"{float(seconds):.14e} s"


def clock_seconds(cell: str) -> Decimal | None:
    """Return the seconds of a cell such as '0 days 00:00:00.000001200', if it is one."""
    for match in filter(None, (clock.fullmatch(cell) for clock in _CLOCKS)):
        parts = zip(match.groups(), "Dhms", strict=True)
        return sum((Decimal(number or 0) * _SECONDS[unit] for number, unit in parts), Decimal(0))
    return None
