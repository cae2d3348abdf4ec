"""T1, the echo T2 and the Ramsey T2 of each qubit, from the rates and the slow noise.

    1/T1 = γ↓ + γ↑,    1/T2 = Γ = γφ + 1/(2 T1),    Γ T2* + (2πσ T2*)²/2 = 1

The Ramsey T2* is that of the envelope, without the beat of charge parity.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array, lil_array

from ...fit.solve.descent import Solution
from ...predictors.diagonal.physics import COHERENCE_DECAY, POPULATION_DECAY, one_qubit_numbers
from ...predictors.dynamics import Generator
from ..covariance import posterior
from ..layout import Floats
from ..theory import Theory
from .excitation import EXCITATION, relaxing
from .parity import PARITY
from .slow_noise import SLOW_NOISE

_UNDETERMINED = 3  # a rate's error over the rate, past which its inverse gets no error bar


def lifetimes(theory: Theory, solution: Solution) -> dict[str, Floats]:
    """Return `t1`, `t2` and `t2_ramsey`, each with its `_stds`, by qubit. Without decay they are infinite."""
    parameters = solution.parameters
    population, coherence, noise = _linear_forms(theory)
    decay = coherence @ parameters
    root = np.sqrt(decay**2 + 2 * noise @ parameters)
    ramsey = (decay + root) / 2
    by_root = diags_array(np.divide(0.5, root, out=np.zeros(len(root)), where=root > 0))
    rates = {
        "t1": (population @ parameters, population),
        "t2": (decay, coherence),
        "t2_ramsey": (ramsey, coherence / 2 + by_root @ (diags_array(decay) @ coherence + noise)),
    }
    # Data may fix Γ and not its parts, so the errors need the whole covariance.
    covariance = posterior(theory.layout, solution.point.hessian)
    misfit = max(1.0, solution.chi2 / solution.point.whitening.expected.sum())
    fields = {}
    for name, (rate, gradient) in rates.items():
        columns = gradient.T.toarray()
        std = np.sqrt(misfit * (columns * covariance.solve(columns)).sum(axis=0).clip(0))
        known = (rate > 0) & (std < _UNDETERMINED * rate)
        fields[name] = np.divide(1, rate, out=np.full(len(rate), np.inf), where=rate > 0)
        fields[f"{name}_stds"] = np.divide(std, rate**2, out=np.full(len(rate), np.inf), where=known)
    return fields


def within_their_sum(theory: Theory, solution: Solution) -> tuple[Theory, Solution]:
    """Tell the error bars that neither of ν² and σ² can pass their sum, since both are positive.

    A slow beat looks just like Gaussian decay. The data then fix the sum alone, and the inverse Hessian,
    which knows no limits, would give each part an error of any size.
    """
    layout, hessian = theory.layout, solution.point.hessian
    parity, noise = layout[PARITY], layout[SLOW_NOISE]
    sums = np.zeros((layout.size, theory.model.num_qubits))
    sums[parity] = sums[noise] = np.eye(theory.model.num_qubits)
    variances = (sums * posterior(layout, hessian).solve(sums)).sum(axis=0)
    bounded = theory.fixing(layout.fixed)
    width = bounded.layout.width = layout.width.copy()
    width[parity] = width[noise] = solution.parameters @ sums + np.sqrt(np.abs(variances))
    return bounded, replace(solution, stds=np.sqrt(posterior(bounded.layout, hessian).variances()))


def _linear_forms(theory: Theory) -> list[csr_array]:
    """Return the matrices that give each qubit's 1/T1, Γ and (2πσ)² from the parameters."""
    model, layout = theory.model, theory.layout
    population, coherence, noise = (lil_array((model.num_qubits, layout.size)) for _ in range(3))
    for index, dissipator in enumerate(model.dissipators, theory.rates.start):
        if numbers := one_qubit_numbers(Generator(dissipator.qubits, jumps=(dissipator.jump,))):
            population[dissipator.qubits[0], index] = numbers[POPULATION_DECAY]
            coherence[dissipator.qubits[0], index] = numbers[COHERENCE_DECAY]
    for qubit, index in zip(relaxing(model), np.flatnonzero(layout.mask(EXCITATION)).tolist(), strict=False):
        population[qubit, index] = 1.0
        coherence[qubit, index] = 0.5
    for qubit, index in enumerate(np.flatnonzero(layout.mask(SLOW_NOISE)).tolist()):
        noise[qubit, index] = theory.scene.max_time**-2
    return [csr_array(form) for form in (population, coherence, noise)]
