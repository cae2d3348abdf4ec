"""The peak memory of the whole 80-qubit command, against its shots."""

import subprocess
import sys

from .rows import row

QUBITS = 80
# A child inherits its parent's peak, so a small process stands in between.
WATCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def peak(method, shots):
    """Return the command's largest resident size, in megabytes."""
    command = f"-m qiskit_hamlearn simulate tfim --qubits {QUBITS} --method {method} --shots {shots} --seed 1"
    watcher = [sys.executable, "-c", WATCHER, sys.executable, *command.split()]
    size = int(subprocess.run(watcher, capture_output=True, check=True).stdout.split()[-1])
    return size * (1 if sys.platform == "darwin" else 1024) / 1e6


def main():
    peak("fit", 10**4)  # compiles the kernels, which takes memory of its own
    packed = (10**7 - 10**5) * QUBITS / 8 / 1e6
    for method in ("fit", "chebyshev"):
        few, many = peak(method, 10**5), peak(method, 10**7)
        row(
            "memory",
            {
                "method": method,
                "MB at 10⁵ shots": f"{few:.0f}",
                "MB at 10⁷ shots": f"{many:.0f}",
                "growth over that of the packed shots": f"{(many - few) / packed:.2f}",
            },
        )


if __name__ == "__main__":
    main()
