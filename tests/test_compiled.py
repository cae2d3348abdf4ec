"""An install in which nothing can be written, as in a read-only container."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import qiskit_hamlearn

PROGRAM = """
import importlib, pathlib, qiskit_hamlearn
from qiskit_hamlearn.compiled import kernel

root = pathlib.Path(qiskit_hamlearn.__file__).parent
for path in root.rglob("*.py"):
    if "numba" in (text := path.read_text(encoding="utf-8")) or "compiled import" in text:
        importlib.import_module(".".join(path.relative_to(root.parent).with_suffix("").parts))


@kernel(fastmath=True)
def square(x):
    return x * x


print(square(7), len(square.signatures))
"""


def test_kernels_run_where_no_cache_can_be_written_and_say_so_once(tmp_path):
    package = tmp_path / "qiskit_hamlearn"
    source = Path(qiskit_hamlearn.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops the superuser too, which permissions do not.
    for folder in {tmp_path, *(path.parent for path in package.rglob("*.py"))}:
        (folder / "__pycache__").touch()
    (program := tmp_path / "program.py").write_text(PROGRAM)
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(program))
    done = subprocess.run([sys.executable, program], env=os.environ | homes, capture_output=True, text=True)
    assert done.stdout.split() == ["49", "1"], done.stderr
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
