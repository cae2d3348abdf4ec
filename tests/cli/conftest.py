import json
from dataclasses import dataclass

import pytest

from qiskit_hamlearn.cli.main import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        """Standard output as one strict JSON object."""
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    @property
    def refusal(self):
        """The one message for bad input."""
        assert (self.status, self.out) == (2, ""), self.err
        assert self.err.count("Error:") == 1
        assert self.err.count("\n") == 1 or "QPU time" in self.err
        return self.err.split("Error:")[1]


@pytest.fixture
def hamlearn(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)
    for name in ("HAMLEARN_DEBUG", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def contents(tmp_path):
    """Return every file and folder under the working folder, to show that nothing changed."""
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
