"""Other people's recorded data, which the repository does not hold. docs/benchmarks.md credits them."""

import os
from pathlib import Path

import pytest


def recorded(name):
    """Return the path of a data set in the folder HAMLEARN_DATA, or skip the test."""
    folder = os.environ.get("HAMLEARN_DATA")
    if not folder or not (path := Path(folder) / name).is_file():
        pytest.skip(f"HAMLEARN_DATA names no folder with {name}.")
    return path
