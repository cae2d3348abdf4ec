"""The `hamlearn` command. Its modules import the library late, so that `--help` is instant."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from qiskit_hamlearn import __version__

from .analyze import analyze
from .device import device
from .errors import INTERRUPTED
from .simulate import simulate

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(simulate)
app.command()(device)
app.command()(analyze)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"qiskit-hamlearn {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Learn a Hamiltonian H = sum of coefficient * Pauli, with U = exp(-iHt), from measured counts."""


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        # Messages hold ± and χ², which not every terminal's encoding has.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(args, prog_name="hamlearn")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            # A normal exit would wait for the simulator's threads. The store is whole at any moment.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        raise
