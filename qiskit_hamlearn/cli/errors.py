"""One message and an exit status for whatever goes wrong."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

# The library's messages name Python keywords. Here the way out is a flag.
_FLAGS = {
    r"\banalyze\(result.record, method='fit'\)": "`hamlearn analyze --method fit`",
    r"\bmethod='(\w+)'": r"--method \1",
    r"\bmissing='(\w+)'": r"--missing \1",
    r"\bGet the backend from \w+\(instance='([^']*)'\)": r"Save \1 as your account's instance",
    r"\b(shots|precision)=(?=\d)": r"--\1 ",
    r"\b(shots|precision)=": r"--\1",
    r"\bas `time_unit`": "as --time-unit",
    r"\bwith max_shots\b": "with --max-shots",
    r"^failure_probability\b": "--failure-probability",
    r"^(shots|precision) must\b": r"--\1 must",
    r"(^|(?<=because the )|(?<=than )|(?<=that ))max_shots\b": "--max-shots",
    r"\bGive it signals=\[Signal\(name, terms\)\]": "Give it --signal NAME=TERMS",
    r"\bGive it signals=\[Signal\('(\w+)', terms\)\]": r"Give it --signal \1=TERMS",
    r"`waveforms=`, or give the Signal a shape": "--waveforms",
    r"\badaptive=True": "--adaptive",
    r"\bmodels\.unknown\b": "--discover",
    r"Use the graph and the layout of best_patch.*": "--lattice device takes the device's own best_patch.",
    r"`?(?:result)?\.?\brefit\(\)`?": "`hamlearn analyze --refit`",
}


def in_flags(message: str) -> str:
    """Reword a message of the library for the command line."""
    for pattern, flag in _FLAGS.items():
        message = re.sub(pattern, flag, message)
    return message


def say(text: str) -> None:
    """Write a line to standard error."""
    print(text, file=sys.stderr, flush=True)


def add_note(error: BaseException, note: str) -> None:
    """`BaseException.add_note`, which Python 3.10 lacks."""
    vars(error).setdefault("__notes__", []).append(note)


@contextmanager
def reported() -> Iterator[None]:
    """End the command on an error or on Ctrl-C, with no traceback unless HAMLEARN_DEBUG is set."""
    try:
        yield
    except typer.Exit:
        raise
    except KeyboardInterrupt as error:
        say(" ".join(["\nInterrupted.", *getattr(error, "__notes__", ())]))
        raise typer.Exit(INTERRUPTED) from None
    except BrokenPipeError:  # as in `hamlearn ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(FAILED) from None
    except Exception as error:
        if os.environ.get("HAMLEARN_DEBUG"):
            raise
        refused = isinstance(error, (ValueError, OSError, ImportError))
        say(" ".join([f"Error: {_describe(error, refused)}", *getattr(error, "__notes__", ())]))
        raise typer.Exit(BAD_INPUT if refused else FAILED) from None


def _describe(error: Exception, refused: bool) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    if refused or type(error).__name__ in ("RuntimeError", "Unfinished"):
        return in_flags(str(error))
    return f"{type(error).__name__}: {str(error).rstrip('.')}. Set HAMLEARN_DEBUG=1 for the traceback."
