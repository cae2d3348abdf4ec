"""A check that no qubit turns faster than the learned coefficients allow.

Far outside the bound, a signal has wrapped around or died out by the nodes' times, and its slope looks like
that of a small coefficient. The qubit's own state tells the two apart. Among random neighbours, a Pauli σ
that was prepared survives with

    ⟨σ(t) σ⟩ ≥ cos ωt,   ω² = 4 Σ θ², over the terms that anticommute with σ,

for as long as ωt ≤ π, since ω² is the second moment of its spectrum. So the dynamics need no prediction.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from ...experiment.balance import balanced_columns
from ...experiment.estimate import Estimate, Floats, listing
from ...experiment.findings import Finding
from ...experiment.plan import CHECK_GROUP, Request
from ...experiment.settings import Settings
from ...experiment.significance import ALPHA
from ...model.model import Model
from ...records.record import Record
from ..readout import Readout
from .probes import decay_rate

UNCHECKED = (
    "There were too few shots to check the bound. If a coefficient exceeds it, any value may be wrong."
)

# The longest time, as ωt at the bounds, and the others as its shares. A faster qubit may be back where it
# began at one of them, but hardly at all three.
_LONGEST_ANGLE = 1.2
_TIME_SHARES = np.array([1.0, 0.62, 0.33])
_STATES = 12  # at each time, so that each qubit takes each of its six states twice
CIRCUITS = _STATES * len(_TIME_SHARES)
# The shots of one circuit. The fewest see a qubit that has lost its state, and the most one that turns twice
# as fast as it may. More would add nothing.
_SHARE = 0.1
_FEWEST_SHOTS = 4
_MOST_SHOTS = 24

# What a healthy run may have beyond the learned values: standard errors, a factor on ω² since a dozen states
# of the neighbours are no perfect average, and a probability of a flip.
_ERRORS = 2
_UNEVEN_NEIGHBOURS = 1.1
_OTHER_FLIPS = 0.015
# The references take a very fast Hamiltonian for gate noise. Where none is expected, only this loss counts.
_UNEXPECTED_LOSS = 0.3
_FASTEST_LOSS = 1.5  # of a Pauli, over the mean of a probe's two


def check_shots(shots: float) -> int:
    """Return the shots that each of the check's circuits needs, in a run of so many."""
    return int(np.clip(_SHARE * shots / CIRCUITS, _FEWEST_SHOTS, _MOST_SHOTS))


def check_settings(request: Request, last_node: float, shots: int, rng: np.random.Generator) -> Settings:
    """Prepare random Pauli eigenstates and read each qubit along its own, `shots` times each."""
    model = request.model
    longest = min(last_node, _LONGEST_ANGLE / _frequencies(model, model.magnitudes).max())
    times = np.asarray(request.snap(longest * _TIME_SHARES)).clip(max=last_node)
    states = np.vstack([balanced_columns(6, (_STATES, model.num_qubits), rng) for _ in times])
    axes, signs = (1 + states // 2).astype(np.uint8), (1 - 2 * (states % 2)).astype(np.int8)
    each, groups = np.full(CIRCUITS, shots), np.full(CIRCUITS, CHECK_GROUP)
    return Settings(times.repeat(_STATES), axes, signs, axes, each, groups)


def speed_findings(record: Record, model: Model, estimate: Estimate, readout: Readout) -> Iterator[Finding]:
    """Name the qubits that flip too often, at one time or over all of them."""
    rows = np.flatnonzero((record.settings.groups == CHECK_GROUP) & (record.settings.shots > 0)).tolist()
    if record.protocol.get("unchecked"):
        yield Finding("check_skipped", UNCHECKED)
    if not rows or record.bits is None:
        return
    settings = record.settings[rows]
    ones = np.array([sum(piece.sum(axis=0, dtype=int) for piece in record.outcomes(row)) for row in rows])
    shots = settings.shots[:, None] * ((settings.bases > 0) & ~readout.dead)
    flips = np.where(settings.signs > 0, ones, settings.shots[:, None] - ones) * (shots > 0)
    allowed = shots * _flip_chances(record, model, estimate, readout, settings)

    by_time = settings.times == np.unique(settings.times)[:, None]
    # Further shots of the same dozen states would only show how unevenly these sample the neighbours.
    weights = by_time * np.minimum(1, _MOST_SHOTS / settings.shots)
    counts = np.array([weights @ part for part in (flips, shots, allowed)])
    fast = _too_many(counts).any(axis=0) | _too_many(counts.sum(axis=1))
    if not fast.any() and _too_many(counts.sum(axis=2)).any():
        fast = flips.sum(axis=0) > allowed.sum(axis=0)
    if fast.any():
        yield Finding(
            "faster_than_learned",
            f"The model's qubits {listing(np.flatnonzero(fast))} rotate faster than the learned coefficients "
            "allow, so any of the values may be wrong. The bound may be too small, or terms or noise may be "
            "missing from the model. analyze(result.record, method='fit') looks for both in the same shots.",
            np.flatnonzero(fast),
        )


def _frequencies(model: Model, sizes: Floats) -> Floats:
    """Return ω by qubit and letter. The first column, for the identity, is 0."""
    squares = np.zeros((model.num_qubits, 4))
    for size, factors in zip(sizes, model.factors, strict=True):
        for qubit, letter in factors:
            squares[qubit, [other for other in (1, 2, 3) if other != letter]] += size**2
    return np.asarray(2 * np.sqrt(squares))


def _flip_chances(
    record: Record, model: Model, estimate: Estimate, readout: Readout, settings: Settings
) -> Floats:
    """Return, by setting and qubit, the largest chance of a flip that a healthy run may have."""
    sizes = np.abs(estimate.coeffs)
    sizes = np.fmin(sizes + _ERRORS * estimate.stds + estimate.bias, np.maximum(sizes, model.magnitudes))
    frequencies = _frequencies(model, sizes)[np.arange(model.num_qubits), settings.axes]
    times = settings.times[:, None]
    survival = np.cos((np.sqrt(_UNEVEN_NEIGHBOURS) * frequencies * times).clip(max=np.pi))

    by_term = -np.log1p(-estimate.further["signal_loss"].clip(0, 0.999))
    losses = np.array([by_term[list(terms)].max(initial=0.0) for terms in model.terms_on])
    if not (record.protocol.get("noisy_gates") or record.process.gates):
        losses = losses.clip(max=_UNEXPECTED_LOSS)
    misread = readout.errors[:, :, 0].sum(axis=1) + np.linalg.norm(readout.stds, axis=1)
    kept = (1 - misread).clip(0) * np.exp(-_FASTEST_LOSS * losses - 2 * decay_rate(model) * times)
    return np.asarray(((1 - np.minimum(survival, kept * survival)) / 2 + _OTHER_FLIPS).clip(max=1))


def _too_many(counts: Floats) -> NDArray[np.bool_]:
    """Test each count of flips against its shots and the flips that are allowed on average."""
    flips, shots, allowed = counts
    return np.asarray(
        bdtrc(np.floor(flips) - 1, shots.round().astype(int), allowed / np.maximum(shots, 1))
        < ALPHA.effect / flips.size
    )
