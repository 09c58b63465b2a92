"""Prints the oldest version of each dependency that pyproject.toml allows, for `make test-floors`.

python -m scripts.floors
"""

import re
import tomllib
from pathlib import Path

EXTRAS = ("cluster", "studies")


def floors(project: dict) -> dict[str, str]:
    extras = [one for extra in EXTRAS for one in project["optional-dependencies"][extra]]
    found = {}
    for requirement in project["dependencies"] + extras:
        if not (match := re.fullmatch(r"(.+)>=([\d.]+)", requirement)):
            raise SystemExit(f"{requirement} has no floor to test")
        found[match[1]] = match[2]
    return found


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    versions = floors(tomllib.loads(text)["project"])
    print(*(f"{name}=={version}" for name, version in versions.items()), sep="\n")
