"""Prints the oldest version of each dependency that pyproject.toml allows, for `make test-floors`.

python -m scripts.floors            as pins for pip
python -m scripts.floors --conda    those that come from conda-forge
"""

import re
import sys
import tomllib
from pathlib import Path

EXTRAS = ("cluster", "studies")
# PyPI's builds of these bring gigabytes of CUDA with them.
CONDA = {
    "torch": "pytorch={}=cpu_generic*",
    "torchaudio": "torchaudio={}=cpu*",
    "numpy": "numpy=={}",
}


def floors(project: dict) -> dict[str, str]:
    extras = [one for extra in EXTRAS for one in project["optional-dependencies"][extra]]
    found = {"python": project["requires-python"].removeprefix(">=")}
    for requirement in project["dependencies"] + extras:
        if not (match := re.fullmatch(r"(.+)>=([\d.]+)", requirement)):
            raise SystemExit(f"{requirement} has no floor to test")
        found[match[1]] = match[2]
    return found


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    versions = floors(tomllib.loads(text)["project"])
    python = versions.pop("python")
    if "--conda" in sys.argv:
        print(
            f"python={python}",
            "pip",
            *(pin.format(versions[name]) for name, pin in CONDA.items()),
            sep="\n",
        )
    else:
        print(*(f"{name}=={version}" for name, version in versions.items()), sep="\n")
