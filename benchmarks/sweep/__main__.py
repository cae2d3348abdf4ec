"""Run the sweep on chosen seeds. The exit status is 1 if a run crashed or was silently wrong."""

import argparse

from .running import USUAL_RUNS, main

parser = argparse.ArgumentParser(prog="python -m benchmarks.sweep", description=__doc__)
parser.add_argument("seeds", nargs="*", type=int, help="run just these, and show each result")
parser.add_argument("--first", type=int, default=0, help="the first seed")
parser.add_argument("--runs", type=int, default=USUAL_RUNS)
parser.add_argument("--only", nargs="+", default=(), help="keep the cases that made all of these choices")
parser.add_argument("--workers", type=int, default=1, help="the number of processes")
parser.add_argument("--log", help="a file that gets one line of JSON for each run")
arguments = parser.parse_args()
seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.runs)
passed = main(
    seeds, only=arguments.only, workers=arguments.workers, log=arguments.log, verbose=bool(arguments.seeds)
)
raise SystemExit(0 if passed else 1)
