"""Print pip constraints that hold each dependency to the lowest version that pyproject.toml states."""

import re
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
# The text is searched, because Python 3.10 has no TOML parser. The build tools come before [project].
for name, version in re.findall(r'"([\w.-]+)(?:\[\w+\])?>=([\d.]+)', text.partition("\n[project]\n")[2]):
    print(f"{name}=={version}")
