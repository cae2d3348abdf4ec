"""Test the model's ties: give each tied term a parameter of its own, and take that parameter's score."""

import logging

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, hstack

from ...experiment.estimate import Estimate
from ...experiment.ties import tied_terms, with_tie_verdict
from ...model.model import Model
from ...model.parameters import Parameters
from ...theory.theory import ConesTooLargeError, Theory
from ..solve.descent import Solution
from ..solve.scores import misfit_inflation, score_test

_log = logging.getLogger(__name__)


def with_tested_ties(estimate: Estimate, theory: Theory, solution: Solution) -> Estimate:
    """Return the estimate with the verdict on its ties, if its model has any."""
    model = theory.model
    tied = np.flatnonzero(tied_terms(model))
    if not tied.size:
        return estimate
    try:
        test = score_test(theory, solution, solution.window, _loosened(model, tied))
    except ConesTooLargeError:
        _log.warning("The model's ties were not tested, because it is too large to predict without them.")
        return estimate
    variances = test.information.diagonal().clip(0) + test.floor
    # The shared parameters give way as a term's own one moves, and take back a part of its step.
    steps = test.scores / variances
    moves = -steps * (model.parameters.matrix @ test.absorbed[theory.coeffs])
    gaps, scores = np.zeros((2, model.num_terms))
    gaps[tied] = steps + moves[tied].diagonal()
    scores[tied] = test.scores / np.sqrt(variances) / misfit_inflation(theory, solution)
    return with_tie_verdict(estimate, model, gaps, scores, moves[:, np.abs(scores[tied]).argmax()])


def _loosened(model: Model, terms: NDArray[np.intp]) -> Model:
    """Return the model with one more parameter for each of these terms, which is added to its coefficient."""
    free = model.parameters
    ties = Parameters(
        (*free.names, *(model.terms[term] for term in terms)),
        csr_array(hstack([free.matrix, eye_array(model.num_terms, format="csc")[:, terms]])),
        np.append(free.nominal, np.zeros(len(terms))),
        np.append(free.bounds, model.bounds[terms]),
        np.append(free.informed, np.zeros(len(terms), dtype=bool)),
    )
    return Model(
        model.terms, bound=model.bounds, nominal=model.nominal, dissipators=model.dissipators, ties=ties
    )
