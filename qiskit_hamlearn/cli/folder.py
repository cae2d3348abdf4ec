"""The folder that `--out` names gets a command's report, and any shots that the command takes.

For `simulate` and `device`, the folder is also the run's store. After Ctrl-C, a crash or a failed job, the
same command resumes the run, with the same hidden system whether or not `--seed` is given. Once the run is
finished, that command analyses the stored shots again and takes no more.

`layers` writes `result.json` and `report.html`, and keeps each layer's store in a folder `layer-1`, `layer-2`
and so on. `compare` writes only `report.html`. The other commands write those of these files that apply:

- `result.json` is the object that `--json` prints.
- `report.html` is the report, as one page that loads nothing and runs no script.
- `coefficients.csv` has the columns `term`, `name`, `coeff`, `std`, `bias`, `true` if that is known, and
  `unit`. For times in seconds, `over_2pi_kHz` and `over_2pi_std_kHz` give θ/2π too. It is also a Hamiltonian
  file.
- `rates.csv`, for a result with dissipators, has `dissipator`, `qubits`, `rate`, `std` and `unit`.
- `changing.csv`, for a model with signals or knots, has `term`, `name`, `signal`, `knot`, `coeff`, `std` and
  `unit`.
- `coefficients.png` shows the coefficients with 95% intervals. If the true values are known, it shows the
  learned against the true ones, and their differences.
- `curves.png` shows the fit's residuals, and fitted curves with their data. It is written for a table, or for
  a run that repeats a preparation at three or more times.
- `in_time.png` shows coefficients that follow a shape or knots, and `chevron.png` shows a table's sweep of a
  signal.
- `edges.csv` and `qubits.csv` are written by `device` in place of the pictures, and are described below.
- `run.npz`, `store.npz`, `store.lock`, `jobs/` and `round-N/` are the saved run and the store.
- `hamlearn.json` has the command's own notes: `format`, `version`, `experiment` (the seed and the simulated
  noise), `true` (the hidden coefficients by label), and `files` (the report's files, which the next run may
  replace).

In the CSV files, an empty cell is an undetermined value, and no text begins like a spreadsheet formula.

Your other files in the folder are left alone. Before it takes any shot, the command refuses a folder that it
cannot write to, one that belongs to another experiment, and one with a file of one of these names that it did
not write.

### A device's quantities

`edges.csv` has a row for each edge, named by `qubit_a` and `qubit_b`. `qubits.csv` has a row for each
`qubit`. These are physical numbers. Below, θ is a coefficient in rad/s, and E is an energy level.

| column | definition |
|---|---|
| `zz_kHz` | 4θ_ZZ/2π = (E₁₁ − E₁₀ − E₀₁ + E₀₀)/h: a qubit's shift in frequency when the other is excited |
| `detuning_kHz` | −2(θ_Z + Σ θ_ZZ)/2π = (E₁ − E₀)/h in the drive's frame, with all neighbours in state 0 |
| `t1_us` | The relaxation time T1 |
| `t2_us` | The coherence time T2 under an echo |
| `t2_ramsey_us` | The time at which the envelope of a Ramsey curve, without any beat, falls to 1/e |
| `parity_kHz` | Half of the splitting of the frequency by charge parity |
| `thermal_percent` | The excited population after a long wait, which is the rate of excitation times T1 |
| `readout_percent` | The mean of the probabilities of reading 1 for 0 and 0 for 1 |
| `reduced_chi2` | χ² per degree of freedom of the qubit's own outcomes |
| `dead` | Why the qubit was left out, if it was |
| `marked` | Why the values of the qubit or the edge are in doubt, if they are |

Each quantity has its standard error beside it, as in `zz_std_kHz`. ZZ, T1, T2 and the readout error also have
the backend's own figure, as in `zz_calibrated_kHz`. The Ramsey T2, the parity and the thermal population
appear only if they were fitted. A lifetime is undetermined if its rate is within two standard errors of 0.
The readout error's standard error is the mean of those of the two probabilities.
"""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qiskit_hamlearn import HamiltonianLearner

from ..records.formats.versions import Format, NewerFormat

_DEVICE_FILES = ("edges.csv", "qubits.csv", "report.html")
REPORT_FILES = (
    "result.json",
    "coefficients.csv",
    "rates.csv",
    "coefficients.png",
    "curves.png",
    "changing.csv",
    "in_time.png",
    "chevron.png",
    *_DEVICE_FILES,
)
NOTES_FILE = "hamlearn.json"
_FORMAT = Format("qiskit-hamlearn folder", 1)
_STORE_FILE, RUN_FILE = "store.npz", "run.npz"


