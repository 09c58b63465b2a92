"""Which harmless changes of a recording move each feature, as scripts/measure_trust.py found."""

import csv
from pathlib import Path

TABLE = Path(__file__).with_name("trust.csv")
LIMIT = 0.2
"""A feature counts as moved if its median change is more than this share of its spread."""


def moved_by(robust: bool) -> dict[str, str]:
    """For each feature, the changes that move it, in words."""
    with TABLE.open(encoding="utf-8", newline="") as file:
        (_, _, *changes), *rows = csv.reader(file)
    words = [change.replace("_", " ").replace("mp3", "MP3") for change in changes]
    return {
        name: ", ".join(w for w, x in zip(words, sizes, strict=True) if not float(x) <= LIMIT)
        or "nothing"
        for mode, name, *sizes in rows
        if mode == ("robust" if robust else "default")
    }
