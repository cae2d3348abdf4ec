"""The decorator of every Numba kernel."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

from numba import njit
from numba.core import event

from .progress import aside

COMPILING = "Compiling kernels, which takes up to a minute, and is done once"


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says when one of our kernels is compiled. Those that it calls are compiled within that time."""

    def __init__(self) -> None:
        self._open: list[ExitStack] = []

    def on_start(self, happening: Any) -> None:
        ours = getattr(happening.data["dispatcher"], "__module__", "").startswith(__package__)
        self._open.append(ExitStack())
        if ours and len(self._open) == 1:
            self._open[0].enter_context(aside(COMPILING))

    def on_end(self, happening: Any) -> None:
        if self._open:
            self._open.pop().close()


event.register("numba:compile", _Announcer())


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function to run without the GIL, and keeps the result on disk.

    Where Numba finds no folder to write to, as in a read-only container, each process compiles anew.

    Args:
        options: Those of `numba.njit`, such as `fastmath`.
    """
    return lambda function: njit(cache=can_cache(function), nogil=True, **options)(function)


def can_cache(function: Callable[..., Any]) -> bool:
    """Tell whether Numba finds a folder to keep this function's machine code in, and say so once if not."""
    try:
        njit(cache=True)(function)
    except RuntimeError as error:
        if "no locator available" not in str(error):
            raise
        _report_no_cache()
        return False
    return True


@cache
def _report_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "Neither the folder of qiskit_hamlearn nor the home folder can be written to, so its kernels are "
        "compiled anew in each process, which can take a minute. To keep them, set NUMBA_CACHE_DIR to a "
        "folder that can be written to."
    )
