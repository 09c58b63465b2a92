import subprocess
import sys

from tests.conftest import ROOT
from timbre_torch.core.defaults import SET_NAMES
from timbre_torch.features import SETS

EVERY_HELP = """
import contextlib, io, re, sys
from timbre_torch.cli.main import main

def help_of(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()

commands = re.findall(r"^    (\\w+)", help_of(), re.MULTILINE)
assert {"extract", "space"} <= set(commands)
assert all(help_of(name).startswith(f"usage: timbre-torch {name}") for name in commands)
print(*{name.partition(".")[0] for name in sys.modules})
"""


def test_help_imports_nothing_slow():
    """A command imports what does the work inside its `run`."""
    output = subprocess.check_output([sys.executable, "-c", EVERY_HELP], cwd=ROOT, text=True)
    slow = {"torch", "numpy", "numba", "pyarrow", "soundfile", "av", "matplotlib", "tqdm"}
    slow |= {"scipy", "sklearn", "pandas"}
    assert not slow & set(output.split())


def test_help_names_every_set():
    assert tuple(SETS) == SET_NAMES
