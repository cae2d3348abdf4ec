"""`--scheduler`: a Dask cluster as the executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from .errors import say

_CONNECT_SECONDS = 10.0


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    """Connect to a running scheduler. With no address there is no executor, and the work stays here."""
    if address is None:
        yield None
        return
    if not address.strip():  # Dask would start a cluster of its own.
        raise ValueError("--scheduler is empty. Give an address such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask. Install qiskit-hamlearn with its extra `cluster`."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, and "
            "give the address that it prints."
        ) from error
    with client:
        if not client.nthreads():
            say("The cluster has no worker yet. The work starts when one joins.")
        yield client.get_executor(pure=False)
