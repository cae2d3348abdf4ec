"""Where our samplers' tasks run: on this process's threads, or on the user's executor.

The shots do not depend on the workers. If a Dask worker dies, its tasks run again elsewhere and give the same
shots.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Protocol, TypeVar

from ..threads import cores, serial_blas

_TASKS_IN_FLIGHT = 256  # on the user's executor, whose size we cannot see

Label = TypeVar("Label")


class Task(Protocol):
    def run(self) -> Any: ...


def in_order(
    work: Iterable[tuple[Label, Task]], executor: Executor | None
) -> Generator[tuple[Label, Any], None, None]:
    """Run the tasks side by side, a few ahead, and yield each one's label with its result."""
    # Threads need no __main__ guard, and the heavy parts of each task release the GIL.
    window = _TASKS_IN_FLIGHT if executor else 2 * cores()
    pending: deque[tuple[Label, Future[Any]]] = deque()

    def first() -> tuple[Label, Any]:
        label, future = pending.popleft()
        return label, future.result()

    with ExitStack() as stack:
        stack.enter_context(serial_blas())
        executor = executor or stack.enter_context(ThreadPoolExecutor(cores()))
        stack.callback(lambda: [future.cancel() for _, future in pending])
        for label, task in work:
            pending.append((label, executor.submit(_run, task)))
            while pending and (len(pending) >= window or pending[0][1].done()):
                yield first()
        while pending:
            yield first()


def _run(task: Task) -> Any:
    return task.run()
