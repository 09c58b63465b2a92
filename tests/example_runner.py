"""Runs the code blocks of a page as a reader would, but on one small machine."""

import re
import shlex
import subprocess

from tests.conftest import child_environment
from tests.corpus.loopback import TORCHRUN, start_cluster
from timbre_torch.cli.main import main

SCHEDULER = "tcp://127.0.0.1:8786"
ARRAY_TASK = "$SLURM_ARRAY_TASK_ID"
# `.ci/run` itself installs the package and calls make.
INSTALLERS = {"pip", "make"}


def blocks(page):
    """The language and the text of each code block."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_page(page):
    """Returns the names that the page's Python leaves behind."""
    names = {"__name__": "__main__"}
    for language, text in blocks(page):
        if language == "python":
            exec(text, names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line)
    return names


def run_line(line):
    if ARRAY_TASK in line:
        for task in range(int(re.search(r"TASK_ID/(\d+)", line)[1])):
            run_line(line.replace(ARRAY_TASK, str(task)))
    elif SCHEDULER in line:
        with start_cluster(threads=1) as cluster:
            _run_program(line.replace(SCHEDULER, cluster.scheduler_address))
    else:
        _run_program(line.replace("--device cuda", "--device cpu"))


def _run_program(line):
    match shlex.split(line, comments=True):
        case ["timbre-torch", *arguments]:
            assert _status(arguments) == 0, line
        case ["torchrun", "--nproc-per-node", _, *arguments]:
            subprocess.run(
                [*TORCHRUN, *arguments], env=child_environment(), check=True, timeout=600
            )
        case [program, *_]:
            assert program in INSTALLERS, f"cannot run {line}"


def _status(arguments):
    try:
        return main(arguments)
    except SystemExit as leaving:
        # --help and a wrong flag leave this way.
        return leaving.code
