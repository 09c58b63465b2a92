"""What users have stored must open in every release. Add versions here; never edit one."""

import base64
import contextlib
import hashlib
import json
import re
import sqlite3
import struct
import zlib
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import timbre_torch as tt
from tests.corpus.helpers import command

FEATURE = "cqt.coefficient_2.mean"
FLAGS = ["--features", FEATURE, "--sample-rate", "8000"]
SETTINGS_1 = {
    "sets": ["cqt"],
    "features": [FEATURE],
    "sample_rate": 8000.0,
    "full_scale_db": None,
    "channels": "mix",
    "window": None,
    "hop": None,
    "frames": None,
}
TABLE_1 = {
    "format": "timbre-torch feature table",
    "format_version": 1,
    "library_version": "0.1.0",
    "settings": SETTINGS_1,
    "columns": {
        "path": "string",
        "duration": "float64",
        "sample_rate": "int64",
        FEATURE: "float32",
    },
    "units": {"duration": "s", "sample_rate": "Hz", FEATURE: "1"},
    "failures": 1,
    "rows": 1,
}
ERRORS_1 = b"path,start,end,cause,format_version\r\nbad.wav,,,the file is empty,1\r\n"
FRAMES_1 = {
    "format": "timbre-torch frames",
    "format_version": 1,
    "path": "sounds/0000.wav",
    "start": 0.0,
    "end": 0.2,
    "channel": None,
    "settings": {**SETTINGS_1, "frames": "f"},
    "axes": {
        "cqt.coefficients": ["cqt.harmonic", "cqt.time"],
        "cqt.envelope": ["cqt.bin", "cqt.time"],
        "cqt.pitch": ["cqt.frequency", "cqt.time"],
    },
    "units": {
        "cqt.coefficients": "amplitude²",
        "cqt.envelope": "amplitude²",
        "cqt.pitch": "1",
        "cqt.harmonic": "1",
        "cqt.bin": "1",
        "cqt.frequency": "Hz",
        "cqt.time": "s",
    },
}
OTHER_FRAMES_1 = {
    "auditory.envelope": ("√amplitude", "auditory.time"),
    "auditory.roughness": ("asper", "auditory.time"),
    "toolbox.harmonic.f0": ("Hz", "toolbox.harmonic.time"),
    "toolbox.stft_power.centroid": ("Hz", "toolbox.stft_power.time"),
    "tract.cochleagram": ("dB", "tract.frequency", "tract.time"),
    "tract.pulse": ("dB", "tract.frequency", "tract.time"),
    "tract.tone": ("dB", "tract.frequency", "tract.time"),
}
JOURNAL_1 = """
PRAGMA application_id = 1414812238;
PRAGMA user_version = 1;
CREATE TABLE run (record TEXT NOT NULL);
CREATE TABLE outcomes (key BLOB PRIMARY KEY, has_failed INTEGER NOT NULL, causes TEXT NOT NULL);
CREATE TABLE results (
    key BLOB, segment INTEGER, channel INTEGER, first INTEGER, length INTEGER, rate INTEGER,
    frames TEXT, features BLOB, PRIMARY KEY (key, segment, channel)
);
"""
JOURNAL_2 = f"""{JOURNAL_1}
PRAGMA user_version = 2;
ALTER TABLE run ADD checksum BLOB;
ALTER TABLE outcomes ADD rows INTEGER;
ALTER TABLE outcomes ADD checksum BLOB;
ALTER TABLE results ADD checksum BLOB;
"""


def write_shards_1(version=1):
    def record(index):
        shard = {"index": index, "count": 2, "inputs": "0" * 64, "state": str(index) * 64}
        return json.dumps({**TABLE_1, "format_version": version, "shard": shard})

    Path("t.shard-1-of-2.csv").write_text(
        f"path,duration,sample_rate,{FEATURE}\na.wav,1,8000,0.5\n"
    )
    Path("t.shard-1-of-2.csv.json").write_text(record(1))
    row = {"path": ["b.wav"], "duration": [2.0], "sample_rate": [8000]}
    table = pa.table(
        {**row, FEATURE: pa.array([0.25], "float32")}, metadata={"timbre_torch": record(2)}
    )
    pyarrow.parquet.write_table(table, "t.shard-2-of-2.parquet")
    for name in ("t.shard-1-of-2.csv", "t.shard-2-of-2.parquet"):
        Path(f"{name}.errors.csv").write_bytes(ERRORS_1)


def key_1(file):
    status = file.stat()
    identity = [file.absolute(), status.st_size, status.st_mtime_ns, 0.0, None]
    return hashlib.sha256("\0".join(map(str, identity)).encode()).digest()[:16]


