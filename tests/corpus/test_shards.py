import json
import os
import shutil
from pathlib import Path

import pytest

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, CHEAP_FLAGS, assert_same_table, command
from timbre_torch.corpus.storage.tables import read_table


def shard(part, *options, output="t.parquet"):
    return command("extract", "sounds", "-o", output, *CHEAP_FLAGS, "--shard", part, *options)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
@pytest.mark.parametrize("numbers", [[2, 1], [0, 1, 2], range(1, 16)])
@pytest.mark.slow
def test_merged_shards_are_the_table_of_one_run(corpus, suffix, numbers):
    for name in ("0003.wav", "0011.wav"):
        (corpus / name).write_bytes(b"")
    expected = tt.extract(corpus, "one.csv", **CHEAP, window=0.25, on_failure=lambda _: None).table
    for number in numbers:
        shard(f"{number}/{len(numbers)}", "--window", 0.25, output=f"t{suffix}")
    assert command("merge", "-o", f"t{suffix}") == 3
    assert command("merge", *Path().glob("t.shard-*"), "-o", "named.parquet") == 3
    for merged in (f"t{suffix}", "named.parquet"):
        assert_same_table(read_table(Path(merged)), expected, 1e-5)
        assert Path(f"{merged}.errors.csv").read_text() == Path("one.csv.errors.csv").read_text()


def test_labels_survive_csv_shards_as_text(corpus):
    Path("list.tsv").write_text('path\tid\nsounds/0001.wav\t007\nsounds/0000.wav\t"N\nA"\n' * 2)
    for number in (1, 2, 3):
        tt.extract(manifest="list.tsv", output="t.csv", **CHEAP, shard=(number, 3))
    assert command("merge", "-o", "t.parquet") == 0
    assert read_table(Path("t.parquet"))["id"].to_pylist() == ["007", "N\nA"] * 2


@pytest.mark.parametrize(
    ("change", "options", "is_redone"),
    [
        (lambda: None, [], False),
        (lambda: None, ["--overwrite"], True),
        (lambda: None, ["--channels", "1"], True),
        (lambda: os.utime("sounds/0001.wav", (0, 0)), [], True),
        (lambda: Path("list").write_text(Path("list").read_text().replace("oboe", "x")), [], True),
        (lambda: Path("t.shard-1-of-1.csv.errors.csv").unlink(), [], True),
    ],
)
def test_a_finished_shard_is_redone_only_after_a_change(corpus, spy, change, options, is_redone):
    Path("list").write_text("path,label\nsounds/0001.wav,oboe\ngone.wav,flute\n")
    arguments = ["extract", "--manifest", "list", "-o", "t.csv", *CHEAP_FLAGS, "--shard", "1/1"]
    assert command(*arguments) == 3
    change()
    assert command(*arguments, *options) == 3
    assert spy.files == ["0001"] * (1 + is_redone)


def test_missing_shards_are_named(corpus, spy, capsys):
    assert command("merge", "-o", "t.parquet") == 1
    assert "no finished shard" in capsys.readouterr().err
    assert shard("1/4") == shard("3/4") == 0
    Path("t.shard-3-of-4.parquet").rename("elsewhere.parquet")
    assert command("merge", "t.shard-1-of-4.parquet", "elsewhere.parquet", "-o", "t.parquet") == 1
    assert "missing shards 2/4, 4/4; nothing was merged" in capsys.readouterr().err
    assert not Path("t.parquet").exists()


def test_an_unfinished_shard_is_named_as_such(corpus, spy, capsys):
    assert shard("1/2") == 0
    spy.interrupt_after(1)
    assert shard("2/2") == 130
    assert command("merge", "-o", "t.parquet") == 1
    assert "missing shard 2/2 (unfinished)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda: shard("2/2", "--channels", "1"), "channels mix against 1"),
        (lambda: shard("2/3"), "different numbers of shards"),
        (lambda: (Path("sounds/0000.wav").unlink(), shard("2/2")), "lists of files differ"),
        (lambda: shard("1/2", output="t.csv"), "are both shard 1"),
        (lambda: Path("t.shard-2-of-2.parquet").write_text("x"), "not a timbre-torch table"),
        (lambda: tt.extract("sounds", "t.shard-2-of-2.csv", **CHEAP), "is a whole table"),
    ],
)
def test_shards_that_do_not_belong_together(corpus, capsys, second, message):
    assert shard("1/2") == 0
    second()
    assert command("merge", "-o", "t.parquet") == 1
    assert message in capsys.readouterr().err


def test_a_shard_that_lost_rows_in_a_copy_is_refused(corpus, capsys):
    assert shard("1/1", output="t.csv") == 0
    lines = Path("t.shard-1-of-1.csv").read_text().splitlines(keepends=True)
    Path("t.shard-1-of-1.csv").write_text("".join(lines[:-1]))
    assert command("merge", "-o", "t.csv") == 1
    assert "holds 11 rows, but 12 were written" in capsys.readouterr().err
    assert not Path("t.csv").exists()


def test_a_shard_without_its_errors_file_still_counts_its_failures(corpus, capsys):
    (corpus / "0003.wav").write_bytes(b"")
    assert shard("1/1") == 3
    shutil.copy("t.shard-1-of-1.parquet", "copy.parquet")
    assert command("merge", "copy.parquet", "-o", "t.csv") == 3
    assert "copy.parquet.errors.csv is missing" in capsys.readouterr().err
    assert json.loads(Path("t.csv.json").read_text())["failures"] == 1
