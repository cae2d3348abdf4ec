"""The `hamlearn` command. Its modules import the library late, so that `--help` is instant."""

import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from qiskit_hamlearn import __version__

from .analyze import analyze
from .circuit_layers import layers
from .compare import compare
from .device import device
from .errors import BAD_INPUT, INTERRUPTED, say
from .simulate import simulate

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(simulate)
app.command()(device)
app.command()(layers)
app.command()(analyze)
app.command()(compare)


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
    """Learn a Hamiltonian from measured counts.

    The Hamiltonian is a sum of coefficients times Pauli terms, and the evolution is U = exp(-iHt).
    Coefficients are in radians per unit of time, qubit 0 is the rightmost letter of a label, and every
    error that is printed is one standard error.

    Results go to standard output. Progress, questions and errors go to standard error.
    `python -m qiskit_hamlearn` is the same program, and `hamlearn COMMAND --help` describes a command.

    The exit status is:

    \b
    - 0 for a result, even one with warnings.
    - 1 if a job failed, you declined to spend QPU time, or something unforeseen
      happened. Set `HAMLEARN_DEBUG=1` to see the traceback.
    - 2 for bad input. One line says what is wrong.
    - 130 after Ctrl-C.
    """


def main(args: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        # Messages hold ± and χ², which not every terminal's encoding has.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    status = _run(list(sys.argv[1:] if args is None else args) or ["--help"])
    if status == INTERRUPTED:
        # A normal exit would wait for the simulator's threads. The store is whole at any moment.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _run(args: list[str]) -> int:
    try:
        return app(args, prog_name="hamlearn", standalone_mode=False) or 0
    except Exception as error:
        # The class of a usage error is Click's or Typer's own, depending on Typer's version.
        if not hasattr(error, "format_message"):
            raise
        command = getattr(getattr(error, "ctx", None), "command_path", "hamlearn")
        say(f"Error: {error.format_message()} (See `{command} --help`.)")
        return BAD_INPUT
