"""Print pip constraints that pin each dependency to the oldest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"].values()
for requirement in sorted({*project["dependencies"], *(each for extra in extras for each in extra)}):
    if bound := re.match(r"([\w.-]+).*?(?:>=|~=)([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