def write_journal_1(file, version=1):
    key = key_1(file)
    run = {"library_version": "0.0.9", "settings": SETTINGS_1, "sources": [str(file.absolute())]}
    row = (key, 0, 1, 0, 4000, 8000, None, struct.pack("<f", 12.5))
    with contextlib.closing(sqlite3.connect("t.csv.unfinished")) as database, database:
        database.executescript(f"{JOURNAL_1} PRAGMA user_version = {version};")
        database.execute("INSERT INTO run VALUES (?)", [json.dumps(run)])
        database.execute("INSERT INTO outcomes VALUES (?, 0, '[\"a doubt\"]')", [key])
        database.execute("INSERT INTO results VALUES (?,?,?,?,?,?,?,?)", row)


def test_we_write_version_1(corpus):
    Path("bad.wav").touch()
    assert command("extract", corpus / "0000.wav", "bad.wav", "-o", "t.csv", *FLAGS) == 3
    record = json.loads(Path("t.csv.json").read_text())
    assert record.pop("csv")["sha256"] == hashlib.sha256(Path("t.csv").read_bytes()).hexdigest()
    assert record == {**TABLE_1, "library_version": tt.__version__}
    assert Path("t.csv.errors.csv").read_bytes() == ERRORS_1


def test_the_digest_of_a_list_of_files_stays(corpus):
    assert command("extract", corpus / "0000.wav", "-o", "t.csv", *FLAGS, "--shard", "0/1") == 0
    digest = hashlib.sha256(b"sounds/0000.wav\x000.0\0None\0").hexdigest()
    record = json.loads(Path("t.shard-1-of-1.csv.json").read_text())
    state = hashlib.sha256(key_1(corpus / "0000.wav") + b"[]").hexdigest()
    assert record["shard"] == {"index": 1, "count": 1, "inputs": digest, "state": state}


def test_we_write_every_optional_column_and_warnings_in_version_1(corpus):
    Path("list.csv").write_text("path,start,end,label\nsounds/0000.wav,0.1,9,x\n")
    options = ["--channels", "each", "--frames", "frames", *FLAGS]
    assert command("extract", "--manifest", "list.csv", "-o", "t.parquet", *options) == 0
    schema = pyarrow.parquet.read_schema("t.parquet")
    assert " ".join(f"{field.name}:{field.type}" for field in schema) == (
        "path:string start:double end:double channel:int64 duration:double sample_rate:int64 "
        f"frames:string label:string {FEATURE}:float"
    )
    assert Path("t.parquet.warnings.csv").read_bytes() == (
        b"path,start,end,cause,format_version\r\n"
        b'sounds/0000.wav,0.1,9.0,"the recording ends earlier, at 0.2 s",1\r\n'
    )


def test_we_write_frames_of_version_1(corpus):
    whole_set = ["--sets", "cqt", "--sample-rate", "8000", "--frames", "f"]
    names = list(tt.TimbreFeatures(8000, sets=["cqt"]).names)
    assert command("extract", corpus / "0000.wav", "-o", "t.csv", *whole_set) == 0
    with np.load(next(Path("f").iterdir()), allow_pickle=False) as file:
        assert json.loads(file["metadata"].item()) == {
            **FRAMES_1,
            "settings": {**FRAMES_1["settings"], "features": names},
            "library_version": tt.__version__,
        }
        assert sorted(file) == sorted([*FRAMES_1["units"], "metadata"])
        assert (file["cqt.pitch"].dtype, file["cqt.time"].dtype) == ("float32", "float64")


def test_the_frames_of_the_other_sets_keep_their_names_axes_and_units(corpus):
    options = ["--sample-rate", "8000", "--frames", "f"]
    assert command("extract", corpus / "0000.wav", "-o", "t.csv", *options) == 0
    with np.load(next(Path("f").iterdir()), allow_pickle=False) as file:
        about = json.loads(file["metadata"].item())
    for name, (unit, *axes) in OTHER_FRAMES_1.items():
        assert (about["units"][name], about["axes"][name]) == (unit, axes)


def test_we_write_an_unfinished_run_of_version_2(corpus, spy):
    def layout(database):
        columns = "SELECT t.name, c.name, c.type, c.pk FROM sqlite_master t"
        columns += " JOIN pragma_table_info(t.name) c"
        queries = [columns, "PRAGMA application_id", "PRAGMA user_version"]
        return [database.execute(query).fetchall() for query in queries]

    spy.interrupt_after(1)
    assert command("extract", corpus, "-o", "t.csv", *FLAGS) == 130
    with (
        contextlib.closing(sqlite3.connect("t.csv.unfinished")) as ours,
        contextlib.closing(sqlite3.connect(":memory:")) as pinned,
    ):
        pinned.executescript(JOURNAL_2)
        assert layout(ours) == layout(pinned)
        assert json.loads(ours.execute("SELECT record FROM run").fetchone()[0]) == {
            "library_version": tt.__version__,
            "settings": SETTINGS_1,
            "sources": [str(corpus.absolute())],
        }


