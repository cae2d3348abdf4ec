"""Plots of plans and results. Each draws on the axes `ax`, by default on a new figure, and returns them."""

from .report.coefficients import coefficients, learned_against_true
from .report.curves import curves
from .report.device_map import device_map
from .report.graph import interaction_graph
from .report.lattice import lattice
from .report.residuals import residuals
from .report.rounds import rounds

__all__ = [
    "coefficients",
    "curves",
    "device_map",
    "interaction_graph",
    "lattice",
    "learned_against_true",
    "residuals",
    "rounds",
]
