"""Whether a misfit has the mark of leakage.

A transmon in its third level reads as 1 in every basis, since the pulses that turn the basis pass it by.
Decay and heating move only ⟨Z⟩ away from 0. So the mark is a fall of ⟨X⟩ and ⟨Y⟩ with time, whatever their
sign.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, hstack

from ...experiment.findings import Finding
from ...experiment.significance import ALPHA, critical_score
from ..base import Fitter
from ..drifts import find_drifts
from ..missing import find_missing
from ..posterior import Posterior
from ..scores import linear_test, misfit_inflation

_SUSPECTS = 12
_LEAST_SHARE = 0.1  # of the misfit


def leakage(fit: Posterior, fitter: Fitter) -> Iterator[Finding]:
    """Test a misfit for leakage."""
    if not fit.quality.bad or fit.theory.process.thermal or fit.gross:
        return
    if find_missing(fit).suffice or find_drifts(fit).suffice:
        return
    qubits = np.sort(np.argsort(-np.nan_to_num(fit.quality.qubit_chi2))[:_SUSPECTS])
    test = linear_test(fit, _columns(fit, qubits), np.ones(3 * len(qubits)))
    values, stds, _ = test.estimates(list(range(3 * len(qubits))))
    shares, scores = values[: len(qubits)], (values / stds)[: len(qubits)]
    leaking = scores > critical_score(ALPHA.effect, len(qubits)) * misfit_inflation(fit)
    if leaking.any() and (scores[leaking] ** 2).sum() > _LEAST_SHARE * test.excess:
        yield Finding(
            "leakage",
            f"The misfit points to leakage on {fit.data.qubit_names(qubits[leaking])}: by the longest time, "
            f"up to {shares[leaking].max():.1%} more of the shots give 1 in every basis, as they would if a "
            "third level were populated. The fit models only two levels. Use a weaker drive or slower pulse "
            "edges, or leave out the late times with `max_time=`.",
            qubits[leaking].tolist(),
        )


def _columns(fit: Posterior, qubits: np.typing.NDArray[np.intp]) -> csr_array:
    """Return the whitened derivatives by each qubit's leakage, its loss of contrast and its heating."""
    readings, point = fit.window.readings, fit.solution.point
    rows, means = readings.rows, np.append(point.forecast.means, 1.0)
    late = rows.settings.times[rows.setting] / fit.window.max_time
    heights = rows.settings.basis_vectors()[:, :, 2]
    columns = np.zeros((3, len(readings), len(qubits)))
    for group in readings.subsets:
        for place in range(group.qubits.shape[1]):
            others = means[group.sources[:, group.omissions.index((place,))]]
            height = heights[rows.setting[group.rows], group.qubits[:, place]]
            own = late[group.rows, None] * (group.qubits[:, [place]] == qubits)
            columns[:, group.rows] += (
                np.array([-others, -means[group.rows], height * others])[:, :, None] * own
            )
    return csr_array(point.whitening.matrix @ hstack([csr_array(each) for each in columns]))