@dataclass(eq=False)
class Folder:
    """The `--out` folder, or nowhere if `path` is None.

    The store knows the plan and the shots, but not what a simulator hides. `hamlearn.json` adds that,
    and lists the files that are ours to replace.
    """

    path: Path | None
    experiment: dict[str, Any] = field(default_factory=dict)
    true: dict[str, float] | None = None
    files: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: Path | None) -> Folder:
        """Read the folder's notes, and refuse a folder that we could not write to. Nothing is changed."""
        if path is None:
            return cls(None)
        _check_writable(path)
        folder = cls.read(path)
        for name in REPORT_FILES:
            target = path / name
            if os.path.lexists(target) and (name not in folder.files or not target.is_file()):
                raise folder._refusal(f"holds {name}, which hamlearn did not write and would replace")
        if not folder.has_store:
            # Without its shots, an earlier run binds nobody.
            folder.experiment, folder.true = {}, None
        return folder

    @classmethod
    def read(cls, path: Path) -> Folder:
        """Read the folder's notes, if it has any."""
        if not os.path.lexists(path / NOTES_FILE):
            return cls(path)
        try:
            notes = json.loads((path / NOTES_FILE).read_bytes())
            _FORMAT.check(notes)
            true = notes["true"] and {label: float(value) for label, value in notes["true"].items()}
            folder = cls(path, dict(notes["experiment"]), true, list(notes["files"]))
            if not isinstance(folder.experiment.get("seed", 0), int):
                raise ValueError
        except NewerFormat as error:
            raise ValueError(f"{path / NOTES_FILE} cannot be read: {error}. It was left untouched.") from None
        except (ValueError, LookupError, TypeError, AttributeError, OSError):
            raise cls(path)._refusal(
                f"holds a {NOTES_FILE} that is damaged or from another program"
            ) from None
        return folder

    @property
    def has_store(self) -> bool:
        return self.path is not None and (self.path / _STORE_FILE).exists()

    @property
    def has_finished_run(self) -> bool:
        return self.path is not None and self.has_store and (self.path / RUN_FILE).exists()

    def expect(self, experiment: Mapping[str, Any], *, true: dict[str, float] | None) -> None:
        """Refuse to add the shots of one simulated system to those of another."""
        if self.has_store and self.experiment:
            # A flag that the notes do not name is younger than they are, and was off.
            differing = [
                name
                for name in {**experiment, **self.experiment}
                if _unless_off(self.experiment.get(name)) != _unless_off(experiment.get(name))
            ]
            if "command" in differing:
                raise self._refusal(f"belongs to a run of `hamlearn {self.experiment.get('command')}`")
            if differing or self.true != true:
                was = [f"{name} (it had {self.experiment.get(name, 'none')})" for name in differing]
                names = ", ".join(was) or "the hidden Hamiltonian"
                raise self._refusal(f"belongs to another experiment, which differs in: {names}")
        elif self.has_store and true is not None:
            raise self._refusal(f"holds a store, but no {NOTES_FILE} that says what was simulated")
        self.experiment, self.true = dict(experiment), true

    def twin(self, rough: bool | None, *, default: bool) -> str | None:
        """Name the twin that runs gates. Unless one is asked for, a run goes on with what began it."""
        if rough is None and self.has_store and self.experiment:
            return self.experiment.get("twin")
        return "rough" if (default if rough is None else rough) else "smooth"

    def expect_source(self, source: Path) -> None:
        """Refuse to replace the report of this folder's run with that of other data."""
        if (
            self.path
            and self.has_store
            and source.resolve() not in (self.path.resolve(), (self.path / RUN_FILE).resolve())
        ):
            raise self._refusal(f"belongs to a run of its own, not to {source}")

    def spare(self, source: Path) -> None:
        """Refuse to write the report over the file that the run starts from."""
        if self.path and source.resolve() in [(self.path / name).resolve() for name in REPORT_FILES]:
            raise self._refusal(f"holds the input {source.name}, which the new report would replace")

    def learner(
        self, sampler: Any, method: str, seed: int | None, max_shots: int | None, **more: Any
    ) -> HamiltonianLearner:
        """Return a learner whose store is this folder."""
        more |= {} if max_shots is None else {"max_shots": max_shots}
        return HamiltonianLearner(sampler, method=method, seed=seed, store=self.path, **more)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Wrap the start of a run. A new one gets its notes first, so that no kill parts it from its seed."""
        if self.path is None or self.has_store:
            yield
            return
        notes = self.path / NOTES_FILE
        before = notes.read_bytes() if notes.exists() else None
        made = [place for place in (self.path, *self.path.parents) if not place.exists()]
        self._save_notes()
        try:
            yield
        except BaseException:
            if not self.has_store:  # The run was refused, and leaves no trace.
                notes.unlink(missing_ok=True) if before is None else self._write(NOTES_FILE, before)
                with suppress(OSError):
                    for place in made:
                        place.rmdir()
            raise
        # Again, now that the store is locked: another command that started with us may have written its own.
        self._save_notes()

    def _save_notes(self) -> None:
        notes = _FORMAT.stamp() | {"experiment": self.experiment, "files": self.files, "true": self.true}
        self._write(NOTES_FILE, json.dumps(notes, indent=1).encode())

    def save_report(self, files: Mapping[str, bytes]) -> None:
        """Replace our last report, so that no file of it outlives the result that it showed."""
        assert self.path is not None
        others = [name for name in REPORT_FILES if name in self.files and name not in files]
        # `analyze` cannot make a device's files again: they hold the calibration of the day of the run.
        kept = [name for name in others if name in _DEVICE_FILES and self.has_store]
        # Claimed first: a kill must not leave a file of ours that looks like the user's.
        self.files = [*files, *others]
        self._save_notes()
        for name, content in files.items():
            self._write(name, content)
        for name in set(others) - set(kept):
            (self.path / name).unlink(missing_ok=True)
        self.files = [*files, *kept]
        self._save_notes()

    def _write(self, name: str, content: bytes) -> None:
        if self.path is None:
            return
        self.path.mkdir(parents=True, exist_ok=True)
        partial = self.path / f".{name}.{os.getpid()}.partial"
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"The folder {self.path} {reason}. It was left untouched. Choose another --out.")


def _unless_off(value: Any) -> Any:
    return None if value is False else value


def _check_writable(path: Path) -> None:
    try:
        nearest = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
        if not nearest.is_dir():
            raise ValueError(f"--out must be a folder, but {nearest} is not one. Choose another.")
        with tempfile.TemporaryFile(dir=nearest):
            for part in path.parts:
                (nearest / part).exists()  # Raises if the name is too long.
    except OSError as error:
        raise ValueError(f"--out {path} cannot be written to ({error.strerror}). Choose another.") from error
