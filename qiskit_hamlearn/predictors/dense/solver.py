"""One table of circuits in its smallest representation, solved in the cheapest way at the given values."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..dynamics import Dynamics, Floats, Schedule
from ..table import Circuits, PauliTable
from .adjoint import adjoint
from .costs import Costs, Stages
from .directions import Directions
from .flow import FIRST_DIRECTION_LANE, Flow, System, sources_of
from .forward import Start, forward
from .paths import Path
from .representations import Density, PauliDensity, Reader, Representation, SectorDensity, StateVector
from .sectors import movers, sector
from .spectral import Part, Spectral, is_constant, parts_of
from .split import Parts, SplitCosts, SplitFlow, can_split

MAX_STRINGS = 1 << 14  # of a state vector
MAX_DENSITY_STRINGS = 1 << 7
# A sector's density matrix has fuller rows than that of all Paulis, and needs more states for the
# preparation errors. It pays once it is this many times smaller.
_SECTOR_GAIN = 16
# Each generator's entries in a row, and its radians for each unit of its value.
_FILL_AND_SPEED = {StateVector: (1.0, 0.8), SectorDensity: (1.0, 1.2), PauliDensity: (0.5, 1.5)}
_SAMPLED_STRINGS = 32
_ACCURACY = 1e-4  # of the tolerance, in each series. Their terms fall so fast that this costs little.
_FINEST_ACCURACY = 1e-15
_USUAL_TOLERANCE = 3e-3


class Systems:
    """The representations of one `Dynamics`, each built once."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.damped = any(generator.jumps for generator in dynamics.generators)
        self._built: dict[bytes, System] = {}
        self._parts: dict[System, list[Part]] = {}
        self._fullness: dict[System, float] = {}

    @cached_property
    def directions(self) -> Directions:
        return Directions.of(self.dynamics)

    @cached_property
    def stages(self) -> Stages:
        return Stages(self.dynamics)

    @cached_property
    def split_parts(self) -> Parts:
        return Parts(self.dynamics)

    def holding(self, preps: Floats, schedules: list[Schedule]) -> System | None:
        """Return the smallest system in which the preparations stay, or None if all are too large."""
        width = self.dynamics.model.num_qubits
        most = MAX_DENSITY_STRINGS if self.damped else MAX_STRINGS
        strings = sector(movers(self.dynamics, self.directions, schedules), preps, most=most)
        if strings is None:
            return None
        whole = self.damped and 2**width <= most and _SECTOR_GAIN * len(strings) ** 2 > 4**width
        key = b"" if whole else strings.tobytes()
        if key not in self._built:
            kind = SectorDensity if self.damped else StateVector
            representation: Representation = PauliDensity(width) if whole else kind(strings)
            self._built[key] = System(self.dynamics, self.directions, representation)
        return self._built[key]

    def fullness(self, system: System) -> float:
        """Return the share of the hops that a string can take: about half, if they conserve a number."""
        representation = system.representation
        if not isinstance(representation, StateVector):
            return 1.0
        if system not in self._fullness:
            sample = representation.strings[:: 1 + len(representation.strings) // _SAMPLED_STRINGS]
            hops = (hop for stage in movers(self.dynamics, self.directions, ()) for hop in stage.hops(sample))
            moved = sum(np.count_nonzero(targets != sample[places]) for places, targets, _ in hops)
            possible = self.stages.hops(self.stages.weights[: self.dynamics.scaled_from] > 0).sum()
            self._fullness[system] = float(moved / len(sample) / max(possible, 1))
        return self._fullness[system]

    def parts(self, system: System) -> list[Part]:
        if system not in self._parts:
            self._parts[system] = parts_of(system)
        return self._parts[system]


class Workload:
    """The sizes of some circuits, with so many `entries` among so many `paulis`. It estimates their cost.

    Attributes:
        system: None if no representation is small enough.
        mixed_start: Whether the representation takes the preparation errors itself.
    """

    def __init__(self, systems: Systems, circuits: Circuits, *, entries: int, paulis: int) -> None:
        self.systems = systems
        self.circuits = circuits
        self.schedules = [systems.dynamics.schedule(body) for body in circuits.bodies]
        self.system = systems.holding(circuits.preps, self.schedules)
        self.mixed_start = self.system is not None and isinstance(self.system.representation, PauliDensity)
        self._entries = entries
        self._paulis = paulis
        self._constant = is_constant(self.schedules) and not systems.damped
        self._real = not any(g.letters.count(2) % 2 for g in systems.dynamics.generators)

    def lanes(self, jacobian: bool) -> int:
        """The value, and then its derivatives by the offset, the directions and any preparation errors."""
        errors = self.systems.dynamics.model.num_qubits * self.mixed_start
        return FIRST_DIRECTION_LANE + len(self.systems.directions) + errors if jacobian else 1

    def paths(self, values: Floats) -> list[Path]:
        return [Path.of(schedule, values[self.systems.dynamics.offset]) for schedule in self.schedules]

    def costs(self, values: Floats, jacobian: bool) -> Costs:
        assert self.system is not None
        representation = self.system.representation
        fill, speed = _FILL_AND_SPEED[type(representation)]
        fill *= self.systems.fullness(self.system)
        sizes = {"size": representation.size, "lanes": self.lanes(jacobian)}
        return Costs.of(self.systems.stages, values, fill=fill, speed=speed, **sizes)

    def split_costs(self, values: Floats, jacobian: bool, tolerance: float) -> SplitCosts:
        longest = self.systems.split_parts.longest_steps(values, self.paths(values), tolerance)
        return SplitCosts(**vars(self.costs(values, jacobian)), longest=longest)

    def cheapest(
        self, values: Floats, jacobian: bool, tolerance: float = _USUAL_TOLERANCE
    ) -> tuple[float, str]:
        """Return the seconds of the cheapest way, and its name."""
        if self.system is None:
            return math.inf, ""
        costs = self.costs(values, jacobian)
        preps = self.circuits.preps_by_body
        reading = 0.0 if self.systems.damped else costs.reading(self._entries)
        ways = {}
        if self._constant:
            ways["spectral"] = costs.spectral([costs.size // 2], len(self.circuits), real=self._real)
            if ways["spectral"] < costs.least_forward(len(preps)):
                return ways["spectral"] + reading, "spectral"
        paths = self.paths(values)
        ways["forward"] = costs.forward(paths, preps)
        if can_split(self.system):
            ways["split"] = self.split_costs(values, jacobian, tolerance).forward(paths, preps)
        if self.systems.damped:
            ways["adjoint"] = costs.adjoint(paths, preps, self._paulis, self._entries / len(self.circuits))
        way = min(ways, key=ways.__getitem__)
        return ways[way] + reading, way


class Solver:
    """The entries of one table, and their derivatives."""

    def __init__(self, systems: Systems, table: PauliTable) -> None:
        self.table = table
        self.workload = Workload(systems, table.circuits, entries=len(table), paulis=len(table.paulis))

    @cached_property
    def _system(self) -> System:
        assert self.workload.system is not None
        return self.workload.system

    @cached_property
    def _read(self) -> Reader:
        return self._system.representation.reader(self.table.paulis)

    @cached_property
    def _pure_states(self) -> Floats:
        return self._system.representation.initial(self.table.circuits.preps)

    @cached_property
    def _spectral(self) -> Spectral:
        parts = self.workload.systems.parts(self._system)
        return Spectral(parts, self.table, self.workload.schedules, self._pure_states, self._read)

    def __call__(self, values: Floats, way: str, *, jacobian: bool, tolerance: float) -> Floats:
        """Return a row of lanes for each entry."""
        dynamics = self._system.dynamics
        if way == "spectral":
            strengths = values[: len(dynamics.generators)]
            lanes = self.workload.lanes(jacobian)
            return self._spectral(strengths, values[dynamics.offset], lanes=lanes, tolerance=tolerance)
        flow = Flow(self._system, values, accuracy=max(_ACCURACY * tolerance, _FINEST_ACCURACY))
        costs = self.workload.costs(values, jacobian)
        if way == "split":
            costs = self.workload.split_costs(values, jacobian, tolerance)
            flow = SplitFlow(self._system, values, self.workload.systems.split_parts, costs.longest)
        task = flow, self.table, self.workload.paths(values), self._start(values[dynamics.preparation])
        representation = self._system.representation
        if way == "adjoint" and isinstance(representation, Density):
            return adjoint(*task, representation.observables(self.table.paulis), costs)
        return forward(*task, self._read, costs)

    def _start(self, errors: Floats) -> Start:
        """A Bloch vector has the length l = 1 − 2p, so each component with it has ∂x/∂p = −2x/l."""
        representation = self._system.representation
        if not isinstance(representation, PauliDensity):
            return Start(self._pure_states)
        lengths = 1 - 2 * errors
        places = [representation.acting_on(qubit) for qubit in range(len(errors))]
        qubit = np.repeat(np.arange(len(errors)), len(places[0]))
        row = np.concatenate(places)
        lane = FIRST_DIRECTION_LANE + len(self._system.directions) + qubit
        states = representation.initial(self.table.circuits.preps * lengths[:, None])
        return Start(states, sources_of(lane, row, row, -2 / lengths[qubit]))
