"""What a predictor simulates: generators, the stages that mix them, and each circuit's schedule of stages.

An observable evolves as dO/dt = Σ_g w_g v_g G_g(O), with the generators G_g, their values v_g, and the
weights w_g of the stage that is running. The model's terms and dissipators are the first generators.
An effect may add more, and put stages of them into the schedules.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array

from ..experiment.process import Process
from ..experiment.sequence import Rotation, Sequence
from ..experiment.settings import Body
from ..model.model import Model
from ..model.paulis import Factors
from ..model.signal import Channel

Floats = NDArray[np.float64]

Stage = Mapping[int, float]
"""The weight of each generator that acts, by its index."""

COEFFS = "coeffs"
RATES = "rates"


@dataclass(frozen=True, eq=False)
class Generator:
    """G(O) = i[P, O] for the Pauli P with these `letters`, or else Σ L†OL − ½{L†L, O} over the `jumps` L.

    The first of `qubits` is a jump operator's least significant. A `channel` multiplies the generator, once
    modulation.py has written that into the stages.
    """

    qubits: tuple[int, ...]
    letters: tuple[int, ...] = ()
    jumps: tuple[NDArray[np.complex128], ...] = ()
    channel: Channel | None = None

    @staticmethod
    def rotation(factors: Factors, channel: Channel | None = None) -> Generator:
        qubits, letters = tuple(qubit for qubit, _ in factors), tuple(letter for _, letter in factors)
        return Generator(qubits, letters, channel=channel)


class Step(NamedTuple):
    """A stage, by its index, that runs for some time."""

    stage: int
    duration: float


class Flip(NamedTuple):
    """Perfect Pauli gates."""

    paulis: Factors


Operations = tuple[Step | Flip, ...]


class Schedule(NamedTuple):
    """One circuit, in the order of time: `first`, then `cycle` for `repeats` times, then `last`.

    Attributes:
        shifted: Whether the `shift_stage` runs for the time offset as well, just before `last`.
    """

    first: Operations = ()
    cycle: Operations = ()
    repeats: int = 0
    last: Operations = ()
    shifted: bool = False
    shift_stage: int = 0


class Tie(NamedTuple):
    """The values from `start` on get `matrix` times the parameters of the named block."""

    block: str
    start: int
    matrix: csr_array


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The physics of all circuits of an experiment, up to the numbers.

    A predictor takes those as one vector of values: one for each generator, each qubit's probability of
    being prepared in the opposite state, and the time offset.

    Attributes:
        ties: Where the generators' values come from. A generator with no tie is known, and has the value 1.
        preparation_block, offset_block: The blocks that give the other values, which without one are 0.
        scaled_from: Under signals, the first of the stages that are earlier ones with other weights.
    """

    model: Model
    process: Process
    generators: tuple[Generator, ...]
    ties: tuple[Tie, ...]
    stages: tuple[Stage, ...]
    schedule: Callable[[Body], Schedule]
    preparation_block: str | None = None
    offset_block: str | None = None
    scaled_from: int | None = None

    @staticmethod
    def of(model: Model, process: Process, sequences: Iterable[Sequence] = ()) -> Dynamics:
        """Return the model's own dynamics. Sequences with other gates than Paulis must be given here."""
        generators = list(map(Generator.rotation, model.factors, model.channels))
        generators += [Generator(d.qubits, jumps=(d.jump,)) for d in model.dissipators]
        stages = _model_stages(model, process)
        stage_of: dict[tuple[Rotation, ...], int] = {}
        known: dict[tuple[int, int], int] = {}
        for layer in _rotation_layers(sequences):
            stage_of[layer] = len(stages)
            for gate in layer:
                known.setdefault((gate.qubit, gate.axis), len(generators) + len(known))
            stages.append({known[gate.qubit, gate.axis]: gate.angle / 2 for gate in layer})
        generators += [Generator.rotation((factor,)) for factor in known]
        ties = (
            Tie(COEFFS, 0, model.parameters.matrix),
            Tie(RATES, model.num_terms, selection(np.arange(len(model.dissipators)))),
        )
        schedule = partial(_schedule, process, tuple(map(bool, stages)), stage_of)
        return Dynamics(model, process, tuple(generators), ties, tuple(stages), schedule)

    @property
    def preparation(self) -> slice:
        """Where the preparation errors lie among the values."""
        return slice(len(self.generators), len(self.generators) + self.model.num_qubits)

    @property
    def offset(self) -> int:
        """Where the time offset lies among the values."""
        return self.preparation.stop

    @property
    def num_values(self) -> int:
        return self.offset + 1

    @property
    def learned(self) -> NDArray[np.bool_]:
        """Which generators have a tie, and so need derivatives."""
        learned = np.zeros(len(self.generators), dtype=bool)
        for tie in self.ties:
            learned[tie.start : tie.start + tie.matrix.shape[0]] = True
        return learned

    @cached_property
    def weights(self) -> Floats:
        """The w_g, by stage and generator."""
        weights = np.zeros((len(self.stages), len(self.generators)))
        for row, stage in zip(weights, self.stages, strict=True):
            row[list(stage)] = list(stage.values())
        return weights

    def exposure(self, bodies: Iterable[Body]) -> Floats:
        """Return for each generator the longest that it acts in any of these circuits, times its weight."""
        times = (_stage_times(self.schedule(body)) for body in bodies)
        return np.asarray(
            np.max([list(own.values()) @ np.abs(self.weights[list(own)]) for own in times], axis=0)
        )

    def units(self, exposure: Floats) -> Floats:
        """Return for each value a change that moves a reading by about 1, given the generators' exposure.

        A value v that acts for a time t turns an observable by 2vt.
        """
        units = np.ones(self.num_values)
        np.divide(0.5, exposure, out=units[: len(exposure)], where=exposure > 0)
        return units

    def all_ties(self) -> Iterator[Tie]:
        """Yield the ties of all values, not only of the generators'."""
        yield from self.ties
        if self.preparation_block:
            yield Tie(self.preparation_block, self.preparation.start, eye_array(self.model.num_qubits))
        if self.offset_block:
            yield Tie(self.offset_block, self.offset, eye_array(1))

    def with_generators(
        self, block: str, generators: Iterable[Generator], matrix: csr_array | None = None
    ) -> tuple[Dynamics, range]:
        """Add generators whose values are a block, or `matrix` times it. Return their indices."""
        everything = (*self.generators, *generators)
        indices = range(len(self.generators), len(everything))
        tie = Tie(block, indices.start, selection(np.arange(len(indices))) if matrix is None else matrix)
        return replace(self, generators=everything, ties=(*self.ties, tie)), indices

    def with_stage(self, stage: Stage) -> tuple[Dynamics, int]:
        """Add a stage, and return its index."""
        return replace(self, stages=(*self.stages, stage)), len(self.stages)

    def rescheduled(self, change: Callable[[Body, Schedule], Schedule]) -> Dynamics:
        """Pass each circuit's schedule through `change`."""
        schedule = self.schedule
        return replace(self, schedule=lambda body: change(body, schedule(body)))


