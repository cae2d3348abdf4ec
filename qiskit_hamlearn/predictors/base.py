"""What the fit asks of a theory: expectations, and their derivatives."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..experiment.settings import Settings
from .dynamics import Dynamics

_NEGLIGIBLE_SECONDS = 0.01  # estimating the other predictors would take longer than they could save


@dataclass(frozen=True, eq=False)
class Rows:
    """The expectations that are wanted, sorted by support.

    Row i is the product of the bases of setting `setting[i]` on the qubits `supports[support[i]]`.
    """

    settings: Settings
    supports: tuple[tuple[int, ...], ...]
    support: NDArray[np.int64]
    setting: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.support)


@dataclass(frozen=True, eq=False)
class Prediction:
    """Expectations before readout errors, one for each row.

    Attributes:
        jacobian: Rows by values, or None where it was not asked for. It may be coarser than
            the means: that costs efficiency, and gives no bias.
        saturated: Whether a size limit kept the truncation from reaching the tolerance. The means are
            NaN if it left no usable prediction.
    """

    means: NDArray[np.float64]
    jacobian: csr_array | None
    saturated: bool = False


@dataclass(frozen=True)
class Effort:
    """How hard a predictor that truncates should try.

    Attributes:
        max_strings: The size at which a light cone counts as saturated.
        derivative_threshold: The amplitude under which derivatives are truncated at first. Their relative
            error is about seven times this, and its square adds to the variance of a fit.
    """

    max_strings: int = 1 << 18
    derivative_threshold: float = 0.02


FULL_EFFORT = Effort()


class Predictor(Protocol):
    """Expectations under one `Dynamics`, as a function of its values.

    Attributes:
        derivative_threshold: The fit lowers it for finer derivatives. It is 0 where that changes nothing.
    """

    derivative_threshold: float

    def __init__(self, dynamics: Dynamics, effort: Effort = FULL_EFFORT) -> None: ...

    @staticmethod
    def seconds(dynamics: Dynamics, settings: Settings, values: NDArray[np.float64]) -> float:
        """Estimate one prediction with derivatives on one core. It is infinite if this predictor cannot."""
        ...

    def predict(
        self,
        values: NDArray[np.float64],
        rows: Rows,
        *,
        tolerance: float,
        jacobian: bool = True,
        executor: Executor | None = None,
    ) -> Prediction:
        """Predict the rows, with a truncation error of roughly `tolerance` or less in each."""
        ...


def cheapest_among(
    kinds: Iterable[type[Predictor]], dynamics: Dynamics, settings: Settings, values: NDArray[np.float64]
) -> tuple[type[Predictor], float]:
    """Return the kind of predictor that expects the least time, and that time in seconds."""
    costs = {}
    for kind in kinds:
        costs[kind] = kind.seconds(dynamics, settings, values)
        if costs[kind] < _NEGLIGIBLE_SECONDS:
            break
    return min(costs.items(), key=lambda item: item[1])
