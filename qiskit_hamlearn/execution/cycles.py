"""A sequence repeats one cycle, so only that is built, compiled and checked. A job gets its copies."""

from __future__ import annotations

from dataclasses import replace

from qiskit import QuantumCircuit

from ..experiment.settings import Body


def cycle_of(body: Body) -> Body:
    """Return one repeat of a body."""
    if body.sequence.repeats == 1:
        return body
    return Body(replace(body.sequence, repeats=1), body.time / body.sequence.repeats)


def inside(sweep: QuantumCircuit) -> QuantumCircuit:
    """Return a sweep's evolution, with the barrier that ends it."""
    return _part(sweep, *_span(sweep))


def repeated(sweep: QuantumCircuit, repeats: int) -> QuantumCircuit:
    """Return a new sweep that has the evolution of this one `repeats` times, with barriers between."""
    if repeats == 1:
        return sweep.copy()
    start, stop = _span(sweep)
    whole, cycle = _part(sweep, 0, start), _part(sweep, start, stop)
    cycle.global_phase = 0
    for _ in range(repeats):
        whole.compose(cycle, inplace=True, copy=False)
    for item in sweep.data[stop:]:
        whole.append(item)
    return whole


def _span(sweep: QuantumCircuit) -> tuple[int, int]:
    """Return where the evolution starts and stops. Only the layers around it have free angles."""
    barriers: list[int] = []
    for place, item in enumerate(sweep.data):
        if item.name == "barrier":
            barriers.append(place)
        elif barriers and item.is_parameterized():
            break
    return barriers[0] + 1, barriers[-1] + 1


def _part(circuit: QuantumCircuit, start: int, stop: int) -> QuantumCircuit:
    part = circuit.copy_empty_like()
    part.data = circuit.data[start:stop]
    return part
