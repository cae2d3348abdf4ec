"""Illustrations of the manual's equations. They are computed from those equations, and measure nothing."""

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import Polynomial


def _axes(xlabel, ylabel):
    figure = Figure(figsize=(6.4, 3.2), layout="constrained")
    return figure, figure.add_subplot(xlabel=xlabel, ylabel=ylabel)


def slope(theta=0.6, field=0.9, end=1.0, count=4):
    """One qubit under θ X + field Z, whose signal starts with the slope 2θ."""
    speed, times = np.hypot(theta, field), np.linspace(0, 1.5, 200)
    nodes = end / 2 * (1 - np.cos((2 * np.arange(1, count + 1) - 1) * np.pi / (2 * count)))
    true, exact = (theta / speed * np.sin(2 * speed * own) for own in (times, nodes))
    polynomial = Polynomial.fit(nodes, exact, count - 1)
    figure, ax = _axes("time", "⟨P⟩")
    ax.plot(times, true, "k", label="signal")
    ax.plot(nodes, exact, "C0o", label="Chebyshev nodes")
    ax.plot(times, polynomial(times), "C0--", label="polynomial")
    ax.plot(times, polynomial.deriv()(0) * times, "C3:", label="its slope at 0, which is 2θ")
    ax.set(xlim=(0, 1.5), ylim=(-0.1, 0.8))
    ax.legend(loc="lower center")
    return figure


def aliases(theta=0.3):
    """One qubit under θ Z, prepared in |+⟩ and measured in X and Y."""
    trial = np.linspace(-1, 1, 1000)
    figure, ax = _axes("trial coefficient", "χ², in arbitrary units")
    for label, times, style in (
        ("t = 0.6", [0.6], "C0--"),
        ("t = 9.4", [9.4], "C1:"),
        ("t = 0.6, 1.5, 3.8 and 9.4", [0.6, 1.5, 3.8, 9.4], "k"),
    ):
        ax.plot(trial, np.mean(1 - np.cos(2 * np.outer(times, trial - theta)), axis=0), style, label=label)
    ax.plot(theta, 0, "C3^", label="true value")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def coherence(t2=200, slow_noise=1e-3, parity=5e-3):
    """The times are in µs, and the frequencies in MHz."""
    delays = np.linspace(0, 400, 400)
    echo = np.exp(-delays / t2)
    envelope = echo * np.exp(-((2 * np.pi * slow_noise * delays) ** 2) / 2)
    figure, ax = _axes("delay, µs", "coherence")
    ax.plot(delays, echo, "k", label=f"echo, T2 = {t2} µs")
    ax.plot(delays, envelope, "C0--", label=f"Ramsey, σ = {1e3 * slow_noise:g} kHz")
    beat = np.cos(2 * np.pi * parity * delays)
    ax.plot(delays, envelope * beat, "C1", label=f"the same with ν = {1e3 * parity:g} kHz")
    ax.axhline(0, color="0.8", linewidth=0.8)
    ax.legend()
    return figure