def selection(columns: NDArray[np.int64]) -> csr_array:
    """Return the matrix whose row i picks the entry `columns[i]`."""
    shape = len(columns), int(columns.max(initial=-1)) + 1
    return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), shape=shape)


def _stage_times(schedule: Schedule) -> dict[int, float]:
    """Return how long each stage runs in all."""
    times: dict[int, float] = defaultdict(float)
    for operations, count in ((schedule.first + schedule.last, 1), (schedule.cycle, schedule.repeats)):
        for step in operations:
            if isinstance(step, Step):
                times[step.stage] += count * abs(step.duration)
    return times


def by_term(model: Model, stages: Iterable[Mapping[str, float]]) -> list[dict[int, float]]:
    """Return the weights of labels as those of the model's terms, of which a label may have several."""
    terms = defaultdict(list)
    for term, label in enumerate(model.terms):
        terms[label].append(term)
    return [{term: weight for label, weight in stage.items() for term in terms[label]} for stage in stages]


def _model_stages(model: Model, process: Process) -> list[Stage]:
    """Return the process's stages, and then one of all generators that none of them lists."""
    listed = by_term(model, process.stages if process.stepped else ())
    stages: list[Stage] = [{term: weight for term, weight in stage.items() if weight} for stage in listed]
    used = {generator for stage in stages for generator in stage}
    everything = range(model.num_terms + len(model.dissipators))
    return [*stages, {generator: 1.0 for generator in everything if generator not in used}]


def gate_layers(gates: tuple[Rotation, ...]) -> list[tuple[Rotation, ...]]:
    """Part gates into layers, in each of which a qubit has at most one."""
    layers: dict[int, list[Rotation]] = {}
    depth: dict[int, int] = {}
    for gate in gates:
        depth[gate.qubit] = depth.get(gate.qubit, -1) + 1
        layers.setdefault(depth[gate.qubit], []).append(gate)
    return [tuple(layer) for layer in layers.values()]


def _rotation_layers(sequences: Iterable[Sequence]) -> list[tuple[Rotation, ...]]:
    """Return the distinct layers that are more than Pauli gates."""
    distinct = dict.fromkeys(sequences)
    layers = (layer for sequence in distinct for s in sequence.segments for layer in gate_layers(s.gates))
    return [layer for layer in dict.fromkeys(layers) if not all(gate.is_pauli for gate in layer)]


def _schedule(
    process: Process, acts: tuple[bool, ...], stage_of: Mapping[tuple[Rotation, ...], int], body: Body
) -> Schedule:
    """Turn a circuit's sequence into steps and flips. Stages that hold no generator are left out."""
    sequence = process.unfold(body.sequence, body.time) if body.time else body.sequence
    cycle: list[Step | Flip] = []
    for segment in sequence.segments:
        stage = segment.stage or 0
        if acts[stage] and (duration := sequence.duration(segment, body.time)):
            cycle.append(Step(stage, duration))
        for layer in gate_layers(segment.gates):
            if all(gate.is_pauli for gate in layer):
                cycle.append(Flip(tuple((gate.qubit, gate.axis) for gate in layer)))
            else:
                cycle.append(Step(stage_of[layer], 1.0))
    return Schedule(cycle=tuple(cycle), repeats=sequence.repeats) if cycle else Schedule()
