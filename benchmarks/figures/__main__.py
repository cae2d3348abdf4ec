"""Redraw the figures into docs/figures/, and print the numbers that the docs quote."""

import argparse
import time
from pathlib import Path

from . import check, device_map, headline, paper

PARTS = {
    "settings": paper.settings,
    "errors": paper.errors,
    "scaling": paper.scaling,
    "check": check.compare,
    "headline": headline.draw,
    "device_map": device_map.draw,
}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; all by default")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs" / "figures")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or PARTS:
        print(f"== {name}", flush=True)
        start = time.process_time()
        if (figure := PARTS[name]()) is not None:
            figure.savefig(arguments.out / f"{name}.png", dpi=110, pil_kwargs={"optimize": True})
        print(f"   ({time.process_time() - start:.0f} s of CPU)", flush=True)


if __name__ == "__main__":
    main()
