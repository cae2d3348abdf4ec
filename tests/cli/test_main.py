import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from qiskit_hamlearn import __version__
from qiskit_hamlearn.cli.errors import in_flags

ENV = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
# The command, with a sampler that hangs after its first call.
STUCK = """
import sys, time
from concurrent.futures import ThreadPoolExecutor
from qiskit_hamlearn import AerMPSSampler
from qiskit_hamlearn.cli.main import main
calls, run = [], AerMPSSampler.run
def slow(self, *args, **kwargs):
    if calls:
        print("stuck", flush=True)
        ThreadPoolExecutor(1).submit(time.sleep, 600).result()
    calls.append(1)
    return run(self, *args, **kwargs)
AerMPSSampler.run = slow
main(sys.argv[1:])
"""


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "qiskit_hamlearn", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, env=ENV, check=True)
    assert all(name in done.stdout for name in ("Usage: hamlearn", "simulate", "device", "analyze"))
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"qiskit", "numpy", "scipy", "matplotlib", "numba", "networkx"}


def test_version(hamlearn):
    assert hamlearn("--version").out == f"qiskit-hamlearn {__version__}\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_ends_at_once_and_the_same_command_goes_on(hamlearn, tmp_path):
    line = "simulate tfim --qubits 2 --method chebyshev --shots 5000 --json"
    with subprocess.Popen(
        [sys.executable, "-c", STUCK, *line.split(), "--out", "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=ENV,
        # A test runner in the background hands down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as child:
        try:
            assert child.stdout.readline() == "stuck\n"
            child.send_signal(signal.SIGINT)
            out, err = child.communicate(timeout=120)
        finally:
            child.kill()
    assert (child.returncode, out) == (130, "")
    assert "Interrupted. The run is kept" in err
    assert "Traceback" not in err
    assert len(list(tmp_path.glob("out/jobs/*.npz"))) == 1

    seed = json.loads((tmp_path / "out/hamlearn.json").read_text())["experiment"]["seed"]
    assert hamlearn(f"{line} --out out").json == hamlearn(f"{line} --seed {seed}").json


@pytest.mark.parametrize("error", [RuntimeError("The job failed."), KeyError("oops")])
def test_a_failure_is_not_called_bad_input(hamlearn, monkeypatch, error):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr("qiskit_hamlearn.AerMPSSampler.run", fail)
    failed = hamlearn("simulate tfim --qubits 2 --method chebyshev --shots 5000 --out out")
    assert (failed.status, failed.out) == (1, "")
    assert error.args[0] in failed.err
    assert "in the store" in failed.err


def test_messages_name_flags():
    assert in_flags("Got shots=5 and precision=0.1. Use method='fit', or give precision=.") == (
        "Got --shots 5 and --precision 0.1. Use --method fit, or give --precision."
    )
    assert in_flags("`result.refit()` adds them.") == "`hamlearn analyze --refit` adds them."
