"""Run one task's observables through the kernel, with cones as fine and as large as they need."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..base import Prediction
from ..dynamics import Floats
from .cone import FULL_COLUMNS, FULL_EDGES, FULL_NODES, FULL_OUTPUT, MAX_CONE_QUBITS, STATUS, allocate
from .generators import Generators, Ints
from .kernels import Output, Targets, propagate
from .lanes import LANES
from .program import EVOLVE, Program

_MAX_NUMBERS = 1 << 23  # in each of a cone's four arrays: 256 MiB for one worker
_NEGLIGIBLE = 0.02  # of the threshold: a sensitivity that is far under its own truncation error
# Derivatives with a relative error r add about r² to the variance. Past r = 0.4 they falsify the error bars.
_ERROR_PER_DERIVATIVE_THRESHOLD = 7
_WORST_ERROR = 0.3
_FAINT = 0.05  # signals under this size carry too little information to refine their derivatives for
_LATE = 0.75  # of the bodies: the last quarter, whose derivatives matter most and are the crudest
# Derivatives that are too crude are taken again, at the threshold that should leave this share of the
# allowed error. The limits keep one refinement from costing too much, or gaining too little.
_AIM = 0.8
_REFINEMENT_LIMITS = (0.3, 0.7)
_SPARE_STEPS = 10  # added to the count of Taylor steps that share the tolerance, for short programs
# Memory starts small, so that small cones stay in the processor's cache, and doubles when it is full.
_FIRST_NODES = 256
_FIRST_EDGES = 1024
_FIRST_DERIVATIVES_PER_ROW = 16
_EDGES_PER_NODE = 8
_MAX_EDGES_PER_NODE = 16


@dataclass(frozen=True, eq=False)
class Propagation:
    """What all tasks of one prediction share.

    Attributes:
        threshold: The amplitude at which strings are expanded for the means.
        coarse: The same for the derivatives, or None if they are not wanted.
    """

    generators: Generators
    program: Program
    threshold: float
    coarse: float | None
    max_strings: int

    def __call__(self, targets: Targets) -> Prediction:
        """Take derivatives on a coarse cone, and then the means on a fine one."""
        failed = Prediction(np.zeros(0), None, saturated=True)
        if self.coarse is None:
            output = self._fresh(targets, self.threshold, width=1)
            return failed if output is None else Prediction(output.means, None)
        allowed = _ERROR_PER_DERIVATIVE_THRESHOLD * self.coarse
        coarse = self.coarse
        usable = failed
        while (output := self._fresh(targets, coarse, width=LANES)) is not None:
            prediction = Prediction(output.means, self._jacobian(output))
            if self.threshold >= self.coarse:
                return prediction
            # The means' change under a finer threshold tells how far off the derivatives are. Even a cone
            # that has closed needs it, since its strings were expanded late.
            crude = output.means.copy()
            fine = min(self.threshold, coarse / 2)
            if self._run(targets, output, np.arange(len(targets.row_start) - 1), fine, 1) is None:
                break
            error = _relative_error(crude, output.means, targets) / (1 - fine / coarse)
            if error <= allowed:
                return prediction
            usable = prediction if error <= _WORST_ERROR else usable
            coarse *= np.clip(_AIM * allowed / error, *_REFINEMENT_LIMITS)
        return usable

    def _fresh(self, targets: Targets, threshold: float, *, width: int) -> Output | None:
        num_rows = len(targets.row_body)
        count = len(targets.row_start) - 1
        room = _FIRST_DERIVATIVES_PER_ROW * num_rows * (width > 1)
        output = Output(
            means=np.zeros(num_rows),
            start=np.zeros(num_rows + 1, np.int64),
            column=np.empty(room, np.int32),
            derivative=np.empty(room),
            row=np.zeros(2 * len(self.generators.table) + 2 * LANES),
            by_qubit=np.zeros(MAX_CONE_QUBITS),
            negligible=_NEGLIGIBLE * float(threshold),
        )
        return self._run(targets, output, np.arange(count), threshold, width)

    def _jacobian(self, output: Output) -> csr_array:
        size = output.start[-1]
        entries = output.derivative[:size], output.column[:size], output.start.astype(np.int32)
        return csr_array(entries, shape=(len(output.means), len(self.program.units)))

    def _run(
        self, targets: Targets, output: Output, todo: Ints, threshold: float, width: int
    ) -> Output | None:
        """Propagate the observables, with more room whenever one needs it. Return None at the size limit."""
        generators = self.generators
        program = self.program
        limit = self.max_strings
        evolving = program.kind == EVOLVE
        radians = (
            np.abs(program.duration[evolving]) @ program.max_rate.max(axis=1)[program.argument[evolving]]
        )
        accuracy = min(self.threshold, threshold) / (_SPARE_STEPS + radians + evolving.sum())
        nodes = _FIRST_NODES
        edges = _FIRST_EDGES
        while len(todo):
            if nodes > limit or edges > _MAX_EDGES_PER_NODE * limit or nodes * width > _MAX_NUMBERS:
                return None
            cone = allocate(generators, nodes=nodes, edges=edges, width=width)
            todo = todo[propagate(cone, generators, program, targets, output, todo, threshold, accuracy) :]
            status = cone.counts[STATUS]
            if status & FULL_OUTPUT:
                size = 2 * len(output.column) + len(output.row) + MAX_CONE_QUBITS
                output = output._replace(
                    column=np.resize(output.column, size), derivative=np.resize(output.derivative, size)
                )
            elif status & FULL_COLUMNS:
                width = min(width + LANES * (1 + width // 32), len(output.row) // LANES * LANES)
            elif status & FULL_NODES:
                edges = max(edges, min(_EDGES_PER_NODE * nodes, _MAX_EDGES_PER_NODE * limit))
                nodes *= 2
            elif status & FULL_EDGES:
                edges *= 2
            elif status:
                return None
        return output


def _relative_error(crude: Floats, fine: Floats, targets: Targets) -> float:
    """Compare two predictions at the last times, where the derivatives matter most."""
    late = targets.row_body > _LATE * targets.row_body.max()
    size = max(float(np.linalg.norm(fine[late])), _FAINT * np.sqrt(late.sum()), _FAINT)
    return float(np.linalg.norm((crude - fine)[late]) / size)
