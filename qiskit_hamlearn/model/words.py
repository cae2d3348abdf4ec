"""Wording that reprs and messages share."""


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in '1 term' or '1,200 terms'."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
