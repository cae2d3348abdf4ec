"""What the fit asks of a theory: expectations, and their derivatives."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from ..experiment.settings import Settings
from ..threads import cores
from .dynamics import Dynamics

Work = TypeVar("Work")
Done = TypeVar("Done")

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

    def paulis(self) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
        """Return the qubits and the letters of each row. Letters of 0 fill up the shorter ones."""
        weights = np.array([len(support) for support in self.supports])
        inside = np.arange(weights.max()) < weights[:, None]
        qubits = np.zeros(inside.shape, dtype=np.int64)
        qubits[inside] = np.concatenate(self.supports)
        qubits = qubits[self.support]
        return qubits, self.settings.bases[self.setting[:, None], qubits] * inside[self.support]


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


def mapped(run: Callable[[Work], Done], tasks: Sequence[Work], executor: Executor | None) -> list[Done]:
    """Run some tasks, by default on this machine's cores."""
    if executor is not None:
        return list(executor.map(run, tasks))
    if len(tasks) == 1:
        return [run(tasks[0])]
    pool = ThreadPoolExecutor(min(cores(), len(tasks)))
    try:
        # A thread that has to compile a kernel says so to this one's listener.
        futures = [pool.submit(copy_context().run, run, task) for task in tasks]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def joined(parts: Sequence[Prediction], position: NDArray[np.int64]) -> Prediction:
    """Return one prediction, whose row i is at `position[i]` of the parts, end to end."""
    if any(part.saturated for part in parts):
        return Prediction(np.full(len(position), np.nan), None, saturated=True)
    means = np.concatenate([part.means for part in parts])[position]
    if parts[0].jacobian is None:
        return Prediction(means, None)
    stacked = vstack([part.jacobian for part in parts], format="csr") if parts[1:] else parts[0].jacobian
    return Prediction(means, csr_array(stacked)[position])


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
