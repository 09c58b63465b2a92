"""Tables that grow."""

import os
import shutil
from pathlib import Path

import pyarrow.parquet
import pytest
import soundfile

import timbre_torch as tt
from tests.corpus.helpers import (
    CHEAP,
    CHEAP_FLAGS,
    assert_same_table,
    command,
    make_corpus,
    names_of,
)
from tests.helpers import note
from timbre_torch.corpus.storage.tables import read_table

either_format = pytest.mark.parametrize("output", ["t.parquet", "t.csv"])


def add(path, pitch=333, seconds=0.25):
    Path(path).parent.mkdir(exist_ok=True)
    soundfile.write(path, note(seconds, 8000, pitch), 8000)


def update(spy, *arguments, output="t.parquet", status=0):
    spy.batches.clear()
    assert command("extract", *arguments, "-o", output, *CHEAP_FLAGS, "--update") == status
    return read_table(Path(output))


@either_format
@pytest.mark.parametrize("options", [{}, {"window": 0.15, "channels": "each", "frames": "f"}])
def test_only_new_and_changed_files_are_analysed(corpus, spy, output, options):
    before = tt.extract(corpus, output, update=True, **CHEAP, **options).table
    add(corpus / "0003a.wav")
    add(corpus / "0005.wav", 444)
    os.utime(corpus / "0005.wav", (0, 0))  # older than the table, as after a move
    spy.batches.clear()
    table = tt.extract(corpus, output, update=True, **CHEAP, **options).table
    assert set(spy.files) == {"003a", "0005"}
    assert table.slice(0, 3).to_pylist() == before.slice(0, 3).to_pylist()
    assert_same_table(table, tt.extract(corpus, **CHEAP, **options).table, 1e-4)
    spy.batches.clear()
    assert tt.extract(corpus, output, update=True, **CHEAP, **options).table.equals(table)
    assert not spy.files


def test_other_folders_stay_and_deleted_files_go(corpus, spy, capsys):
    add("more/a.wav")
    update(spy, corpus)
    assert len(update(spy, "more")) == 13
    assert len(spy.files) == 1
    assert "replaced" not in capsys.readouterr().err
    (corpus / "0007.wav").unlink()
    table = update(spy, corpus.absolute())
    assert not spy.files
    assert "lacks 1 file, such as sounds/0007.wav" in capsys.readouterr().err
    assert_same_table(table, tt.extract([corpus.absolute(), "more"], **CHEAP).table, 1e-4)
    update(spy, corpus, "more")
    assert not spy.files


@either_format
def test_lists_bring_their_labels_and_spans(corpus, spy, output):
    Path("a.csv").write_text(
        "path,kind\nsounds/0000.wav,=x\nsounds/0001.wav,y\nsounds/0001.wav,z\n"
    )
    Path("b.csv").write_text("path,start,end,duration\nsounds/0000.wav,0.1,0.2,short\n")
    update(spy, "--manifest", "a.csv", output=output)
    update(spy, "--manifest", "b.csv", output=output)
    Path("a.csv").write_text("path,kind\nsounds/0001.wav,=new\n")
    table = update(spy, "--manifest", "a.csv", output=output)
    assert not spy.files
    assert table.select(["path", "start", "kind", "manifest.duration"]).to_pylist() == [
        {"path": "sounds/0001.wav", "start": 0, "kind": "=new", "manifest.duration": ""},
        {"path": "sounds/0000.wav", "start": 0.1, "kind": "", "manifest.duration": "short"},
    ]


def test_problems_are_kept_and_failures_tried_again(corpus, spy):
    add("more/a.wav")
    os.truncate(corpus / "0001.wav", 2000)
    (corpus / "0002.wav").write_bytes(b"")
    update(spy, corpus, status=3)
    update(spy, "more", status=3)
    assert "0002.wav" in Path("t.parquet.errors.csv").read_text()
    add(corpus / "0002.wav")
    assert len(update(spy, corpus)) == 13
    assert spy.files == ["0002"]
    assert "0001.wav,,," in Path("t.parquet.warnings.csv").read_text()


