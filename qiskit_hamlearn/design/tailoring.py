"""Choose the states and bases of the longest times for a Hamiltonian that is roughly known.

Earlier shots tell it, or for a few repeats of a layer its intended gates do.

The aim is to lower Σ var(θ)², which favours the worst-known terms. With the covariance Σ and the weights
w = var, a reading whose whitened derivative is j lowers it by about |√w Σ j|². Each step offers some qubits
of each setting all other states and bases. Those qubits lie far apart, so that one prediction judges them
all: a reading's gain counts for the nearest of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ..experiment.belief import Belief
from ..experiment.settings import Settings
from ..model.graph import colour, coupling_graph
from ..model.model import Model, candidates_of
from ..predictors.base import Effort
from ..progress import note
from ..theory.covariance import inverse_hessian
from ..theory.normal import Hessian, gram
from ..theory.readings import Floats, Readings, supports_of
from ..theory.theory import Theory, TooCostlyError
from .base import Task, Trial
from .trial import drawn_parameters, trial_theory, try_settings, variances_at, whitened_jacobian

_LATE = 0.4  # of the longest time: earlier ones only lead up to it
_RANDOM_SHARE = 0.06  # of the late settings stay as they were drawn, since only those show any missing term
_FORETOLD_ANGLE = 0.35  # radians at the bound, up to which the intended gates stand for the real ones
_SETTINGS = 72  # more gain little, and each costs a circuit and time to choose
# Two qubits that change together lie over so many couplings apart, or fewer if that takes too many colours.
_APART = (5, 4, 3, 2)
_MOST_COLOURS = 8
_SWEEPS = 4  # over all qubits; more gain under 2%
# Beyond one sweep, the steps may take this long by the predictor's own estimate, or so many times the fit.
_SECONDS = 30.0
_FITS = 3.0
_POWER = 2  # higher ones chase single terms, and end with a larger error
# Other bases have other light cones, which may be larger than those that the times were chosen by.
# And a search among derivatives as crude as a trial's would prefer those that happen to be too large.
_EFFORT = Effort(max_strings=1 << 15, derivative_threshold=0.02)
_MOST_COLUMNS = 256  # terms beyond these share a column with a far one
# Each qubit's choices: as it is, five other states, and two other bases.
_STATE_SHIFTS = np.array([0, 1, 2, 3, 4, 5, 0, 0])
_BASIS_SHIFTS = np.array([0, 0, 0, 0, 0, 0, 1, 2])


def tailored(task: Task, trial: Trial) -> Trial:
    """Return a trial with chosen states and bases, and the same shots, if that promises less error.

    Cycles and echoes keep their own, on which their analysis rests, and a search keeps its random ones.
    """
    settings, scene = trial.settings, task.scene(trial.settings)
    belief = task.belief or _intended(task, settings)
    if belief is None or scene.echoed or scene.under_control or candidates_of(task.model):
        return trial
    once = np.array([replace(sequence, steps=None).plain for sequence in settings.sequences])
    once &= settings.times > task.process.in_layers  # One copy of a layer must show any wrong gate.
    late = np.flatnonzero(once & (settings.times >= _LATE * settings.times.max()))
    rng = np.random.default_rng([task.seed, 3])
    late = np.sort(rng.permutation(late)[round(_RANDOM_SHARE * len(late)) :])
    if not late.size:
        return trial
    free = settings[late[np.linspace(0, len(late) - 1, min(_SETTINGS, len(late))).round().astype(int)]]
    free = replace(free, shots=np.full(len(free), settings.shots[late].sum() // len(free)))
    kept = settings[~np.isin(np.arange(len(settings)), late)]
    try:
        search = _Search.of(replace(task, belief=belief), settings)
        step = search.theory.usual_seconds * len(free) * len(_STATE_SHIFTS) / len(settings)
        best = search.best(kept, free, int(np.fmax(_SECONDS, _FITS * trial.seconds) / max(step, 1e-3)))
        chosen = try_settings(task, Settings.concatenate([kept, best]), effort=_EFFORT)
    except TooCostlyError:
        return trial
    return min(chosen, trial, key=lambda each: each.after(task.belief).error)


def _intended(task: Task, settings: Settings) -> Belief | None:
    """Return what a layer's intended gates foretell, if its errors stay small over all its plain repeats."""
    model, free = task.model, task.model.parameters
    if not task.process.in_layers or model.commuting or not settings.plain.all():
        return None
    if model.bound * settings.times.max() > _FORETOLD_ANGLE:
        return None
    return Belief(free.nominal, free.bounds, model.bounds, np.full(len(model.dissipators), np.nan), 0, False)


