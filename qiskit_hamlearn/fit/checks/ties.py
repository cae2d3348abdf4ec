"""Test the model's ties: give each tied term a parameter of its own, and take that parameter's score."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, hstack

from ...experiment.estimate import Allowance
from ...experiment.ties import tie_verdict, tied_terms
from ...model.model import Model
from ...model.parameters import Parameters
from ..base import Fitter
from ..posterior import Posterior
from ..scores import misfit_inflation, score_test


def ties(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Test the model's ties."""
    theory, model = fit.theory, fit.theory.model
    if not (tied := np.flatnonzero(tied_terms(model))).size:
        return
    test = score_test(theory, fit.solution, fit.window, _loosened(model, tied))
    variances = test.information.diagonal().clip(0) + test.floor
    # The shared parameters give way as a term's own one moves, and take back a part of its step.
    steps = test.scores / variances
    moves = -steps * (model.parameters.matrix @ test.absorbed[theory.coeffs])
    gaps, scores = np.zeros((2, model.num_terms))
    gaps[tied] = steps + moves[tied].diagonal()
    scores[tied] = test.scores / np.sqrt(variances) / misfit_inflation(fit)
    stds = abs(model.parameters.matrix) @ fit.stds[theory.coeffs]
    bias, findings = tie_verdict(
        model, fit.coeffs, stds, gaps, scores, moves[:, np.abs(scores[tied]).argmax()]
    )
    yield Allowance(bias=bias, findings=tuple(findings))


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
