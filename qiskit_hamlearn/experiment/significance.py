"""The significance levels of the tests that judge a result."""

from __future__ import annotations

from dataclasses import dataclass

from scipy.special import ndtri


@dataclass(frozen=True)
class Significance:
    """How often each kind of test may fire on a healthy run, over all the qubits or terms that it covers.

    Attributes:
        misfit: A test of χ², or of noise in reference circuits.
        term: The test of a missing term or of a tie, and that of one qubit's misfit on a chip.
        drift: The test of coefficients that change during the evolution.
        effect: The test of an effect that the fit may add, and that of runs which disagree.
        gross: The test of a fault so large that a strict level loses no power.
        nuisance: The test of a parameter that costs little if it is added in vain, such as a time offset.
        discovery: The search for a model's unknown terms, where a strict level would hide weak ones.
        screen: A cheap test that only decides whether a costly one is made.
    """

    misfit: float = 0.004
    term: float = 0.002
    drift: float = 0.004
    effect: float = 0.001
    gross: float = 1e-4
    nuisance: float = 0.01
    discovery: float = 0.03
    screen: float = 0.05


ALPHA = Significance()


def critical_score(alpha: float, count: int = 1) -> float:
    """Return the size that the largest of `count` standard normal scores passes with the chance `alpha`.

    Example:
        >>> round(critical_score(0.05), 2)
        1.96
    """
    return float(-ndtri(alpha / (2 * max(count, 1))))
