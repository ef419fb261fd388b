"""Prints, as pins for pip, the lowest version of each library that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for need in (*project["dependencies"], *extras["lab"], *extras["rl"]):
    print("{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", need).groups()))
