import csv
import io
import os
import random
import subprocess
import sys
import unicodedata
from pathlib import Path

import pyarrow.csv
import pytest
import soundfile

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, assert_rows_are
from tests.helpers import note
from timbre_torch.corpus.inputs.manifest.reading import read_manifest
from timbre_torch.corpus.problems import Span

TABLE = "path,start,end,label\nsub/é.wav,0.25,1.5,mélodie\na b.wav,,,007\n"
SEMICOLONS = TABLE.replace(",", ";").replace("0.25", "0,25").replace("1.5", "1,5")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sub").mkdir()
    for name, pitch in {"sub/é.wav": 220, "a b.wav": 330, "a,b.wav": 440, "шшш.wav": 550}.items():
        soundfile.write(name, note(2, 8000, pitch), 8000)


def read(content, encoding=None, path=Path("list.csv")):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_manifest(path, encoding)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        *(TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(TABLE.encode(name) for name in ("cp1252", "mac_roman", "cp850")),
        TABLE.replace("\n", "\r\n") + "\x1a",
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", ", "),
        TABLE.replace("/", "\\"),
        TABLE.replace("\n", ",,\n"),
        TABLE.replace("\n", "\n\n,,,\n"),
        TABLE.replace("path,start,end", " PATH ,Start,END"),
        TABLE.replace("path", "File name"),
        TABLE.replace("0.25,1.5", '"0,25",0:01.5'),
        TABLE.replace("é.", unicodedata.normalize("NFD", "é.")),
        TABLE.replace("a b.wav", "\ufeffpath,start,end,label\na b.wav"),
        "Field recordings, 2024\n\n" + TABLE,
        "File\n" + TABLE,
        SEMICOLONS,
        ("sep=;\nTitle;;;\n" + SEMICOLONS).encode("utf-16"),
    ],
)
def test_lists_as_excel_and_windows_save_them(content):
    manifest = read(content)
    assert manifest.locations == ["sub/é.wav", "a b.wav"]
    assert manifest.spans == [Span(0.25, 1.5), Span(0, None)]
    assert manifest.labels == {"label": ["mélodie", "007"]}


@pytest.mark.parametrize(
    "content",
    [
        "a,b.wav\nшшш.wav",
        '# takes\n"a,b.wav"\n\n  шшш.wav \n',
        "Takes\nPath\na,b.wav\nшшш.wav\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1251", "cp866"])
def test_plain_lists(content, encoding):
    assert read(content.encode(encoding)) == (["a,b.wav", "шшш.wav"],) * 2 + (None, {})


