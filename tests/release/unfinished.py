"""Moving an unfinished run, whose keys hold the absolute path and the time of each sound."""

import hashlib
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path, PurePosixPath

NOWHERE = PurePosixPath("/recorded")  # the folder that a record's files name
_CHANGED = 1_700_000_000 * 10**9


def set_times(folder):
    for sound in Path(folder).iterdir():
        os.utime(sound, ns=(_CHANGED, _CHANGED))


def relocate(journal, sounds, old_root, new_root):
    """Make a run over the folder `sounds` that began in one root a run that began in the other."""

    def key(root, sound):
        identity = [root / sound, sound.stat().st_size, _CHANGED, 0.0, None]
        return hashlib.sha256("\0".join(map(str, identity)).encode()).digest()[:16]

    with closing(sqlite3.connect(journal)) as database:
        with database:
            for sound in Path(sounds).iterdir():
                keys = key(new_root, sound), key(old_root, sound)
                for table in ("outcomes", "results"):
                    database.execute(f"UPDATE {table} SET key = ? WHERE key = ?", keys)
            run = json.loads(database.execute("SELECT record FROM run").fetchone()[0])
            run["sources"] = [str(new_root / sounds)]
            database.execute("UPDATE run SET record = ?", [json.dumps(run)])
        database.execute("VACUUM")  # or the old path would linger in a free page
