"""The paper's figures and the headline figure: `python -m benchmarks.figures`."""