@dataclass(frozen=True, eq=False)
class _Search:
    task: Task
    theory: Theory
    parameters: Floats

    @staticmethod
    def of(task: Task, settings: Settings) -> _Search:
        assert task.belief is not None
        theory = trial_theory(task, settings, effort=_EFFORT)
        parameters = next(drawn_parameters(task, theory))
        # That refines the derivatives as far as needed. Else the search would seek out their errors.
        variances_at(theory, Readings.of(settings, supports_of(task.model)), parameters)
        theory.layout.width[theory.coeffs] = task.belief.stds
        return _Search(task, theory, parameters)

    def best(self, kept: Settings, free: Settings, affordable: int) -> Settings:
        """Return the `free` settings after some steps, in each of which every one changes a few qubits."""
        owners = _owners(self.task.model)
        fixed, own = (gram(self._jacobian(part)[1]) for part in (kept, free))
        steps = int(np.clip(affordable, len(owners), _SWEEPS * len(owners)))
        for step in range(steps):
            note(f"Planning: choosing states and bases, step {step + 1} of {steps}")
            # The settings take the colours in turn. Else all would rush to the same choice.
            owner = owners[(np.arange(len(free)) + step) % len(owners)]
            choices = _choices(free, owner == np.arange(free.num_qubits))
            readings, jacobian = self._jacobian(choices)
            gains = ((jacobian @ self._directions(fixed + own)) ** 2).sum(axis=1)
            setting, choice = np.divmod(readings.rows.setting, len(_STATE_SHIFTS))
            nearest = _nearest(readings, owner, setting)
            totals = np.zeros((*owner.shape, len(_STATE_SHIFTS)))
            np.add.at(totals, (setting, nearest, choice), gains)
            best = totals.argmax(axis=2)
            free = _shifted(free, _STATE_SHIFTS[best], _BASIS_SHIFTS[best])
            own = gram(jacobian[choice == best[setting, nearest]])
        return free

    def _jacobian(self, settings: Settings) -> tuple[Readings, csr_array]:
        readings = Readings.of(settings, supports_of(self.task.model))
        return readings, whitened_jacobian(self.theory, readings, self.parameters)

    def _directions(self, hessian: csr_array) -> Floats:
        """Return Σ √w, by parameter and free coefficient."""
        layout, coeffs = self.theory.layout, np.arange(self.theory.coeffs.stop)
        inverse = inverse_hessian(layout, Hessian(csr_array(hessian)))
        # A tied parameter has a unit of its own, which the weights of its terms undo.
        squares = self.task.model.parameters.matrix.power(2)
        variances = squares @ inverse.variances()[coeffs]
        columns = np.zeros((layout.size, min(len(coeffs), _MOST_COLUMNS)))
        columns[coeffs, coeffs % _MOST_COLUMNS] = np.sqrt(
            squares.T @ (variances / variances.max()) ** (_POWER - 1)
        )
        directions = inverse.solve(columns)
        return np.asarray(directions / np.abs(directions[coeffs]).max())


def _owners(model: Model) -> NDArray[np.int64]:
    """Return for each colour of far-apart qubits, and each qubit, the nearest of that colour, or −1."""
    graph = coupling_graph(model)
    for apart in _APART:
        if len(classes := colour(nx.power(graph, apart))) <= _MOST_COLOURS:
            break
    owners = np.full((len(classes), model.num_qubits), -1)
    for row, qubits in zip(owners, classes, strict=True):
        for centre, cell in nx.voronoi_cells(graph, set(qubits)).items():
            row[list(cell)] = -1 if centre == "unreachable" else centre
    return owners


def _nearest(readings: Readings, owner: NDArray[np.int64], setting: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the changing qubit that each reading counts for. Out of their reach, that is its own."""
    first = np.array([support[0] for support in readings.rows.supports])[readings.rows.support]
    return np.where(owner[setting, first] < 0, first, owner[setting, first])


def _choices(settings: Settings, changing: NDArray[np.bool_]) -> Settings:
    """Return each setting once for each choice, which all its `changing` qubits take."""
    rows, choice = np.divmod(np.arange(len(settings) * len(_STATE_SHIFTS)), len(_STATE_SHIFTS))
    shifts = (each[choice, None] * changing[rows] for each in (_STATE_SHIFTS, _BASIS_SHIFTS))
    return _shifted(settings[rows], *shifts)


def _shifted(settings: Settings, states: NDArray[np.int64], bases: NDArray[np.int64]) -> Settings:
    state = (2 * (settings.axes - 1) + (settings.signs < 0) + states) % 6
    turned = np.where(settings.bases > 0, (settings.bases - 1 + bases) % 3 + 1, 0)
    return replace(settings, axes=1 + state // 2, signs=1 - 2 * (state % 2), bases=turned)
