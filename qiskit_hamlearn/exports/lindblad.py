"""A learned Hamiltonian and its collapse operators, for QuTiP's solvers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from ..experiment.estimate import listing
from ..model.flat import scales_of
from ..model.levels import asked_signals
from ..model.limits import check_limit
from ..model.signal import Channel
from ..model.waveform import value_at
from .learned import Learned, rated_jumps, warn_of_unexported

MAX_QUTIP_QUBITS = 16


def to_qutip(result: Learned, *, signals: Mapping[str, Any] | None = None) -> tuple[Any, list[Any]]:
    """Return the learned Hamiltonian and collapse operators for QuTiP's solvers.

    The operators act on the model's qubits, in the result's unit of time. Qubit 0 is the last factor of a
    tensor product, as it is the last letter of a label. Decay and thermal excitation that the fit has added
    are included. Effects that no Lindblad equation describes, such as charge parity, are left out, with a
    warning if a finding says that the fit had to add them. There is also a warning if a value is
    undetermined, and is therefore only one choice of many.

    Args:
        result: A `LearningResult`. That of a layer is refused if its terms do not commute.
        signals: For each signal's name, a number or a waveform `(times, values)`. A signal that is left out
            follows its own shape, or else is taken from the solver's `args`, as a number or a function of
            time. QuTiP can step over a brief pulse, so set its `max_step` below the pulse's length.

    Returns:
        The pair `(H, c_ops)` for `qutip.mesolve(H, state, times, c_ops)`, where each collapse operator is √γ
        L. With signals or knots, H is in QuTiP's list form `[H0, [H1, s1], ...]`.

    Example:
        >>> import numpy as np
        >>> from qiskit_hamlearn import Model, analyze, to_qutip
        >>> times = np.linspace(0, 4, 21)
        >>> ones = np.random.default_rng(1).binomial(500, np.sin(0.8 * times) ** 2)
        >>> table = {"time": times, "prep": "0", "P1": ones / 500, "shots": 500}
        >>> result = analyze(table, Model(["X"], bound=0.5, nominal=1), time_unit="us")
        >>> hamiltonian, c_ops = to_qutip(result)
        >>> print(hamiltonian.full().real.round(1), c_ops)
        [[0.  0.8]
         [0.8 0. ]] []
    """
    if not hasattr(result, "record"):
        raise TypeError(f"Give one PUB's result, as in job.result()[0]. Got a {type(result).__name__}.")
    try:
        import qutip
    except ImportError:
        raise ImportError("to_qutip needs QuTiP: pip install qutip.") from None
    model, data, width = result._flat, result._whole, result.model.num_qubits
    levels = dict(asked_signals(result.model, model, signals, 0.0, needed=False))
    check_limit(width, MAX_QUTIP_QUBITS, "qubits for QuTiP")
    if result.metadata["time_unit"] == "layer" and not model.commuting:
        raise ValueError(
            "The layer's terms do not commute, so their sum is not a Hamiltonian that generates the layer. "
            "Use to_aer."
        )
    warn_of_unexported([result])
    rated = rated_jumps(result)
    unknown = [name for name, std in zip(model.names, data.stds, strict=True) if not np.isfinite(std)]
    unknown += [str(dissipator) for dissipator, _, std in rated if not np.isfinite(std)]
    if unknown:
        message = (
            f"The data do not determine {listing(unknown)}. Their values are one choice of many that fit."
        )
        warnings.warn(message, stacklevel=2)

    def in_qutip(operator: SparsePauliOp) -> Any:
        return qutip.Qobj(operator.to_matrix(sparse=True), dims=[[2] * width] * 2)

    jumps = [
        math.sqrt(rate)
        * in_qutip(SparsePauliOp.from_operator(d.jump, atol=0).apply_layout(list(d.qubits), width))
        for d, rate, _ in rated
        if rate > 0
    ]

    def part(channel: Channel | None) -> Any:
        own = [each == channel for each in model.channels]
        return in_qutip(SparsePauliOp(list(model.terms), own * np.nan_to_num(data.coeffs) / scales_of(model)))

    def coefficient(channel: Channel) -> Any:
        if channel.name in levels or channel.shape:
            level = channel.level(levels)
            return lambda t: float(value_at(level, t))
        return _from_arguments(channel.name)

    channels = dict.fromkeys(filter(None, model.channels))
    return (
        [part(None), *([part(each), coefficient(each)] for each in channels)] if channels else part(None)
    ), jumps


def _from_arguments(name: str) -> Any:
    def value(t: float, **args: Any) -> float:
        if name not in args:
            raise ValueError(
                f"The signal {name!r} has no value. Give it to to_qutip, or to the solver in `args`."
            )
        return float(args[name](t) if callable(args[name]) else args[name])

    return value
