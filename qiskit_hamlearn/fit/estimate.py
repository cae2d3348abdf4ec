"""From a solution and its errors to what the fit returns."""

import numpy as np
from scipy.sparse import diags_array

from ..experiment.estimate import Estimate
from ..theory.prediction import Curve
from ..theory.theory import Theory
from .checks.saturation import with_saturation_bias
from .checks.single_copy import with_single_copy_test
from .checks.ties import with_tested_ties
from .solve.errors import Errors
from .solve.polish import Polished
from .solve.quality import Quality

CHECKS = (with_single_copy_test, with_tested_ties, with_saturation_bias)
"""Tests of a finished fit. Each returns the estimate with its own warnings and bias."""


def estimate_of(theory: Theory, polished: Polished, errors: Errors, quality: Quality) -> Estimate:
    """Return the values by term, with what each effect reports and what each check finds."""
    parameters = polished.solution.parameters
    ties, free = theory.model.parameters, theory.coeffs
    # Under a misfit, the scatter that was seen is a better guide than shot noise.
    least = polished.solution.stds * np.sqrt(np.nanmax([1.0, quality.reduced_chi2])) * quality.bad
    stds = np.where(theory.layout.fixed, 0.0, np.hypot(np.maximum(errors.stds, least), polished.spread))
    term_stds, covariance = ties.term_errors(stds[free], errors.correlation[free, free])
    estimate = Estimate(
        coeffs=theory.coefficients(parameters),
        stds=term_stds,
        covariance=covariance,
        bias=abs(ties.matrix) @ polished.shift[free] + sum(effect.bias() for effect in theory.effects),
        parameters=parameters[free],
        parameter_stds=stds[free],
        rates=parameters[theory.rates],
        rate_stds=stds[theory.rates],
        reduced_chi2=quality.reduced_chi2,
        p_value=quality.p_value,
        qubit_chi2=quality.qubit_chi2,
        predict=Curve(theory.scene, theory.kinds, parameters),
    )
    values, value_stds = by_block = theory.layout.split(parameters), theory.layout.split(stds)
    for effect in theory.effects:
        for name, (block, matrix) in effect.sums().items():
            # Only the posterior's own errors cancel as its correlations say.
            span = theory.layout[block]
            scaled = matrix @ diags_array(np.maximum(polished.solution.stds, least)[span])
            values[name] = matrix @ parameters[span]
            value_stds[name] = np.sqrt(abs((scaled @ errors.correlation[span, span] @ scaled.T).diagonal()))
        estimate = estimate.with_data(effect.report(*by_block), warnings=effect.warnings(*by_block))
    for check in CHECKS:
        estimate = check(estimate, theory, polished.solution)
    return estimate
