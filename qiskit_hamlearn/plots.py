"""Plots of plans and results.

Each function draws on the Matplotlib axes `ax`, by default on a new figure, and returns them.
"""

from .report.coefficients import coefficients, learned_against_true
from .report.curves import curves
from .report.device_map import device_map
from .report.graph import interaction_graph
from .report.in_time import chevron, coefficients_in_time
from .report.lattice import lattice
from .report.residuals import residuals
from .report.rounds import rounds

__all__ = [
    "chevron",
    "coefficients",
    "coefficients_in_time",
    "curves",
    "device_map",
    "interaction_graph",
    "lattice",
    "learned_against_true",
    "residuals",
    "rounds",
]
