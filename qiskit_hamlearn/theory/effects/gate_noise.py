"""The noise of the gates that a black box is made of. See docs/how-it-works/effects.md."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...experiment.estimate import listing
from ...experiment.findings import Finding
from ...experiment.process import Process
from ...experiment.settings import Body, Settings
from ...model.model import Model
from ...model.paulis import LETTERS
from ...model.priors import DevicePriors
from ...predictors.dynamics import Dynamics
from ..gates.coherent import COHERENT, coherent, net_errors
from ..gates.incoherent import INCOHERENT, depolarising, incoherent
from ..gates.schedule import with_noise
from ..gates.sources import Sources, placed
from ..gates.timing import Timing
from ..layout import Block
from .base import ByBlock, Effect, Scene, Status, Sums

_ANGLES = "stray_angles"

# From this many shots on, the unlikely flaws stand out of the noise too. They double the time of a fit.
_DETAILED_SHOTS = 500_000
_SIGNIFICANT = 5  # standard errors, for one among many coherent errors


class GateNoise(Effect):
    """Its `detailed` form allows for the unlikely flaws too."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        process, priors, detailed = scene.process, scene.priors, self.detailed(scene)
        assert process.gates is not None
        self.gates = process.gates
        self.incoherent = incoherent(self.gates, priors, detailed=detailed or not any(self.gates.t1))
        self.coherent = Sources(COHERENT)
        # A layer's coherent error is a term. Where we compiled the layer, one that its model lacks is named
        # as missing. Gates that are only the user's account of a recording may have any others.
        if not process.in_layers:
            self.coherent = coherent(self.gates, priors, detailed=detailed)
        elif process.recorded:
            terms = set(scene.model.factors)
            self.coherent = coherent(self.gates, priors, detailed=True).only(lambda pauli: pauli not in terms)

    @staticmethod
    def detailed(scene: Scene) -> bool:
        return scene.process.recorded or bool(scene.settings.shots.sum() >= _DETAILED_SHOTS)

    @staticmethod
    def status(scene: Scene) -> Status:
        return "on" if has_gate_noise(scene.model, scene.process) else "off"

    def blocks(self) -> Sequence[Block]:
        steps = max(_steps(self.scene.process, body) for body in self.scene.settings.bodies()[0])
        most_gates = steps * max(Timing.of(self.gates, self.scene.priors).counts.values(), default=1.0)
        return [self.incoherent.block(most_gates), self.coherent.block(most_gates)]

    def dress(self, dynamics: Dynamics) -> Dynamics:
        return with_noise(dynamics, self.gates, [self.incoherent, self.coherent])

    def sums(self, values: ByBlock) -> Mapping[str, Sums]:
        return {_ANGLES: {COHERENT: net_errors(self.coherent, self.gates)[1]}}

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
            "stray_names": np.array(self._error_names(), dtype=str),
            "stray_angles": values[_ANGLES],
            "stray_angle_stds": stds[_ANGLES],
        }

    def bias(self) -> float:
        return unmodelled_bias(self.scene.process, self.scene.settings, self.scene.priors)

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        names, angles, angle_stds = self._error_names(), values[_ANGLES], stds[_ANGLES]
        found = [k for k in np.argsort(-np.abs(angles)) if abs(angles[k]) > _SIGNIFICANT * angle_stds[k]]
        if found and self.scene.process.in_layers:
            named = listing((f"{1e3 * angles[k]:+.0f} mrad ({names[k]})" for k in found), most=6)
            paulis = net_errors(self.coherent, self.gates)[0]
            yield Finding(
                "coherent_errors",
                f"The layer has coherent errors that the model lacks. The fit allows for them: {named}.",
                (qubit for k in found for qubit, _ in paulis[k]),
            )

    def _error_names(self) -> list[str]:
        """Name the Paulis with the device's numbers."""
        number = self.gates.layout or range(self.scene.model.num_qubits)
        paulis, _ = net_errors(self.coherent, self.gates)
        return [" ".join(f"{LETTERS[letter]}{number[qubit]}" for qubit, letter in pauli) for pauli in paulis]


class DetailedGateNoise(GateNoise):
    """Any coherent error on a pair, where the shots were thought too few to show the unlikely ones."""

    replaces = GateNoise

    @staticmethod
    def detailed(scene: Scene) -> bool:
        return True

    @staticmethod
    def status(scene: Scene) -> Status:
        plain = GateNoise.status(scene) == "on" and not GateNoise.detailed(scene)
        return "candidate" if plain and not (scene.process.in_layers or scene.under_control) else "off"

    def findings(self, values: ByBlock, stds: ByBlock) -> Iterator[Finding]:
        yield Finding(
            "gate_flaws_added",
            "The usual errors of the gates do not explain the data, so the fit has allowed for any coherent "
            "error on each pair. The angles are in `data.stray_angles`.",
        )


class RoughGateNoise(GateNoise):
    """Depolarising noise, and the coherent errors that pass for terms. It ranks plans quickly."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.incoherent = depolarising(self.gates, scene.priors)
        self.coherent = self.coherent.only(set(scene.model.factors).__contains__)


class SearchedGateNoise(GateNoise):
    """The noise of a layer whose terms are unknown. Its coherent errors are the search's to find."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self.coherent = Sources(COHERENT)


def has_gate_noise(model: Model, process: Process) -> bool:
    """Tell whether the gates' noise is an effect. A layer's model with dissipators describes it itself."""
    return process.gates is not None and not (process.in_layers and model.dissipators)


def unmodelled_bias(process: Process, settings: Settings, priors: DevicePriors) -> float:
    """Return the error that a real device's further flaws leave in θ. They add up as √steps.

    They are those of the pulses that prepare and measure, and the ZZ with a third qubit during a gate.
    """
    gates = process.gates
    if gates is None or process.in_layers or not gates.pairs or not (process.recorded or any(gates.t1)):
        return 0.0
    longest = max(settings.bodies()[0], key=lambda body: body.time)
    return priors.unmodelled_angle * float(np.sqrt(_steps(process, longest))) / longest.time


def _steps(process: Process, body: Body) -> float:
    """Return about how many steps a circuit holds."""
    slices = body.sequence.repeats * sum(bool(segment.share) for segment in body.sequence.segments)
    if not (slices and body.time):
        return 0.0
    return slices * (body.sequence.steps or process.gate_steps(body.time / slices))