def test_shards_and_errors_of_version_1_merge(corpus):
    write_shards_1()
    assert command("merge", "-o", "t.parquet") == 3
    assert pyarrow.parquet.read_table("t.parquet")[FEATURE].to_pylist() == [0.5, 0.25]
    assert Path("t.parquet.errors.csv").read_text().count("bad.wav,,,the file is empty") == 2


def test_an_unfinished_run_of_version_1_is_finished(corpus, capsys):
    write_journal_1(corpus / "0000.wav")
    assert command("extract", corpus / "0000.wav", "-o", "t.csv", *FLAGS) == 0
    assert Path("t.csv").read_text().splitlines()[1] == '"sounds/0000.wav",0.5,8000,12.5'
    assert "a doubt" in Path("t.csv.warnings.csv").read_text()
    assert "timbre-torch 0.0.9 began the run" in capsys.readouterr().err


def test_an_unfinished_run_of_version_2_is_finished(corpus, capsys):
    def sealed(cells, settings):
        parts = [x if isinstance(x, bytes) else json.dumps(x).encode() for x in cells]
        content = b"".join(struct.pack("<I", len(part)) + part for part in parts)
        start = json.dumps(settings, sort_keys=True).encode()
        return [*cells, hashlib.sha256(start + content).digest()[:8]]

    key = key_1(file := corpus / "0000.wav")
    run = {"library_version": "0.0.9", "settings": SETTINGS_1, "sources": [str(file.absolute())]}
    row = [key, 0, 1, 0, 4000, 8000, None, struct.pack("<f", 12.5)]
    with contextlib.closing(sqlite3.connect("t.csv.unfinished")) as database, database:
        database.executescript(JOURNAL_2)
        database.execute("INSERT INTO run VALUES (?,?)", sealed([json.dumps(run)], None))
        database.execute(
            "INSERT INTO outcomes VALUES (?,?,?,?,?)", sealed([key, 0, "[]", 1], SETTINGS_1)
        )
        database.execute("INSERT INTO results VALUES (?,?,?,?,?,?,?,?,?)", sealed(row, SETTINGS_1))
    assert command("extract", file, "-o", "t.csv", *FLAGS) == 0
    assert Path("t.csv").read_text().splitlines()[1] == '"sounds/0000.wav",0.5,8000,12.5'
    assert "damaged" not in capsys.readouterr().err


def test_a_cut_run_of_version_1_is_not_trusted(corpus, capsys):
    write_journal_1(corpus / "0000.wav")
    journal = Path("t.csv.unfinished")
    journal.write_bytes(journal.read_bytes()[:-2])
    assert command("extract", corpus / "0000.wav", "-o", "t.csv", *FLAGS) == 0
    assert Path("t.csv").read_text().splitlines()[1].startswith('"sounds/0000.wav",0.2,8000,')
    assert "t.csv.unfinished was damaged" in capsys.readouterr().err


def test_a_table_with_origins_is_updated(corpus, spy):
    state = key_1(corpus / "0000.wav")[:8]
    origins = base64.b64encode(zlib.compress(struct.pack("<Q8sQI", 1, state, 1, 1))).decode()
    text = f"path,duration,sample_rate,{FEATURE}\nsounds/0000.wav,0.5,8000,12.5\n".encode()
    about = {"apostrophes": True, "sha256": hashlib.sha256(text).hexdigest(), "origins": [origins]}
    Path("t.csv").write_bytes(text)
    Path("t.csv.json").write_text(json.dumps({**TABLE_1, "csv": about}))
    assert command("extract", corpus, "-o", "t.csv", *FLAGS, "--update") == 0
    assert Path("t.csv").read_text().splitlines()[1] == '"sounds/0000.wav",0.5,8000,12.5'
    assert len(spy.files) == 11


@pytest.mark.parametrize(
    ("write", "arguments"),
    [
        (lambda: write_shards_1(2), "merge -o t.csv"),
        (lambda: write_shards_1(2), "extract sounds -o t.shard-2-of-2.parquet"),
        (lambda: write_journal_1(Path("sounds/0000.wav"), 3), "extract sounds -o t.csv"),
        (
            lambda: Path("t.csv.errors.csv").write_bytes(ERRORS_1.replace(b",1\r", b",2\r")),
            "extract sounds -o t.csv",
        ),
    ],
)
def test_a_newer_version_is_refused_and_left_alone(corpus, capsys, write, arguments):
    write()
    before = {path: path.read_bytes() for path in Path().glob("t.*")}
    assert command(*arguments.split()) == 1
    assert re.search("has format version [23], and", capsys.readouterr().err)
    assert {path: path.read_bytes() for path in Path().glob("t.*")} == before
