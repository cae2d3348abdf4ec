"""Matrices that carry their derivatives along: d(AB) = dA B + A dB."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Jet:
    """A matrix, and its `slopes` by each parameter, which are None where all are 0."""

    value: Array
    slopes: Array | None = None

    def __matmul__(self, other: Jet) -> Jet:
        slopes = None if other.slopes is None else self.value @ other.slopes
        if self.slopes is not None:
            stacked = self.slopes.reshape(-1, len(self.value))
            left = (stacked @ other.value).reshape(self.slopes.shape)
            slopes = left if slopes is None else slopes + left
        return Jet(self.value @ other.value, slopes)


def powers(base: Jet, exponents: Iterable[int]) -> dict[int, Jet]:
    """Return positive powers by repeated squaring. A series of halvings costs only its largest."""
    known = {1: base}

    def power(exponent: int) -> Jet:
        if exponent not in known:
            half = power(exponent // 2)
            known[exponent] = half @ half @ base if exponent % 2 else half @ half
        return known[exponent]

    return {exponent: power(exponent) for exponent in exponents}
