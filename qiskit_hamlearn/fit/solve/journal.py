"""Where each descent of a store's fit has got to, so that a stopped fit goes on from there.

An entry is only a starting point, and only for a descent of the same terms, priors and readings.
"""

from __future__ import annotations

import hashlib
import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...records.formats.archive import read_arrays, write_archive

FILE = "fit.npz"
SECONDS_BETWEEN_WRITES = 3.0
"""A fit that is faster than this writes nothing."""

_log = logging.getLogger(__name__)


class Journal:
    """The latest parameters of each descent. The n-th descent of one problem has one name in every fit."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._written = path, time.monotonic()
        self._entries: dict[str, NDArray[Any]] = {}
        self._begun: Counter[str] = Counter()
        if path is not None and path.exists():
            try:
                self._entries = dict(read_arrays(path))
            except Exception as error:  # Whatever the damage, the shots are elsewhere.
                _log.warning("%s cannot be read (%s), so the fit starts from its beginning.", path, error)

    def begin(self, start: NDArray[Any], *problem: Any) -> tuple[str, NDArray[Any]]:
        """Name the next descent of the problem that these arrays define, and return where it should start."""
        if self._path is None:
            return "", start
        digest = hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in problem))
        self._begun[kind := digest.hexdigest()[:16]] += 1
        name = f"{kind}-{self._begun[kind]}"
        known = self._entries.get(name, start)
        sound = known.shape == start.shape and known.dtype == start.dtype and np.isfinite(known).all()
        return name, known if sound else start

    def keep(self, name: str, parameters: NDArray[Any]) -> None:
        if self._path is None or not name:
            return
        self._entries[name] = parameters
        if time.monotonic() - self._written >= SECONDS_BETWEEN_WRITES:
            try:
                write_archive(self._path, {}, self._entries)
            except OSError as error:
                _log.warning(
                    "%s cannot be written (%s), so the fit cannot be resumed if it is stopped.",
                    self._path,
                    error,
                )
                self._path = None
            self._written = time.monotonic()


_JOURNAL: ContextVar[Journal | None] = ContextVar("journal", default=None)


def journal() -> Journal:
    """Return the journal of the fit that is running. Outside a store it keeps nothing."""
    return _JOURNAL.get() or Journal(None)


@contextmanager
def journal_in(folder: Path | None) -> Iterator[None]:
    """Keep the fits' steps in a store's folder, until they have ended."""
    if folder is None:
        yield
        return
    token = _JOURNAL.set(Journal(folder / FILE))
    try:
        yield
    finally:
        _JOURNAL.reset(token)
    with suppress(OSError):
        (folder / FILE).unlink()
