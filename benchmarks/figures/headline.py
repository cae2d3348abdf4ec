"""The largest error on the 80-qubit Ising chain for every method, against shots and against evolution time.

The measured points are kept in headline.json. Delete a curve there to measure it again.
"""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from qiskit.quantum_info import SparsePauliOp

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.slopes.dynamics.chebyshev import plan_chebyshev

from .. import control
from .binomial import largest_errors, random_coefficients
from .paper import CHAIN, prescribed

POINTS = Path(__file__).with_suffix(".json")
# The medians in the authors' notebook (github.com/andigu/hamiltonian-learning), at the shots it plots.
AUTHORS = {10**4.5: 0.126, 10**7.9: 0.0197, 10**11.6: 0.00064}
DRAWN_CHAINS = 20


def _point(plan, error):
    return {"shots": plan.shots, "time": plan.total_time, "longest": plan.times.max(), "error": error}


def _drawn(plans):
    coeffs, rng = random_coefficients(CHAIN, DRAWN_CHAINS, seed=9), np.random.default_rng(10)
    return [_point(plan, np.median(largest_errors(plan, coeffs, rng))) for plan in plans]


def _fitted(shots):
    """Learn one chain through Aer."""
    coeffs = random_coefficients(CHAIN, 1, seed=11)[:, 0]
    pub = TrotterEvolution(SparsePauliOp(CHAIN.terms, coeffs)), CHAIN
    learner = HamiltonianLearner(AerMPSSampler(seed=0), seed=0)
    plan = learner.plan(pub, shots=shots)
    return _point(plan, np.abs(learner.run([pub], shots=shots).result()[0].data.coeffs - coeffs).max())


def _controlled(case):
    outcomes = [control.spins(case, seed) for seed in control.SEEDS]
    return _point(outcomes[0].plan, np.median([np.abs(outcome.errors).max() for outcome in outcomes]))


CURVES = {
    "paper's prescription*": (lambda: _drawn(prescribed(e) for e in (1, 0.2, 0.05, 0.02)), "C3s-"),
    "our Chebyshev*": (
        lambda: _drawn(plan_chebyshev(Request(CHAIN, shots=10**k)) for k in range(4, 11)),
        "C2^-",
    ),
    "our fit, on Aer": (lambda: [_fitted(shots) for shots in (2 * 10**4, 10**5, 10**6)], "C0o-"),
    "control, on Aer": (lambda: [_controlled(case) for case in ("ising", "ising_long")], "C4*-"),
}


def points_of(name):
    """Return a curve's points, and measure them if they are not kept."""

    def kept():
        return json.loads(POINTS.read_text()) if POINTS.exists() else {}

    if name not in kept():
        points = [{key: float(f"{value:.4g}") for key, value in point.items()} for point in CURVES[name][0]()]
        POINTS.write_text(json.dumps(kept() | {name: points}, indent=1) + "\n")
    return kept()[name]


def draw():
    figure = Figure(figsize=(9.6, 4.6), layout="constrained")
    by_shots, by_time = figure.subplots(1, 2, sharey=True)
    for name, (_, style) in CURVES.items():
        points = points_of(name)
        errors = [point["error"] for point in points]
        for ax, key in ((by_shots, "shots"), (by_time, "time")):
            ax.loglog(
                [point[key] for point in points], errors, style, ms=9 if "*" in style else 5, label=name
            )
        print(f"{name}: " + ", ".join(f"{point['error']:.2g} at {point['shots']:.1e}" for point in points))
    for point in points:
        text = f"t ≤ {point['longest']:.0f}"
        place = point["shots"], point["error"]
        by_shots.annotate(text, place, xytext=(7, -8), textcoords="offset points", fontsize=8, color="C4")
    by_shots.loglog(list(AUTHORS), list(AUTHORS.values()), "C1D:", ms=5, label="authors' plotted results")
    by_shots.set(xlabel="total shots", ylabel="largest error of 159 coefficients", ylim=(1e-4, 0.5))
    by_time.set(xlabel="total evolution time, over all shots")
    by_shots.set_title("Control saves shots", fontsize=10)
    by_time.set_title("Long coherent evolution is the price", fontsize=10)
    note = "* binomial counts from exact expectations"
    by_time.text(0.99, 0.015, note, transform=by_time.transAxes, ha="right", fontsize=7)
    for ax in (by_shots, by_time):
        ax.grid(alpha=0.25)
    by_time.legend(*by_shots.get_legend_handles_labels(), loc="upper right", fontsize=8)
    figure.suptitle("Learning an 80-qubit Ising chain with coefficients in ±1", fontsize=11)
    return figure
