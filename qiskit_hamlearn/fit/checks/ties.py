"""Test the model's ties: give each tied term a parameter of its own, and take that parameter's score."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, hstack

from ...experiment.estimate import SIGNIFICANT, Allowance
from ...experiment.ties import tie_verdict, tied_terms
from ...model.model import Model, revised
from ...model.parameters import Parameters
from ...theory.theory import TooCostlyError
from ..base import Fitter
from ..posterior import Posterior
from ..scores import misfit_inflation, score_test

_MIMICKED = 0.2  # of a term's own information


def ties(fit: Posterior, fitter: Fitter) -> Iterator[Allowance]:
    """Test the model's ties."""
    theory, model = fit.theory, fit.theory.model
    if not (tied := np.flatnonzero(tied_terms(model))).size:
        return
    loose = _loosened(model, tied)
    test = score_test(theory, fit.solution, fit.window, loose)
    # Where other parameters nearly mimic a term, the errors of crude derivatives would pass for information.
    if (test.information.diagonal() < _MIMICKED * test.own).any():
        with suppress(TooCostlyError):
            test = score_test(theory, fit.solution, fit.window, loose, fine=True)
    variances = test.information.diagonal().clip(0) + test.floor
    # The shared parameters give way as a term's own one moves, and take back a part of its step.
    steps, given = test.scores / variances, model.parameters.matrix @ test.absorbed[theory.coeffs]
    kept = 1 - given[tied].diagonal()
    gaps, gap_stds = np.zeros((2, model.num_terms))
    gaps[tied] = kept * steps
    gap_stds[tied] = np.abs(kept) / np.sqrt(variances) * misfit_inflation(fit)
    worst = np.abs(test.scores / np.sqrt(variances)).argmax()
    stds = abs(model.parameters.matrix) @ fit.stds[theory.coeffs]
    reach = (np.abs(given) * (np.abs(steps) + SIGNIFICANT / np.sqrt(variances))).max(
        axis=1
    ) + SIGNIFICANT * stds
    verdict = tie_verdict(model, fit.coeffs, stds, gaps, gap_stds, steps[worst] * given[:, worst], reach)
    # Under a misfit the minimum may be a wrong one, where a gap of any size can hide.
    yield replace(verdict, findings=tuple(each for each in verdict.findings if each.warning or not fit.bad))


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
    return revised(model, shared=(), ties=ties)
