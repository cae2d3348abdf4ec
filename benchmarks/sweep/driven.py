"""Models that follow a sweep, a known shape or unknown knots."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import Model, Signal, TrotterEvolution, models
from tests.signal_oracle import black_box

from .systems import MISSING_TERM, SMALL_BOUND, absent_term, draw_coefficients, draw_model, narrowed, rebuilt

DRIFT = "drifting term"


def driven_system(choices, fault, *, unit, on_gates):
    """Return a black box, its model, and the true coefficients in the order of the flat model's terms."""
    constant = draw_model(choices, None, unit=unit, widest=3, on_a_chain=True)
    kind = choices.pick("signal", ["sweep", "shape", "knots"])
    end, size = choices.between("angle", 1, 6) / unit, choices.pick("signal's size", [1.0, 0.02, 300.0])
    times = np.linspace(0, end, choices.one_of([2, 3, 5]))
    chosen = [term for term in constant.terms if choices.rng.random() < 0.5] or [constant.terms[0]]
    part = Model(chosen, bound=unit / size)
    true = [draw_coefficients(choices, constant)]
    static, shaped, driven = SparsePauliOp(constant.terms, true[0]), [], {}
    if kind == "knots":
        true = [draw_coefficients(choices, constant) for _ in times]
        static = 0 * static
        shaped = [
            (SparsePauliOp(constant.terms, row), (times, hat))
            for row, hat in zip(true, np.eye(len(times)), strict=True)
        ]
    else:
        true.append(draw_coefficients(choices, part))
        driven = {"s": SparsePauliOp(chosen, true[1])}

    if fault == SMALL_BOUND:
        factor = choices.between("factor", 2, 30)
        constant, part = narrowed(constant, factor), narrowed(part, factor)
    elif fault == DRIFT and kind != "knots":
        ramp = [0, 100 / unit], [0, 100 * unit * choices.sign() * choices.between("rate", 0.01, 0.3)]
        shaped.append((SparsePauliOp(choices.one_of(constant.terms)), ramp))
    elif fault == MISSING_TERM and (term := absent_term(choices, constant, [(0, 1)])):
        extra = SparsePauliOp(term, unit * choices.sign() * choices.between("size", 0.04, 0.8))
        if choices.pick("in the signal", [False, True] if driven else [False]):
            driven["s"] += extra / size
        else:
            static += extra

    levels = size * choices.rng.uniform(-1, 1, max(len(times), 3))
    if kind == "knots":
        model = models.time_dependent(constant, knots=times)
    else:
        given = (
            {"values": levels} if kind == "sweep" else {"shape": (np.linspace(0, end, len(levels)), levels)}
        )
        model = rebuilt(constant, signals=[Signal("s", part, **given)])
    if choices.pick("evolution", {"trotter": 1, "function": 2 * (not on_gates)}) == "function":
        return black_box(static, shaped, **driven), model, np.concatenate(true)
    own = {f"own{place}": pair for place, pair in enumerate(shaped)}
    return TrotterEvolution(static, signals=driven | own), model, np.concatenate(true)
