"""The parts of a run that is spread over a job array, and their names."""

import re
from pathlib import Path
from typing import NamedTuple

from timbre_torch.core.checks import check_count

_MOST_SHARDS = 1_000_000


class Shard(NamedTuple):
    number: int
    """From 1."""
    total: int


def check_shard(shard: object) -> Shard:
    """Shard 0 is the last, so that job arrays may count from 0 or from 1."""
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise ValueError(f"shard must be a pair (number, total), got {shard!r}")
    total = check_count("the number of shards", shard[1], 1, _MOST_SHARDS)
    return Shard(check_count("shard", shard[0], 0, total) or total, total)


def shard_path(output: Path, shard: Shard) -> Path:
    return output.parent / f"{output.stem}.shard-{shard.number}-of-{shard.total}{output.suffix}"


def shards_beside(output: Path) -> list[Path]:
    name = re.compile(rf"{re.escape(output.stem)}\.shard-\d+-of-\d+\.(?i:parquet|csv)")
    files = output.parent.iterdir() if output.parent.is_dir() else ()
    return sorted(file for file in files if name.fullmatch(file.name))
