import os
import socket
from ipaddress import ip_address

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


def _is_loopback(host):
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host in (None, "", "localhost")


@pytest.fixture(autouse=True, scope="session")
def loopback_only():
    """Refuse every connection and name look-up that would leave this machine."""
    connect, getaddrinfo = socket.socket.connect, socket.getaddrinfo

    def check(host):
        if not _is_loopback(host):
            raise OSError(f"Tests may not reach {host}.")

    def guarded_connect(self, address):
        if self.family in (socket.AF_INET, socket.AF_INET6):
            check(address[0])
        return connect(self, address)

    def guarded_getaddrinfo(host, *args, **kwargs):
        check(host)
        return getaddrinfo(host, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket.socket, "connect", guarded_connect)
        patch.setattr(socket, "getaddrinfo", guarded_getaddrinfo)
        yield


@pytest.fixture
def no_analysis(monkeypatch):
    """Make a run return its record. The analysis of the same shots has tests of its own."""
    monkeypatch.setattr("qiskit_hamlearn.primitive.learner.analyze", lambda record, **_: record)
