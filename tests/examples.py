"""Run the examples on a page of the manual, and compare what they print with what the page shows."""

import contextlib
import io
import math
import re
import shlex
import subprocess
import sys

BLOCK = re.compile(r"(<!-- not run[^\n]*\n)?```(python|sh)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
_PIECE = re.compile(r"(\.\.\.|-?\d+\.\d+(?: ± \d+\.\d+)?|\s+)")
_NUMBER = r"(-?\d+\.\d+)"


def examples(page):
    """Return the language, the code and the shown output of each example that is to be run."""
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [block.groups()[1:] for block in blocks if not block[1]]


def output_of(language, code, names):
    if language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue()
    printed = ""
    for program, *arguments in map(shlex.split, code.splitlines()):
        assert program == "hamlearn"
        command = [sys.executable, "-X", "utf8", "-m", "qiskit_hamlearn", *arguments]
        run = subprocess.run(command, capture_output=True, encoding="utf-8")
        assert run.returncode == 0, run.stderr
        printed += run.stdout
    return printed


def agrees(shown, printed):
    """Tell whether the outputs are equal up to shot noise, by the rules in CONTRIBUTING.md."""
    pattern, expected = "", []
    for index, piece in enumerate(_PIECE.split(shown.strip())):
        if index % 2 == 0:
            pattern += re.escape(piece)
        elif piece == "..." or piece.isspace():
            pattern += r"\s+" if piece.isspace() else ".*?"
        else:
            expected.append(piece.split(" ± "))
            pattern += " ± ".join([_NUMBER] * len(expected[-1]))
    if not (match := re.fullmatch(pattern, printed.strip(), re.DOTALL)):
        return False
    found = map(float, match.groups())
    return all(_close(numbers, [next(found) for _ in numbers]) for numbers in expected)


def _close(shown, printed):
    digit = 1.001 * 10 ** -len(shown[0].partition(".")[2])
    distance = abs(float(shown[0]) - printed[0])
    if len(shown) == 1:
        return distance <= digit
    stds = float(shown[1]), printed[1]
    return distance <= 5 * math.hypot(*stds) + digit and max(stds) <= 2.5 * min(stds) + digit
