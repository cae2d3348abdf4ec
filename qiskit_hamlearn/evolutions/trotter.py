"""A known Hamiltonian, hidden in gates."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from ..experiment.gates import Gates
from ..model.numbers import plain_arguments
from .base import Evolution
from .modulated import Course, coefficients_of, parts_of
from .rotations import rotate
from .splitting import (
    FOURTH_ORDER,
    SECOND_ORDER,
    Formula,
    Term,
    commuting_groups,
    groups_by_support,
    strengths,
)

MAX_ROTATIONS = 2_000_000

_SHARE_OF_TOLERANCE = 0.2
_DEVICE_STEP = 0.5  # times 1/bound: no gate turns by more than a radian
_DEVICE_SLOPE_STEPS = 2
_RATE_PER_FREQUENCY = 1.0  # how much a waveform's own changes count beside the terms' turning
_FAINT_ANGLE = 1e-4  # radians: as good as none, yet a transpiler keeps the gate


class TrotterEvolution(Evolution):
    """The evolution under a known Hamiltonian, as a product formula of standard gates that any Sampler runs.

    U(t) ≈ exp(−iHt)

    Use it to try the learner on a known answer, or to learn what a device makes of a programmed Hamiltonian.
    The learner sees the order of the terms, and never their coefficients.

    | case | product formula | what the fit models |
    |---|---|---|
    | all terms commute | one exact step | continuous time |
    | exact gates, no backend, no `steps` | second or fourth order, whichever is shorter | continuous time |
    | `steps=n` | n second-order steps at every time | the steps themselves |
    | a backend or noisy gates, no `steps` | second order, in steps that the plan chooses | the steps |

    Where the fit models continuous time, the steps are so fine that the Trotter error stays well under the
    standard errors that the plan expects. On a backend, each coupling becomes a two-qubit rotation, and a
    fractional `rzz` gets an angle in (0, π/2]. Terms on more qubits add `cx` gates, where possible on pairs
    that the Hamiltonian couples anyway.

    Args:
        hamiltonian: H with real coefficients, as a `SparsePauliOp` or any other operator that `Model` takes.
        steps: The number of second-order steps, which is then the same at every time.
        signals: For H(t) = H + Σ s(t) H_s, a dict from each signal's name to its operator H_s. The model's
            `Signal` of that name supplies s(t). With a pair `(H_s, shape)`, the term follows a shape of its
            own, which the learner does not see. That shape is a waveform `(times, values)` or a function of
            time.

    Example:
        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, Model, TrotterEvolution
        >>> hidden = SparsePauliOp(["X", "Z"], [0.7, -0.4])
        >>> pub = TrotterEvolution(hidden, steps=2), Model(hidden, bound=1)
        >>> result = HamiltonianLearner(AerMPSSampler(seed=1), seed=1).run([pub], shots=10_000).result()[0]
        >>> print(result.data.coeffs.round(1))
        [ 0.7 -0.4]
    """

    @plain_arguments
    def __init__(
        self,
        hamiltonian: SparsePauliOp,
        *,
        steps: int | None = None,
        signals: Mapping[str, Any] | None = None,
    ) -> None:
        if steps is not None and (isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1):
            raise ValueError(f"`steps` must be a whole number from 1 up, or None. Got {steps!r}.")
        self._constant, self.num_qubits = coefficients_of(hamiltonian)
        self._parts = parts_of(signals, self.num_qubits)
        self._coefficients = Course(
            self._constant, [(part.coefficients, 1.0) for part in self._parts.values()], 0.0
        ).sizes()
        self._groups = commuting_groups(list(self._coefficients))
        self._edges = {term.qubits for term in self._coefficients if len(term.qubits) == 2}
        self._steps: int | None = None if steps is None else int(steps)
        self._step: float | None = None
        self._fixed = steps is not None
        self._scale = 1.0
        self._native = False
        self._fractional = False
        self._smooth = False
        self._shift = 1e-4 * strengths(self._coefficients)[0]
        self._longest = 0.0

    def signals_among(self, names: frozenset[str]) -> frozenset[str]:
        own = frozenset(name for name, part in self._parts.items() if part.shape is None)
        if spare := sorted(own - names):
            raise ValueError(
                f"The evolution has the signal {spare[0]!r}, but the model has none of that name. Give the "
                "model that Signal, or give the evolution a pair (operator, shape)."
            )
        return own

    def _course(self, time: float) -> Course:
        return Course.of(self._constant, self._parts, self.levels, time)

    def bind(self, *, num_qubits: int, scale: float, backend: Any, smooth: bool) -> TrotterEvolution:
        bound = copy.copy(self)
        bound._smooth = smooth
        bound._native = backend is not None
        bound._fractional = "rzz" in getattr(backend, "operation_names", ())
        bound._scale = scale
        return bound._shallow() if bound._native else bound

    def made_of(self, gates: Gates | None) -> Evolution:
        return super(TrotterEvolution, self if gates is None else self._shallow()).made_of(gates)

    def _shallow(self) -> TrotterEvolution:
        """Take few steps, as noisy gates call for."""
        shallow = copy.copy(self)
        if self._steps is None and self._smooth:
            shallow._steps = _DEVICE_SLOPE_STEPS
        elif self._steps is None:
            shallow._step = _DEVICE_STEP / self._scale
        return shallow

    @property
    def adjustable(self) -> bool:
        """Whether the user left the number of steps open."""
        return not self._fixed

    def parts(self) -> list[QuantumCircuit]:
        """Return the gates of each commuting group, with one faint angle in place of every coefficient."""
        faint = {term: _FAINT_ANGLE * bool(value) for term, value in self._coefficients.items()}
        parts = [QuantumCircuit(self.num_qubits) for _ in self._groups]
        for circuit, group in zip(parts, self._groups, strict=True):
            self._rotate(circuit, {term: faint[term] for term in group}, self._fractional)
        return parts

    def refine(self, *, max_time: float, tolerance: float) -> TrotterEvolution:
        refined = copy.copy(self)
        refined._longest = max_time
        if 0 < tolerance < math.inf:
            refined._shift = _SHARE_OF_TOLERANCE * tolerance
        refined._schedule(max_time)  # refuses a circuit that is too long before any shot is spent
        return refined

    def process(self) -> dict[str, Any]:
        if len(self._groups) < 2 or not (self._steps or self._step):
            return {}
        labels = [[term.label(self.num_qubits) for term in group] for group in self._groups]
        stages = [dict.fromkeys(labels[group], share) for group, share in SECOND_ORDER.stages(len(labels))]
        return {"kind": "product", "stages": stages, "step": self._step, "steps": self._steps}

    def circuit(self, time: float) -> QuantumCircuit:
        groups, formula, steps = self._schedule(time)
        return self._product(groups, formula.stages(len(groups), steps), time, steps, parted=False)

    def in_steps(self, time: float, steps: int) -> QuantumCircuit:
        groups = self._groups
        stages = SECOND_ORDER.stages(len(groups), steps) if len(groups) != 1 else [(0, 1.0)] * steps
        self._check_length(time, steps, SECOND_ORDER)
        time = time or steps * _FAINT_ANGLE / self._scale
        # Barriers give each step the same gates, whatever stands beside it.
        return self._product(groups, stages, time, steps, parted=self.gates is not None)

    def _product(
        self, groups: list[list[Term]], stages: list[tuple[int, float]], time: float, steps: int, parted: bool
    ) -> QuantumCircuit:
        circuit = QuantumCircuit(self.num_qubits, name="trotter")
        # Folding an angle turns the gate's errors around, so under noise only a fractional gate is folded.
        folded = self._native if self.gates is None else self._fractional
        course, clocks = self._course(time), [0.0] * len(groups)
        for place, (group, share) in enumerate(stages):
            if place and parted:
                circuit.barrier()
            if not self._parts:
                angles = {term: 2 * self._constant[term] * share * time / steps for term in groups[group]}
            else:
                # Each group has a clock of its own, which keeps the formula's order. Under noise a gate stays
                # where its signal is 0.
                turns = course.integrals(groups[group], clocks[group], share * time / steps)
                faint = _FAINT_ANGLE * (self.gates is not None)
                angles = {
                    term: 2 * turn or faint * bool(self._coefficients[term]) for term, turn in turns.items()
                }
                clocks[group] += share * time / steps
            self._rotate(circuit, angles, folded)
        return circuit

    def _rotate(self, circuit: QuantumCircuit, angles: dict[Term, float], folded: bool) -> None:
        for term, angle in angles.items():
            if angle:
                rotate(circuit, term, angle, edges=self._edges, native=folded)

    def _schedule(self, time: float) -> tuple[list[list[Term]], Formula, int]:
        groups, formula = self._groups, SECOND_ORDER
        if len(groups) < 2:
            steps = 1
        elif self._steps or self._step:
            steps = self._steps or max(1, math.ceil(abs(time) / (self._step or 1) - 1e-9))
        else:
            # A step count that changed from node to node would put jumps into the signal.
            formula, steps = self._cheapest(max(abs(time), self._longest) if self._smooth else time)
            groups = groups if len(groups) == 2 else groups_by_support(list(self._coefficients))
        self._check_length(time, steps, formula)
        return groups, formula, steps

    def _check_length(self, time: float, steps: int, formula: Formula) -> None:
        rotations = steps * len(formula.sweeps) * len(self._coefficients)
        if rotations > MAX_ROTATIONS:
            raise ValueError(
                f"Evolving to time {time:.4g} takes {steps:,} steps, about {rotations:,} rotations; "
                f"the limit is {MAX_ROTATIONS:,}. Check that the model's bound covers the Hamiltonian, "
                "or give fewer `steps`."
            )

    def _cheapest(self, time: float) -> tuple[Formula, int]:
        course = self._course(time)
        size, rate = strengths(course.sizes())
        if not rate:
            return SECOND_ORDER, 1
        rate += _RATE_PER_FREQUENCY * course.frequency()
        choices = [
            (formula, formula.steps_needed(time, size=size, rate=rate, shift=self._shift))
            for formula in (FOURTH_ORDER, SECOND_ORDER)
        ]
        return min(choices, key=lambda choice: len(choice[0].sweeps) * choice[1])
