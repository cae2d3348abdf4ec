"""The noise of the gates that a black box is made of. docs/gate-noise.md states it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...experiment.estimate import listing
from ...experiment.process import Process
from ...experiment.settings import Run, Settings
from ...model.model import Model
from ...model.paulis import LETTERS
from ...predictors.dynamics import Dynamics
from ..gates.coherent import COHERENT, coherent, net_strays
from ..gates.incoherent import INCOHERENT, depolarising, incoherent
from ..gates.schedule import with_noise
from ..gates.sources import Sources, placed
from ..gates.timing import Timing
from ..layout import Block
from .base import ByBlock, Effect, Scene

_STRAYS = "stray_angles"

# From this many shots on, the unlikely flaws stand out of the noise too. They double the time of a fit.
_DETAILED_SHOTS = 500_000
# What the flaws beyond the model add to θ·t in one step: those of the pulses that prepare and measure, and
# the ZZ with a third qubit during a gate.
_UNMODELLED = 0.001
_SIGNIFICANT = 5  # standard errors, for one among many strays


class GateNoise(Effect):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        process = scene.process
        assert process.gates is not None
        self.gates = process.gates
        detailed = process.foreign or scene.settings.shots.sum() >= _DETAILED_SHOTS
        self.incoherent = incoherent(self.gates, detailed=detailed or not any(self.gates.t1))
        self.coherent = Sources(COHERENT)
        # A layer's stray is a term. A run of our own names it as missing, and a table's fit takes it in.
        if not process.in_layers:
            self.coherent = coherent(self.gates, detailed=detailed)
        elif process.foreign:
            terms = set(scene.model.factors)
            self.coherent = coherent(self.gates, detailed=True).only(lambda pauli: pauli not in terms)

    @staticmethod
    def applies(model: Model, process: Process) -> bool:
        # A layer's model that has dissipators is itself a model of the gates' noise.
        return process.gates is not None and not (process.in_layers and model.dissipators)

    def blocks(self) -> Sequence[Block]:
        steps = max(_steps(self.scene.process, run) for run in self.scene.settings.runs()[0])
        most_gates = steps * max(Timing.of(self.gates).counts.values(), default=1.0)
        return [self.incoherent.block(most_gates), self.coherent.block(most_gates)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        return with_noise(dynamics, self.gates, [self.incoherent, self.coherent])

    def sums(self) -> Mapping[str, tuple[str, csr_array]]:
        return {_STRAYS: (COHERENT, net_strays(self.coherent, self.gates)[1])}

    def report(self, values: ByBlock, stds: ByBlock) -> Mapping[str, Any]:
        pairs = self.gates.pairs
        place = {key: index for index, key in enumerate(self.incoherent.priors)}
        places = [place[pair] for pair in pairs]
        stated = {gate.support: gate.error for _, gate in placed(self.gates)}
        return {
            "gate_pairs": np.array(pairs, dtype=int).reshape(-1, 2),
            "gate_errors": values[INCOHERENT][places],
            "gate_error_stds": stds[INCOHERENT][places],
            "calibrated_gate_errors": np.array([stated[pair] for pair in pairs], dtype=float),
            "stray_names": np.array(self._stray_names(), dtype=str),
            "stray_angles": values[_STRAYS],
            "stray_angle_stds": stds[_STRAYS],
        }

    def bias(self) -> float:
        return unmodelled_bias(self.scene.process, self.scene.settings)

    def warnings(self, values: ByBlock, stds: ByBlock) -> Iterator[str]:
        names, angles, angle_stds = self._stray_names(), values[_STRAYS], stds[_STRAYS]
        found = [k for k in np.argsort(-np.abs(angles)) if abs(angles[k]) > _SIGNIFICANT * angle_stds[k]]
        if found and self.scene.process.in_layers:
            named = listing((f"{1e3 * angles[k]:+.0f} mrad ({names[k]})" for k in found), most=6)
            yield f"The layer has stray rotations that the model lacks, and the fit allows for: {named}."

    def _stray_names(self) -> list[str]:
        """Name the Paulis with the device's numbers."""
        number = self.gates.layout or range(self.scene.model.num_qubits)
        paulis, _ = net_strays(self.coherent, self.gates)
        return [" ".join(f"{LETTERS[letter]}{number[qubit]}" for qubit, letter in pauli) for pauli in paulis]


class RoughGateNoise(GateNoise):
    """Depolarising noise, and the strays that pass for terms. It ranks plans in a fraction of the time."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.incoherent = depolarising(self.gates)
        self.coherent = self.coherent.only(set(scene.model.factors).__contains__)


def unmodelled_bias(process: Process, settings: Settings) -> float:
    """Return the error that a real device's further flaws leave in θ. They add up as √steps."""
    gates = process.gates
    if gates is None or process.in_layers or not gates.pairs or not (process.foreign or any(gates.t1)):
        return 0.0
    longest = max(settings.runs()[0], key=lambda run: run.time)
    return _UNMODELLED * float(np.sqrt(_steps(process, longest))) / longest.time


def _steps(process: Process, run: Run) -> float:
    """Return about how many steps a circuit holds."""
    slices = run.sequence.repeats * sum(bool(segment.share) for segment in run.sequence.segments)
    if not (slices and run.time):
        return 0.0
    return slices * (run.sequence.steps or process.gate_steps(run.time / slices))
