"""Kill an extraction of the notes again and again, and compare its table with an undisturbed one.

Run it from the repository's root: ``python -m scripts.extraction_kills``.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow.parquet

from scripts.extraction_speed import NOTES

RANDOM_KILLS, KILLS_WHILE_WRITING = 20, 3
# It says when its imports are done, since a kill before that would prove nothing.
PROGRAM = "import sys, timbre_torch.cli.main as cli; print(flush=True); sys.exit(cli.main())"


def run(output: Path, is_time_to_kill: Callable[[float], bool]) -> tuple[int, float]:
    """The exit status and the seconds, start-up aside."""
    arguments = ["extract", NOTES, "-o", output, "--sets", "cqt,mps", "--window", "2"]
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, *arguments],
        stdout=subprocess.PIPE,
        env={**os.environ, "OMP_NUM_THREADS": "1"},
    ) as process:
        process.stdout.readline()
        start = time.monotonic()
        while process.poll() is None and not is_time_to_kill(time.monotonic() - start):
            time.sleep(0.002)
        process.kill()
    return process.returncode, time.monotonic() - start


def main(folder: Path) -> None:
    status, seconds = run(folder / "calm.parquet", lambda _: False)
    assert status == 0
    expected = pyarrow.parquet.read_table(folder / "calm.parquet")
    output, draw = folder / "t.parquet", random.Random(0)

    def compare() -> None:
        assert pyarrow.parquet.read_table(output).equals(expected, check_metadata=True)
        assert sorted(path.name for path in folder.iterdir()) == ["calm.parquet", "t.parquet"]
        print(f"the {expected.num_rows} rows are those of the undisturbed run, bit for bit")
        output.unlink()

    kills = 0
    while kills < RANDOM_KILLS:
        delay = draw.uniform(0, 2.5 * seconds / RANDOM_KILLS)
        status, _ = run(output, delay.__lt__)
        kills += status < 0
        if status >= 0:
            compare()
    for _ in range(KILLS_WHILE_WRITING):
        left = set(folder.glob(".t.parquet.*"))
        kills += (
            run(output, lambda _, left=left: bool(set(folder.glob(".t.parquet.*")) - left))[0] < 0
        )
    assert run(output, lambda _: False)[0] == 0
    print(f"after {kills} kills:")
    compare()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
