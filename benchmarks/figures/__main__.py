"""Redraw the figures into docs/figures/, and report the tables that go with them."""

import argparse
import time
from pathlib import Path

from ..rows import record
from . import check, concepts, device_map, headline, paper

PARTS = {
    "slope": concepts.slope,
    "aliases": concepts.aliases,
    "coherence": concepts.coherence,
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
    parser.add_argument("--record", action="store_true", help="keep the tables too, for the manual")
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
        if arguments.record:
            record()


if __name__ == "__main__":
    main()