def test_files_that_are_out_of_reach_cost_no_rows(corpus, spy):
    Path("list.txt").write_text("sounds/0000.wav\n")
    add("more/a.wav")
    update(spy, "more")
    before = update(spy, "--manifest", "list.txt")
    corpus.rename("away")
    assert update(spy, "--manifest", "list.txt", status=1).equals(before)
    assert not Path("t.parquet.unfinished").exists()


@pytest.mark.parametrize("inputs", ["sounds", "--manifest list.txt"])
def test_a_project_that_moves_has_no_row_twice(corpus, spy, monkeypatch, tmp_path_factory, inputs):
    Path("list.txt").write_text("sounds/0000.wav\nsounds/0001.wav\n")
    before = update(spy, *inputs.split())
    monkeypatch.chdir(shutil.copytree(".", tmp_path_factory.mktemp("elsewhere") / "project"))
    assert_same_table(update(spy, *inputs.split()), before, 1e-4)


@either_format
def test_a_table_that_was_sorted_is_not_trusted(corpus, spy, capsys, output):
    add("more/a.wav")
    expected = update(spy, corpus, "more", output=output)
    if output == "t.csv":
        header, *lines = Path(output).read_text().splitlines(keepends=True)
        Path(output).write_text("".join([header, *reversed(lines)]))
    else:
        pyarrow.parquet.write_table(pyarrow.parquet.read_table(output)[::-1], output)
    table = update(spy, corpus, output=output)
    assert len(spy.files) == 12
    assert "was edited" in capsys.readouterr().err
    assert_same_table(table.take([*range(1, 13), 0]), expected, 1e-4)
    assert len(update(spy, "more", output=output)) == 13


def test_missing_frames_are_made_again(corpus, spy):
    update(spy, corpus, "--frames", "f")
    next(Path("f").glob("0004-*")).unlink()
    update(spy, corpus, "--frames", "f")
    assert (spy.files, len(list(Path("f").iterdir()))) == (["0004"], 12)


def test_an_interrupted_update_goes_on(corpus, spy):
    before = update(spy, corpus)
    make_corpus(Path("more"), 8)
    spy.interrupt_after(1)
    assert update(spy, "more", status=130).equals(before)
    table = update(spy, "more")
    assert len(spy.files) == 4
    assert_same_table(table, tt.extract([corpus, "more"], **CHEAP).table)


def test_shards_take_their_rows_from_the_merged_table(corpus, spy):
    def array():
        spy.batches.clear()
        for shard in ("1/3", "2/3", "3/3"):
            flags = [*CHEAP_FLAGS, "--update", "--shard", shard]
            assert command("extract", corpus, "-o", "t.parquet", *flags) == 0
        assert command("merge", "-o", "t.parquet") == 0

    array()
    for name in "abc":
        add(corpus / f"0000{name}.wav")
    array()
    assert spy.files == ["000a", "000b", "000c"]
    assert names_of(read_table(Path("t.parquet"))) == sorted(x.name for x in corpus.iterdir())


def test_other_settings_are_refused(corpus, spy, capsys):
    before = update(spy, corpus)
    assert update(spy, corpus, "--robust", status=1).equals(before)
    assert "cannot be updated, since it has other settings (robust" in capsys.readouterr().err
    update(spy, corpus, "--robust", "--overwrite")
    assert len(spy.files) == 12
    with pytest.raises(ValueError, match="update needs an output"):
        tt.extract(corpus, update=True)


@either_format
def test_a_smaller_table_is_announced_before_the_work(corpus, spy, capsys, output):
    tt.extract(corpus, output, **CHEAP)
    spy.interrupt_after(0)
    assert command("extract", corpus / "0000.wav", "-o", output, *CHEAP_FLAGS) == 130
    assert "lacks 11 files, such as sounds/0001.wav; --update" in capsys.readouterr().err
    with pytest.warns(UserWarning, match=r"lacks 19 columns, such as cqt\.coefficient_2\.std$"):
        tt.extract(corpus.absolute(), output, features="*.mean", **CHEAP)


@pytest.mark.slow
def test_ten_files_join_the_notes(notes, tmp_path, monkeypatch, spy):
    monkeypatch.chdir(tmp_path)
    assert len(update(spy, notes)) == 659
    assert len(update(spy, notes, make_corpus(Path("new"), 10))) == 669
    assert len(spy.files) == 10
