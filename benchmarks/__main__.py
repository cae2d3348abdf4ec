"""Run benchmarks by name. With no name, those of speed and memory run."""

import argparse
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from .rows import record

SPEED = ["simulation", "analysis", "growth", "memory"]
MODULES = [module.name for module in iter_modules([str(Path(__file__).parent)])]
OTHERS = sorted(set(MODULES) - {*SPEED, "common", "figures", "rows", "__main__"})


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all, or some of {', '.join(SPEED + OTHERS)}")
    parser.add_argument("--record", action="store_true", help="keep the tables in results/, for the manual")
    arguments = parser.parse_args()
    names = arguments.names or SPEED
    if unknown := set(names) - {"all", *SPEED, *OTHERS}:
        parser.error(f"unknown benchmark {min(unknown)!r}")
    for name in SPEED + OTHERS if "all" in names else names:
        module = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
        if arguments.record:
            record()


if __name__ == "__main__":
    main()
