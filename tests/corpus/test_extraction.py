import json
import os
import random
import shutil
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, assert_rows_are, features_of, make_corpus, names_of
from tests.helpers import assert_same_features
from tests.tiers import quick_for
from timbre_torch.corpus.audio.batching import batch_by_length


def assert_rows_equal_files_alone(table, rate=44100):
    features = tt.TimbreFeatures(rate)
    assert tuple(table.column_names) == ("path", "duration", "sample_rate", *features.names)
    alone = [features(tt.load(path, sample_rate=rate)[0]) for path in table["path"].to_pylist()]
    assert_same_features(features_of(table), torch.stack(alone), 1e-4, features.names)


@pytest.mark.parametrize("rate", quick_for([44100], [16000, 44100]))
def test_each_row_is_its_file_analysed_alone(folder, rate):
    result = tt.extract(folder, sample_rate=rate)
    assert not result.failures
    assert names_of(result.table) == ["a.wav", "b é.FLAC", "c.aiff"]
    assert result.table["duration"].to_pylist() == [0.9, 0.2, 0.5]
    assert result.table["sample_rate"].to_pylist() == [44100, 16000, 48000]
    assert_rows_equal_files_alone(result.table, rate)


@pytest.mark.slow
def test_real_notes(notes):
    table = tt.extract(sorted(notes.glob("*/*.flac"))[::60]).table
    assert table.num_rows == 11
    assert_rows_equal_files_alone(table)


def test_both_formats_hold_the_table_and_say_what_it_is(folder, tmp_path):
    table = tt.extract(folder, tmp_path / "new" / "t.parquet").table
    tt.extract(folder, tmp_path / "t.CSV")
    parquet = pyarrow.parquet.read_table(tmp_path / "new" / "t.parquet")
    assert parquet.equals(table)
    assert pyarrow.csv.read_csv(tmp_path / "t.CSV").cast(table.schema).equals(table)
    metadata = json.loads(parquet.schema.metadata[b"timbre_torch"])
    beside = json.loads((tmp_path / "t.CSV.json").read_text())
    assert beside.pop("csv").keys() == {"apostrophes", "sha256", "origins"}
    assert metadata == beside
    assert (metadata["format_version"], metadata["library_version"]) == (1, tt.__version__)
    assert metadata["settings"]["sample_rate"] == 44100
    assert metadata["units"]["auditory.effective_roughness"] == "asper"


def test_folders_give_each_audio_file_once(folder):
    (folder / "notes.txt").write_text("not audio")
    (folder / "._a.wav").write_text("a companion file")
    (folder / "deep" / "loop").symlink_to(folder)
    (folder / "deep" / "itself").symlink_to("itself")
    (folder / "caffeine").write_text("caffeine")
    os.mkfifo(folder / "pipe")
    (folder / ".hidden").mkdir()
    for name in (".hidden/x.wav", "-1 [take].dat", "no suffix"):
        shutil.copy(folder / "a.wav", folder / name)
    result = tt.extract([folder / "deep" / "c.aiff", folder, str(folder / "a.wav")], **CHEAP)
    assert names_of(result.table) == ["c.aiff", "-1 [take].dat", "a.wav", "b é.FLAC", "no suffix"]


def test_a_row_for_each_channel_or_for_one(tmp_path):
    channels = torch.rand(2000, 3).cumsum(0).sin()
    soundfile.write(tmp_path / "three.wav", channels, 8000, "FLOAT")
    soundfile.write(tmp_path / "one.wav", channels[:900, 1], 8000, "FLOAT")
    table = tt.extract(tmp_path, **CHEAP, channels="each").table
    assert table["channel"].to_pylist() == [1, 1, 2, 3]
    assert_rows_are(table, [channels[:900, 1], *channels.T])
    with pytest.warns(UserWarning, match="one.wav: it has no channel 3"):
        assert_rows_are(tt.extract(tmp_path, **CHEAP, channels=3).table, [channels[:, 2]])


