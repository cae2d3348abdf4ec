"""What a simulator says of its own error, and when a user must be told."""

SIMULATION_ERROR = "simulation_error"
"""The key in a result's metadata: the likely error of the worst mean of one or two qubits."""

_TOLERATED = 0.01


def caveat_for(error: float) -> str | None:
    """Return the warning of so large an error, or None if it is small."""
    if error <= _TOLERATED:
        return None
    return (
        f"The simulation of these circuits is approximate, and a mean may be off by {error:.2g}. For a more "
        "exact simulation, use fewer steps or a lattice with longer loops."
    )
