"""The sizes beyond which input is refused."""

MAX_QUBITS = 5_000
MAX_TERMS = 50_000
MAX_WEIGHT = 32
MAX_TERMS_PER_QUBIT = 500
MAX_JUMP_WEIGHT = 3
MAX_RATE = 1e100  # Its square is finite, and it leaves room for the decay that a fit adds at any bound.
MAX_CANDIDATES = 20_000_000
MAX_GRAPH_CANDIDATES = 1_000_000
MAX_CANDIDATE_WEIGHT = 4
MAX_SIGNALS = 64
MAX_SIGNAL_VALUES = 10_000
MAX_SAMPLES = 200_000
MAX_KNOTS = 64


def check_limit(value: int, limit: int, what: str) -> None:
    """Refuse a count of `what` above `limit`."""
    if value > limit:
        raise ValueError(f"Got {value:,} {what}, but the limit is {limit:,}.")
