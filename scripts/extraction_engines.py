"""Extract the notes under torchrun, in shards and on Dask, and compare with a single process.

Run it from the repository's root: ``python -m scripts.extraction_engines``. All is on 127.0.0.1.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet

from scripts.extraction_speed import NOTES
from tests.corpus.helpers import assert_same_table, features_of
from tests.corpus.loopback import TORCHRUN, start_cluster, worker_processes

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path.cwd()), "OMP_NUM_THREADS": "1"}
COMMAND = ["-m", "timbre_torch"]


def extract(output: Path, *options: str) -> list[str | Path]:
    return [*COMMAND, "extract", NOTES, "-o", output, "--sample-rate", "16000", *options]


def run(*program: str | Path) -> None:
    subprocess.run(program, env=ENVIRONMENT, check=True)


def under_torchrun(output: Path) -> None:
    run(*TORCHRUN, *extract(output))


def in_shards(output: Path) -> None:
    for shard in ("1/2", "2/2"):
        run(sys.executable, *extract(output, "--shard", shard))
    run(sys.executable, *COMMAND, "merge", "-o", output)


def on_dask(output: Path) -> None:
    """One of two workers is killed in the middle of a task, once a few tasks are stored."""
    log = output.with_name(f"{output.name}.unfinished-wal")
    with start_cluster() as cluster, worker_processes(cluster, 2, ENVIRONMENT) as (victim, _):
        program = [sys.executable, *extract(output, "--scheduler", cluster.scheduler_address)]
        with subprocess.Popen(program, env=ENVIRONMENT) as process:
            while process.poll() is None and not (log.exists() and log.stat().st_size > 2e6):
                time.sleep(0.1)
            were_busy = [bool(one.processing) for one in cluster.scheduler.workers.values()]
            victim.kill()
    assert (were_busy, process.returncode) == ([True, True], 0)


def main(folder: Path) -> None:
    run(sys.executable, *extract(folder / "single.parquet"))
    expected = pyarrow.parquet.read_table(folder / "single.parquet")
    theirs = features_of(expected).numpy()
    for engine in (under_torchrun, on_dask, in_shards):
        engine(output := folder / f"{engine.__name__}.parquet")
        table = pyarrow.parquet.read_table(output)
        errors = np.abs(features_of(table).numpy() - theirs)
        shares = errors / np.abs(theirs).max(0).clip(np.finfo(np.float32).tiny)
        print(
            f"{engine.__name__}: {(errors == 0).all(1).sum()} of {len(errors)} rows are the same "
            f"bit for bit; the largest difference is {shares.max():.1e} of its column's peak"
        )
        assert_same_table(table, expected, 1e-4)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
