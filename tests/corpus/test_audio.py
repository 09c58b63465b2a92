import gzip
import io
import os
import pickle
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.corpus.containers import as_bytes, tones
from tests.corpus.helpers import CHEAP
from tests.helpers import assert_near, tone
from timbre_torch.corpus.audio import segments
from timbre_torch.corpus.audio.decoding import headers


def test_channels_are_averaged(tmp_path):
    channels = torch.stack([tone(440, 0.1), tone(880, 0.1), torch.zeros(4410)], dim=-1)
    soundfile.write(tmp_path / "x.wav", channels, 44100, "FLOAT")
    waveform, rate = tt.load(tmp_path / "x.wav")
    assert rate == 44100
    assert_near(waveform, channels.mean(-1), 1e-6)


@pytest.mark.parametrize("file_rate", [8000, 22051, 96000])
def test_resampling_keeps_pitch_level_and_timing(tmp_path, file_rate):
    soundfile.write(tmp_path / "x.wav", tone(440, 1, file_rate, ramp=0.1), file_rate, "FLOAT")
    waveform, rate = tt.load(tmp_path / "x.wav", sample_rate=44100)
    assert rate == 44100
    assert_near(waveform, tone(440, ramp=0.1), 1e-4)


def test_each_channel_or_one(tmp_path):
    channels = torch.rand(1000, 11) - 0.5
    soundfile.write(tmp_path / "x.wav", channels, 8000, "FLOAT")
    assert torch.equal(tt.load(tmp_path / "x.wav", channels="each")[0], channels.T)
    assert torch.equal(tt.load(tmp_path / "x.wav", channels=11)[0], channels[:, 10])
    assert tt.load(tmp_path / "x.wav", channels="each", sample_rate=16000)[0].shape == (11, 2000)
    with pytest.raises(tt.AudioFileError, match="no channel 12, only 11"):
        tt.load(tmp_path / "x.wav", channels=12)


