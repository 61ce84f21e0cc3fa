"""Print the package's dependencies, each pinned to its declared lower bound."""

import re
import sys
import tomllib
from pathlib import Path

with open(Path(__file__).parents[1] / "pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    bound = re.match(r"([^<>=]+)>=([\w.]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml gives {requirement} no lower bound. Write it as name>=version.")
    print(f"{bound[1]}=={bound[2]}")