def test_any_labels_come_through_any_dialect():
    draw = random.Random(0)
    for _ in range(200):
        labels = ["".join(draw.choices("a é0,;\t|\"'\n=\\#", k=draw.randrange(6))) for _ in "123"]
        text, quoting = io.StringIO(), draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(text, delimiter=draw.choice(",;\t|"), quoting=quoting)
        writer.writerows([["Label", "path"], *([label, "a,b.wav"] for label in labels)])
        manifest = read(text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"])))
        assert (manifest.paths, manifest.labels) == (["a,b.wav"] * 3, {"Label": labels})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "lists no files"),
        ("path,label\n", "lists no files"),
        ("sound,label\na b.wav,x\n", "no column named 'path'"),
        ("file,filename\na b.wav,a b.wav\n", "'file' and 'filename' may each"),
        ("path,x,x\na b.wav,1,2\n", "two columns are named 'x'"),
        ("path,start\na b.wav,0,5\n", "line 2 has 3 cells but the header has 2"),
        ("path,label\na b.wav,x\n,y\n", "line 3 has no path"),
        ('path,label\na b.wav,"x\na b.wav,y\n', "line 2 has a double quote"),
        ('path,end\na b.wav,"1,250"\n', "'1,250' may have a decimal or a thousands"),
        ("path;start;end\na b.wav;0,5;1.250\n", "'1.250' may have a decimal or a thousands"),
        ("path,start\na b.wav,soon\n", "line 2: 'soon' is not a time"),
        ("path,start\na b.wav,-1\n", "'-1' is not a time"),
        ("path,start,end\na b.wav,1,1\n", "not later than the start"),
        ("D:\\takes\\1.wav\n", "none of its files exists"),
        (b"PK\x03\x04\x14\x00", "workbook.*save it as CSV"),
        (b"RIFF\0\0\0\0WAVEfmt ", "not text"),
        (b"\xef\xbb\xbfa b.wav\n\xe9", "line 2 is not utf-8"),
    ],
)
def test_an_ambiguous_or_broken_list_is_refused_with_the_cause(content, message):
    with pytest.raises((ValueError, FileNotFoundError), match=f"list.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("time", ["1,250.75", "1.250,75", "1\xa0250,75", "1'250.75", "20:50,75"])
def test_long_times_as_spreadsheets_show_them(time):
    assert read(f"path;end\na b.wav;{time}\n").spans == [Span(0, 1250.75)]


@pytest.mark.parametrize("title", ["start_time", "Begin Time (s)", "onset", "End [s]", "stop"])
def test_a_column_that_may_be_meant_to_cut_gets_a_warning(title):
    with pytest.warns(UserWarning, match="is only a label; to cut there, name it"):
        assert read(f"path,{title}\na b.wav,1\n").spans is None
    assert read(f"path,{title},start,end\na b.wav,x,0,1\n").labels == {title: ["x"]}


def test_a_stray_byte_in_a_label_gets_a_warning():
    with pytest.warns(UserWarning, match="line 3 has a byte that is not UTF-8"):
        manifest = read(TABLE.encode().replace(b"007", b"\xeb07"))
    assert manifest.locations == ["sub/é.wav", "a b.wav"]


@pytest.mark.slow
def test_a_job_whose_locale_is_ascii_finds_names_with_accents(environment):
    Path("list.csv").write_text("path,label\nsub/é.wav,flûte\nsub/à.wav,x\n", "utf-8")
    environment |= {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    program = [sys.executable, "-m", "timbre_torch", "extract", "--manifest", "list.csv"]
    program += ["-o", "t.csv", "--frames", "frames", *CHEAP_FLAGS]
    assert subprocess.run(program, env=environment).returncode == 3
    (row,) = pyarrow.csv.read_csv("t.csv").to_pylist()
    assert (row["path"], row["label"]) == ("sub/é.wav", "flûte")
    assert Path(row["frames"]).exists()
    assert "sub/à.wav" in Path("t.csv.errors.csv").read_text("utf-8")


def test_a_code_page_that_no_name_gives_away():
    content = "path,label\na b.wav,гобой\n".encode("cp1251")
    with pytest.warns(UserWarning, match="read as cp1252. If line 2 .*--encoding"):
        read(content)
    assert read(content, "cp1251").labels == {"label": ["гобой"]}
    with pytest.raises(ValueError, match="'klingon' is unknown"):
        read(content, "klingon")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_listing_of_names_that_are_not_utf8():
    Path("a b.wav").rename(os.fsdecode(b"caf\xe9.wav"))
    assert read(b"caf\xe9.wav\n").locations == [os.fsdecode(b"caf\xe9.wav")]


def test_paths_count_from_the_manifest_or_else_from_here():
    assert read("é.wav\na b.wav", path=Path("sub/l")).locations == ["sub/é.wav", "sub/a b.wav"]
    assert read("a b.wav\nsub/é.wav", path=Path("sub/l")).locations == ["a b.wav", "sub/é.wav"]


def test_rows_follow_the_list_and_carry_its_labels():
    Path("list.csv").write_text(
        "duration,path,start,end,id\n"
        "long,a b.wav,1,9,01\n"
        "x,sub/é.wav,,0.5,02\n"
        "x,a b.wav,0.5,1.5,03\n"
        "x,gone.wav,,,04\n"
        "x,a b.wav,2.5,,05\n"
        'x,a b.wav,0.5,1.5,"0,6"\n',
        "utf-8",
    )
    with pytest.warns(UserWarning, match="2 failures|1 warning"):
        result = tt.extract(manifest="list.csv", output="t.csv", **CHEAP)
    assert result.table.select(range(7)).to_pydict() == {
        "path": ["a b.wav", "sub/é.wav", "a b.wav", "a b.wav"],
        "start": [1, 0, 0.5, 0.5],
        "end": [2, 0.5, 1.5, 1.5],
        "duration": [1, 0.5, 1, 1],
        "sample_rate": [8000] * 4,
        "manifest.duration": ["long", "x", "x", "x"],
        "id": ["01", "02", "03", "0,6"],
    }
    a, e = (soundfile.read(name)[0] for name in ("a b.wav", "sub/é.wav"))
    assert_rows_are(result.table, [a[8000:], e[:4000], a[4000:12000], a[4000:12000]])
    assert [str(one) for one in result.failures + result.warnings] == [
        "gone.wav: No such file or directory",
        "a b.wav: from 2.5 s to the end: the recording ends at 2 s, before the start",
        "a b.wav: from 1 s to 9 s: the recording ends earlier, at 2 s",
    ]
    assert read_manifest(Path("t.csv.errors.csv"), None).spans == [Span(), Span(2.5)]


def test_no_name_becomes_a_formula():
    for name in ("=1+1.wav", "-a.wav", "+b.wav", "@c.wav"):
        Path(name).write_bytes(b"" if name == "@c.wav" else Path("a b.wav").read_bytes())
    tt.extract(".", "t.csv", **CHEAP, frames="=frames", on_failure=lambda _: None)
    assert pyarrow.csv.read_csv("t.csv")["frames"][0].as_py().startswith("./=frames")
    paths = pyarrow.csv.read_csv("t.csv")["path"].to_pylist()
    assert paths[:4] == ["./+b.wav", "./-a.wav", "./=1+1.wav", "a b.wav"]
    assert pyarrow.csv.read_csv("t.csv.errors.csv")["path"].to_pylist() == ["./@c.wav"]