def test_only_channels_that_cancel_get_a_warning(tmp_path):
    one_of_many = torch.zeros(4410, 32)
    one_of_many[:, 0] = sound = tone(440, 0.1)
    for harmless in (one_of_many, torch.randn(4410, 32), torch.zeros(4410, 2)):
        soundfile.write(tmp_path / "x.wav", harmless, 44100, "FLOAT")
        tt.load(tmp_path / "x.wav")
    soundfile.write(tmp_path / "x.wav", torch.stack([sound, -0.9 * sound], 1), 44100, "FLOAT")
    with pytest.warns(UserWarning, match="cancel in the mix.*--channels"):
        tt.load(tmp_path / "x.wav")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": 0}, "counted from 1"),
        ({"channels": "left"}, "'mix', 'each'"),
        ({"track": 0}, "track must be.*counted from 1"),
        ({"track": True}, "track must be"),
        ({"start": -1}, "start must be"),
        ({"start": 2, "end": 1}, "later than start"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        tt.load("x.wav", **options)


def test_one_sample_survives_downsampling(tmp_path):
    soundfile.write(tmp_path / "x.wav", np.ones(1) / 2, 192000)
    assert len(tt.load(tmp_path / "x.wav", sample_rate=8000)[0]) == 1


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("x.wav", lambda path: None, "No such file"),
        ("x.wav", lambda path: path.mkdir(), "not a regular file"),
        ("x.wav", lambda path: path.touch(), "the file is empty"),
        ("x.wav", lambda path: path.write_text("not audio at all"), "cannot decode it"),
        ("x.raw", lambda path: path.write_bytes(bytes(99)), "no header"),
        ("x.wav", lambda path: soundfile.write(path, np.zeros(9), 10**9), "header is damaged"),
        ("x.wav", lambda path: soundfile.write(path, np.zeros(0), 8000), "no samples"),
        ("x.wav", lambda path: soundfile.write(path, np.array([0, np.nan]), 8000, "FLOAT"), "NaN"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, name, make, cause):
    make(tmp_path / name)
    with pytest.raises(tt.AudioFileError, match=f"{name}: .*{cause}") as caught:
        tt.load(tmp_path / name)
    assert pickle.loads(pickle.dumps(caught.value)).path == tmp_path / name


@pytest.mark.parametrize(
    "kind", [("WAV", "PCM_16"), ("OGG", "VORBIS"), ("mp4", "aac"), ("mp3", "mp3")]
)
def test_bytes_and_open_files_give_what_the_path_does(tmp_path, kind):
    path, data = tmp_path / "sound", as_bytes(*kind, 16000, tones(5000, 16000, 440))
    path.write_bytes(data)
    expected = tt.load(path, start=0.1)[0]

    def assert_reads(recording):
        assert torch.equal(tt.load(recording, start=0.1)[0], expected)

    for form in (bytes, bytearray, memoryview, io.BytesIO):
        assert_reads(form(data))
    assert_reads(gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(data))))
    with zipfile.ZipFile(io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x", data)
        assert_reads(archive.open("x"))
    with tarfile.open(tmp_path / "x.tar", "w") as archive:
        archive.add(path)
    with tarfile.open(tmp_path / "x.tar", "r|") as archive:  # as WebDataset streams it
        assert_reads(archive.extractfile(archive.next()))
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        assert_reads(pipe)
    path.write_bytes(b"before" + data)
    with path.open("rb") as file:
        file.seek(6)
        assert_reads(file)
        assert_reads(file)
        assert file.read() == data


def test_bad_bytes_and_open_files_are_named(tmp_path):
    with pytest.raises(tt.AudioFileError, match="<bytes>: cannot decode it"):
        tt.load(b"no sound")
    with (tmp_path / "x.wav").open("w+b") as file:
        file.write(as_bytes("WAV", "PCM_16", 8000, tones(9, 8000, 440)))
        with pytest.raises(tt.AudioFileError, match=r"x\.wav: .*rewind it"):
            tt.load(file)
    for wrong in (io.StringIO("x.wav"), np.zeros(9), None):
        with pytest.raises(TypeError, match="a path, bytes or a file opened with 'rb'"):
            tt.load(wrong)


def test_a_rate_of_one_hertz_is_not_resampled_to_gigabytes(tmp_path):
    soundfile.write(tmp_path / "x.wav", np.ones(22000, "int16"), 1)
    assert len(tt.load(tmp_path / "x.wav")[0]) == 22000
    with pytest.raises(tt.AudioFileError, match="claims a rate of 1 Hz"):
        tt.load(tmp_path / "x.wav", sample_rate=44100)
    with pytest.warns(UserWarning, match="claims a rate of 1 Hz"):
        assert tt.extract(tmp_path, **CHEAP, window=1e308).table.num_rows == 0


def test_a_small_file_that_claims_days_of_sound_is_refused_unread():
    data = bytearray(as_bytes("FLAC", "PCM_16", 8000, np.zeros((9000, 1), "int16")))
    data[22:26] = (2**30 + 1).to_bytes(4)
    with pytest.raises(tt.AudioFileError, match=r"more than 134218 s.*with start and end"):
        tt.load(data)
    with pytest.warns(UserWarning, match="truncated"):
        assert len(tt.load(data, end=0.5)[0]) == 4000


def test_the_limit_counts_channels_and_the_new_rate_and_needs_no_header(monkeypatch):
    monkeypatch.setattr(segments, "_MOST_SAMPLES", 20000)
    data = as_bytes("WAV", "PCM_16", 8000, tones(20000, 8000, 440, 660))
    assert len(tt.load(data)[0]) == 20000
    for options in ({"channels": "each"}, {"sample_rate": 8001}):
        with pytest.raises(tt.AudioFileError, match="the most that is read in one piece"):
            tt.load(data, **options)
    sound, muxer = tones(20000, 8000, 440), {"live": "1"}
    gaps = as_bytes(
        "matroska", "flac", 8000, sound, muxer=muxer, retime=lambda t: t + 3000 * (t > 1)
    )
    tracemalloc.start()
    try:
        with pytest.raises(tt.AudioFileError, match="the most that is read in one piece"):
            tt.load(gaps)
        assert tracemalloc.get_traced_memory()[1] < 0.2 * 3000 * 8000 * 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("front", [b"", b"ID3\x03\0\0\0\0\0\0"], ids=["bare", "tagged"])
@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile other.mp2\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.mp2\n#EXT-X-ENDLIST\n",
    ],
    ids=["ffconcat", "hls"],
)
def test_a_playlist_is_not_followed(tmp_path, monkeypatch, text, front):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.mp2").write_bytes(as_bytes("mp2", "mp2", 48000, tones(9000, 48000, 440)))
    for name in ("x.mp3", "x.m3u8"):
        (tmp_path / name).write_bytes(front + text.encode())
        with pytest.raises(tt.AudioFileError, match="it is a playlist"):
            tt.load(name)
        # FFmpeg is held to containers by itself, for the scripts that we do not know.
        with monkeypatch.context() as patch:
            patch.setattr(headers, "is_playlist", lambda _: False)
            with pytest.raises(tt.AudioFileError, match="no known audio format"):
                tt.load(name)
