"""Frequency noise that is constant within a shot, and symmetric about 0.

Where all terms commute with Z, a shift ω of a qubit's frequency turns its X and Y by the angle ωs. Here s
is the net time, which an echo makes 0. So each string with X or Y on that qubit is multiplied by ⟨cos ωs⟩.

A qubit's parameter is the variance of the angle at the longest time T, ⟨ω²⟩T². Unlike the noise's size,
it moves the prediction at 0 too, so a descent can start there.
"""

from abc import ABC, abstractmethod
from collections import abc
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array

from ...experiment.findings import Finding
from ...experiment.sequence import Sequence
from ...experiment.settings import Settings
from ..layout import Block, Floats
from ..readings import Readings
from .base import ByBlock, Distortion, Effect, Scene, Status, added_effect

_PRIOR_WIDTH = 1e7  # radians²: too wide to matter


class _Exposed(NamedTuple):
    """Each row and qubit that has X or Y and a net time, and that time over the longest."""

    rows: NDArray[np.int64]
    qubits: NDArray[np.int64]
    times: Floats


def net_times(settings: Settings) -> Floats:
    """Return the net time s by setting and qubit."""
    shares = {own: _net_shares(own, settings.num_qubits) for own in set(settings.sequences)}
    return settings.times[:, None] * np.array([shares[sequence] for sequence in settings.sequences])


def _net_shares(sequence: Sequence, num_qubits: int) -> Floats:
    """Sum the segments' shares, with a sign that each X or Y gate on the qubit reverses."""
    net, signs = np.zeros(num_qubits), np.ones(num_qubits)
    for segment in sequence.segments * sequence.repeats:
        net += signs * segment.share / sequence.repeats
        for gate in segment.gates:
            signs[gate.qubit] *= 1 if gate.axis == 3 else -1
    return net


class Quasistatic(Effect, ABC):
    """Noise with one parameter for each qubit.

    Attributes:
        name: Of the block, and of the rms frequency √⟨ω²⟩/2π in `result.data`.
        description: For the finding that it was added, with `{}` for those frequencies.
    """

    name: ClassVar[str]
    description: ClassVar[str]

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._exposed: WeakKeyDictionary[Readings, _Exposed] = WeakKeyDictionary()

    @staticmethod
    def status(scene: Scene) -> Status:
        if scene.idles_with_echoes:
            return "on"
        return "candidate" if scene.has_ramsey_curves else "off"

    @staticmethod
    @abstractmethod
    def envelope(variance: Floats) -> tuple[Floats, Floats]:
        """Return ⟨cos φ⟩ for an angle with this variance, and its derivative by the variance."""

    @abstractmethod
    def typical(self) -> float:
        """Return the parameter that a plan for a device expects."""

    def blocks(self) -> abc.Sequence[Block]:
        return [
            Block(self.name, self.scene.model.num_qubits, _PRIOR_WIDTH, lower=0.0, typical=self.typical())
        ]

    def distort(self, readings: Readings, means: Floats, values: ByBlock) -> Distortion:
        if readings not in self._exposed:
            self._exposed[readings] = self._find_exposed(readings)
        rows, qubits, times = self._exposed[readings]
        factors, slopes = self.envelope(values[self.name][qubits] * times**2)
        gains = np.ones(len(means))
        np.multiply.at(gains, rows, factors)
        others = np.divide(gains[rows], factors, out=np.zeros(len(rows)), where=factors != 0)
        shape = len(means), len(values[self.name])
        by_block = csr_array((means[rows] * others * slopes * times**2, (rows, qubits)), shape=shape)
        return Distortion(gains * means, csr_array(diags_array(gains)), {self.name: by_block})

    def _find_exposed(self, readings: Readings) -> _Exposed:
        settings = readings.rows.settings
        rows, qubits = readings.qubits_of_supports[readings.rows.support].nonzero()
        cells = readings.rows.setting[rows], qubits
        times = net_times(settings)[cells] / self.scene.max_time
        exposed = (settings.bases[cells] != 3) & (times != 0)
        return _Exposed(rows[exposed].astype(np.int32), qubits[exposed].astype(np.int32), times[exposed])

    def report(self, values: ByBlock, stds: ByBlock) -> abc.Mapping[str, Any]:
        """Give frequencies. The root is steep near 0, so an error is carried over as an interval."""
        variance, error = values[self.name], stds[self.name]
        cycle = 2 * np.pi * self.scene.max_time
        rise = np.sqrt(variance + error) - np.sqrt(variance)
        fall = np.sqrt(variance) - np.sqrt((variance - error).clip(0))
        errors = np.where(error < _PRIOR_WIDTH / 2, np.maximum(rise, fall), np.inf)
        return {self.name: np.sqrt(variance) / cycle, f"{self.name}_stds": errors / cycle}

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        if self.status(self.scene) == "candidate":
            sizes, errors = self.report(values, stds).values()
            yield added_effect(self.scene, f"{self.name}_added", self.description, sizes, errors, "cycles")
