"""What the protocol of a round says of it."""

STAGE = "stage"
"""The key that holds what a round is for: one of the three below."""
SCALE, ROUGH, MAIN = "scale", "rough", "main"

APART = "apart"
"""The key that tells whether a round is fitted as a run of its own, and not as one with those before it."""

LAST = "last"
"""The key that tells whether a round has left too few shots for another."""

HISTORY = "history"
"""The key that holds the shots and the expected largest error after each earlier fit."""

PLANNED = "planned_error"
"""The key that holds the largest error that was expected after a round."""
