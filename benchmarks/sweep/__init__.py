"""Random combinations of features, a third of them with a planted fault.

`python -m benchmarks.sweep --help` lists the options, such as the seeds to run.
"""

from .running import main

__all__ = ["main"]
