"""Print the lowest version of each dependency that pyproject.toml allows, as pins for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
for requirement in project["project"]["dependencies"]:
    name, lowest = re.findall(r"^([\w-]+).*?>=([\d.]+)", requirement)[0]
    print(f"{name}=={lowest}")
