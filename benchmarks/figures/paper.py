"""The three numerical figures of Gu, Cincio and Coles. ε is the error in θ, with every |θ| ≤ 1."""

import numpy as np
from matplotlib.figure import Figure

from qiskit_hamlearn import Model, ProtocolOptions, models
from qiskit_hamlearn.experiment.plan import Request
from qiskit_hamlearn.slopes.bounds import bias_bound
from qiskit_hamlearn.slopes.dynamics.guaranteed import derivative_bound, plan_guaranteed

from ..rows import row, span
from .binomial import largest_errors, learn, random_coefficients

CHAIN = models.tfim(80)
FAILURE_PROBABILITY = 0.15
NUM_CHAINS = 100
VARIANTS = {
    "neither": {},
    "Optimisation 2": {"allocate_shots": True},
    "Optimisation 3": {"through_origin": True},
    "both": {"allocate_shots": True, "through_origin": True},
}


def prescribed(precision, model=CHAIN, **switches):
    request = Request(model, precision=precision, failure_probability=FAILURE_PROBABILITY)
    return plan_guaranteed(request, ProtocolOptions(**switches))


def panels(count, width=3.2):
    figure = Figure(figsize=(width * count, 3.3), layout="constrained")
    return figure, figure.subplots(1, count)


def settings():
    """A, L and N against ε, for the Ising chain with a transverse and with a longitudinal field."""
    commuting = Model([term.replace("X", "Z") for term in CHAIN.terms], bound=1)
    precisions = np.geomspace(3e-4, 0.3, 40)
    figure, axes = panels(3)
    for name, model in {"general": CHAIN, "commuting": commuting}.items():
        protocols = [prescribed(precision, model).protocol for precision in precisions]
        for ax, key in zip(axes, ("max_time", "num_nodes", "shots_per_node"), strict=True):
            ax.semilogx(precisions, [protocol[key] for protocol in protocols], ".-", ms=3, label=name)
        for precision in (0.2, 0.02):
            plan = prescribed(precision, model)
            row("paper_shots", {"terms": name, "ε": precision, "shots": f"{plan.shots:.2g}"})
    for ax, label in zip(axes, ("longest time A", "nodes L", "shots per node and group N"), strict=True):
        ax.set(xlabel="ε", ylabel=label)
    axes[0].set_yscale("log")
    axes[2].set_yscale("log")
    axes[2].legend()
    return figure


def errors():
    """The modelling error and the noise at ε = 0.021, beside the bound and the predicted spread."""
    coeffs, rng = random_coefficients(CHAIN, NUM_CHAINS, seed=1), np.random.default_rng(2)
    figure, (left, right) = panels(2, width=4.4)
    for colour, name, heuristic in (("C0", "as proved", False), ("C1", "Optimisation 1", True)):
        modelling, bound, noise, spread = _error_parts(0.021, heuristic, coeffs, rng, name)
        left.hist(np.log10(modelling.clip(1e-15)).ravel(), 50, color=colour, alpha=0.6, label=name)
        left.axvline(np.log10(bound), color=colour, ls="--")
        right.hist(noise.ravel(), 60, density=True, color=colour, histtype="step", label=name)
    grid = np.linspace(-4, 4, 100)
    right.plot(
        grid * spread, np.exp(-(grid**2) / 2) / (spread * np.sqrt(2 * np.pi)), "k--", lw=1, label="predicted"
    )
    # The paper's single-coefficient theorem counts ε in units of γ = 2D on the slope, which is D on θ.
    _error_parts(0.021 * 4, False, coeffs, rng, "as proved, with ε in units of γ")
    left.set(xlabel="log₁₀ of the modelling error (dashed: its bound)", ylabel="coefficients")
    right.set(xlabel="error from noise", ylabel="density")
    right.locator_params(axis="x", nbins=5)
    left.legend(loc="upper left", fontsize=8)
    right.legend(loc="upper left", fontsize=8)
    return figure


def _error_parts(precision, heuristic, coeffs, rng, name):
    plan = prescribed(precision, mean_degree=heuristic)
    exact, noisy = learn(plan, coeffs, rng)
    derivatives = derivative_bound(CHAIN, ProtocolOptions(mean_degree=heuristic))
    bound = bias_bound(derivatives, plan.protocol["num_nodes"], plan.protocol["max_time"]) / 2
    # A median of many normal means scatters √(π/2) times as far as their mean.
    modelling, noise, spread = np.abs(exact - coeffs), noisy - exact, np.sqrt(np.pi / 2) * plan.resolution
    row(
        "paper_errors",
        {
            "settings": name,
            "bound over a chain's largest modelling error": f"{bound / np.median(modelling.max(axis=0)):.2g}",
            "noise over its prediction": f"{noise.std() / spread:.2f}",
        },
    )
    return modelling, bound, noise, spread


def scaling():
    """The largest error against shots, under Optimisation 1, with and without Optimisations 2 and 3."""
    coeffs, rng = random_coefficients(CHAIN, NUM_CHAINS, seed=3), np.random.default_rng(4)
    precisions = np.array([0.5, 0.1, 0.02, 0.004])
    figure, (left, right) = panels(2, width=4.4)
    medians = {}
    for index, (name, switches) in enumerate(VARIANTS.items()):
        plans = [prescribed(precision, mean_degree=True, **switches) for precision in precisions]
        shots = np.array([plan.shots for plan in plans], dtype=float)
        found = np.array([largest_errors(plan, coeffs, rng) for plan in plans])
        beside = shots * 1.3 ** (index - 1.5)
        _spread(left, beside, found, f"C{index}", name)
        _spread(right, beside, precisions[:, None] / found, f"C{index}", name)
        medians[name] = np.median(found, axis=1)
        row(
            "paper_scaling",
            {
                "optimisations": name,
                "gain": span(medians["neither"] / medians[name], ".2f"),
                "bound over the largest error": span(precisions / medians[name], ".0f"),
                "chains beyond the bound": (found > precisions[:, None]).sum(),
            },
        )
    left.plot(shots, precisions, "k--", lw=1, label="bound")
    left.set(xscale="log", yscale="log", xlabel="total shots", ylabel="largest error")
    right.set(xscale="log", xlabel="total shots", ylabel="bound / largest error", ylim=(0, None))
    left.legend(fontsize=8)
    return figure


def _spread(ax, positions, samples, colour, label):
    """Draw the median, the 16-84% range and the 1-99% range of each row."""
    lowest, low, median, high, highest = np.percentile(samples, [1, 16, 50, 84, 99], axis=1)
    ax.vlines(positions, lowest, highest, colour, lw=1)
    ax.vlines(positions, low, high, colour, lw=4, label=label)
    ax.plot(positions, median, "w_", ms=4)
