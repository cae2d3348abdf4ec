"""Look for one- and two-qubit terms that the model leaves out."""

from collections.abc import Iterable
from itertools import product

import networkx as nx
import numpy as np
from scipy.special import ndtri

from ..dynamics.normal import Factorization, gram
from ..dynamics.readings import Floats
from ..dynamics.theory import ConesTooLargeError, Theory
from ..model.graph import coupling_graph
from ..model.limits import MAX_TERMS
from ..model.model import Model
from ..model.paulis import label_of
from .fit_data import Data
from .fit_descent import ROUGH_TOLERANCE, Solution, descend
from .fit_quality import Quality, quality_of
from .fit_solve import Polished, theory_for

_FALSE_ALARM = 0.002
_SUSPECTS = 12
_ROUNDS = 4
_PER_ROUND = 8
_MAX_CANDIDATES = 600


def missing_terms(theory: Theory, data: Data, polished: Polished) -> dict[str, tuple[float, float]]:
    """Return the significant terms that are missing, each with its estimate and standard error.

    A score test proposes terms, and a fit with them confirms or clears them.
    """
    model, solution = theory.model, polished.solution
    base, found = (theory, solution.parameters), dict[str, tuple[float, float]]()
    try:
        for _ in range(_ROUNDS):
            quality = quality_of(theory, solution)
            candidates = _candidates(theory.model, _suspects(quality))
            if not candidates or theory.model.num_terms + len(candidates) > MAX_TERMS:
                break
            threshold = -ndtri(_FALSE_ALARM / (2 * len(candidates)))
            proposed = _propose(theory, data, solution, candidates, threshold)
            if not proposed:
                break
            labels = [*theory.model.terms[model.num_terms :], *proposed]
            theory, start = _extended(*base, data, labels)
            solution = descend(theory, solution.window, start, tolerance=polished.tolerance, goal=1.0)
            added = theory.model.parameter_of[model.num_terms :]
            values, stds = solution.parameters[added], solution.stds[added] * _inflation(theory, solution)
            found = {
                label: (float(value), float(std))
                for label, value, std in zip(labels, values, stds, strict=True)
                if abs(value) > (threshold - 0.5) * std
            }
    except ConesTooLargeError:
        pass  # What was confirmed so far stands, and the misfit itself is reported in any case.
    return found


def _inflation(theory: Theory, solution: Solution) -> float:
    """Where a misfit remains, it makes any term look more significant than it is."""
    quality = quality_of(theory, solution)
    return 1.1 * float(np.sqrt(np.nanmax([1.0, *quality.qubit_chi2[quality.bad_qubits]])))


def _suspects(quality: Quality) -> list[int]:
    """Return the qubits that fit worst. In a small system that is all of them."""
    count = _SUSPECTS if quality.bad or len(quality.qubit_chi2) <= _SUSPECTS else 0
    return np.argsort(-np.nan_to_num(quality.qubit_chi2))[:count].tolist()  # type: ignore[no-any-return]


def _candidates(model: Model, suspects: Iterable[int]) -> list[str]:
    """List the absent terms on each suspect, alone or with a qubit up to two couplings or two places away."""
    graph, taken, labels = coupling_graph(model), set(model.terms), []
    for qubit in suspects:
        near = set(nx.single_source_shortest_path_length(graph, qubit, cutoff=2))
        near.update(range(max(0, qubit - 2), min(model.num_qubits, qubit + 3)))
        for other in sorted(near):
            site = sorted({qubit, other})
            for letters in product((1, 2, 3), repeat=len(site)):
                if (label := label_of(zip(site, letters, strict=True), model.num_qubits)) not in taken:
                    taken.add(label)
                    labels.append(label)
    return labels[:_MAX_CANDIDATES]


def _extended(theory: Theory, parameters: Floats, data: Data, labels: list[str]) -> tuple[Theory, Floats]:
    """Return the theory with more terms, and the same point in it."""
    model = theory.model.with_terms(labels)
    larger, start = theory_for(model, theory.process, data, executor=theory.executor, shift_zero=theory.shift_zero)
    old = _old_parameters(theory, larger)
    start[old], larger.fixed[old] = parameters, theory.fixed
    return larger, start


def _old_parameters(theory: Theory, larger: Theory) -> np.ndarray:
    old = np.ones(larger.size, dtype=bool)
    old[theory.coeffs.stop : larger.coeffs.stop] = False
    old[larger.edges.start + theory.edges.stop - theory.edges.start : larger.edges.stop] = False
    return old


def _propose(theory: Theory, data: Data, solution: Solution, candidates: list[str], threshold: float) -> list[str]:
    """Pick candidates one by one, each for what it adds to the linearised fit with those before it."""
    larger, start = _extended(theory, solution.parameters, data, candidates)
    forecast = larger.forecast(start, solution.window.readings, tolerance=2 * ROUGH_TOLERANCE)
    jacobian = forecast.jacobian(solution.point.whitening)
    old, new = np.flatnonzero(_old_parameters(theory, larger)), np.arange(theory.coeffs.stop, larger.coeffs.stop)
    hessian, gradient = gram(jacobian), jacobian.T @ solution.residuals
    known, mixed = hessian[old][:, old], hessian[old][:, new].toarray()
    absorbed = Factorization(known, theory.stiffness(known)).solve(mixed)
    own = hessian[new][:, new].toarray()
    information = own - mixed.T @ absorbed
    pull = gradient[old] - (solution.parameters - theory.centre) / theory.width**2
    scores = gradient[new] - absorbed.T @ pull
    floor = 1e-3 * own.diagonal() + larger.width[new] ** -2
    picked: list[str] = []
    least = 1.1 * threshold
    for _ in range(_PER_ROUND):
        variances = information.diagonal().clip(0) + floor
        significance = np.abs(scores) / np.sqrt(variances)
        best = int(significance.argmax())
        if significance[best] < least:
            break
        picked.append(candidates[best])
        # A strong term's own non-linearity would pass for weaker ones. They get their turn after a fit.
        least = max(least, significance[best] / 4)
        column = information[:, best] / variances[best]
        scores = scores - column * scores[best]
        information = information - np.outer(column, information[best])
    return picked