def test_features_by_name_and_pattern(folder):
    table = tt.extract(folder, features=["cqt.coefficient_2.*", "auditory.flutter"]).table
    assert table.column_names[3:] == [
        "auditory.flutter",
        "cqt.coefficient_2.mean",
        "cqt.coefficient_2.std",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_that_is_not_utf8(folder):
    shutil.copy(folder / "a.wav", folder / "deep" / os.fsdecode(b"caf\xe9.wav"))
    assert names_of(tt.extract(folder / "deep", **CHEAP).table) == ["c.aiff", "caf\\xe9.wav"]


def test_failures_cost_only_their_own_rows(folder, tmp_path):
    (folder / "broken.wav").write_text("not audio at all")
    soundfile.write(folder / "huge.wav", 1e30 * np.sin(np.arange(9000)), 44100, "FLOAT")
    with pytest.warns(UserWarning, match="3 failures"):
        result = tt.extract([folder, tmp_path / "missing.wav"], tmp_path / "t.parquet")
    assert {one.path.name for one in result.failures} == {"broken.wav", "huge.wav", "missing.wav"}
    assert_rows_equal_files_alone(pyarrow.parquet.read_table(tmp_path / "t.parquet"))


def test_a_file_too_long_for_memory_does_not_sink_its_batch(folder, monkeypatch):
    forward = tt.TimbreFeatures.forward

    def small_memory(self, waveform, lengths):
        if waveform.numel() > 30000:
            torch.empty(1 << 60, dtype=torch.uint8)
        return forward(self, waveform, lengths)

    monkeypatch.setattr(tt.TimbreFeatures, "forward", small_memory)
    result = tt.extract(folder, device="cpu", on_failure=lambda _: None)
    assert names_of(result.table) == ["b é.FLAC", "c.aiff"]
    assert "not fit in cpu memory" in result.failures[0].cause


def test_running_out_of_memory_shrinks_the_batch_for_good(tmp_path, monkeypatch):
    corpus, forward, sizes = make_corpus(tmp_path, 40), tt.TimbreFeatures.forward, []

    def small_memory(self, waveform, lengths=None):
        sizes.append(waveform.numel())
        if waveform.numel() > 20000:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return forward(self, waveform, lengths)

    monkeypatch.setattr(tt.TimbreFeatures, "forward", small_memory)
    table = tt.extract(corpus, **CHEAP).table
    for index, size in enumerate(sizes):
        assert size <= 20000 or max(sizes[index + 1 :]) <= size / 2
    assert sizes[0] > 20000
    assert len(sizes) < 15
    assert_rows_are(table, [soundfile.read(path)[0] for path in sorted(corpus.iterdir())])


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_only_our_own_table_is_replaced_unasked(folder, tmp_path, name):
    output, one_file = tmp_path / name, folder / "b é.FLAC"
    output.write_text("precious")
    with pytest.raises(FileExistsError, match="--overwrite"):
        tt.extract(one_file, output, **CHEAP)
    assert output.read_text() == "precious"
    tt.extract(one_file, output, overwrite=True, **CHEAP)
    table = tt.extract(one_file, output, **CHEAP).table

    write = pyarrow.csv.write_csv if name == "t.csv" else pyarrow.parquet.write_table
    write(table.append_column("label", pa.array(["oboe"])), output)
    with pytest.raises(FileExistsError):
        tt.extract(one_file, output, **CHEAP)


def test_a_failed_write_leaves_the_old_table(folder, tmp_path, monkeypatch):
    output = tmp_path / "out" / "t.parquet"
    old = tt.extract(folder / "a.wav", output, **CHEAP).table

    def full_disk(writer, batch):
        raise OSError("No space left on device")

    monkeypatch.setattr(pyarrow.parquet.ParquetWriter, "write_batch", full_disk)
    with pytest.raises(OSError, match="No space"):
        tt.extract(folder, output, **CHEAP)
    assert sorted(output.parent.iterdir()) == [output, output.with_name("t.parquet.unfinished")]
    assert pyarrow.parquet.read_table(output).equals(old)


def test_batches_hold_every_file_within_the_budget():
    draw = random.Random(0)
    durations = [draw.lognormvariate(0, 1.5) for _ in range(2000)]
    batches = batch_by_length(durations, 30)
    assert sorted(index for batch in batches for index in batch) == list(range(2000))
    padded = [len(batch) * max(durations[index] for index in batch) for batch in batches]
    assert all(
        seconds <= 30 for seconds, batch in zip(padded, batches, strict=True) if len(batch) > 1
    )
    assert sum(padded) < 1.05 * sum(durations)
