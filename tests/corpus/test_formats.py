"""Files as people have them: every container, and the ways in which they break."""

import csv
import os
import random
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal
import soundfile

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, as_int16, encode, features_of, names_of
from tests.helpers import assert_near, assert_same_features, note
from timbre_torch.corpus.audio.decoding.containers import chunked

RATE = 48000
NOTE = as_int16(note(2, RATE))
LOSSLESS = {
    "pcm16.wav": ("WAV", "PCM_16"),
    "pcm24.wav": ("WAV", "PCM_24"),
    "pcm32.WAV": ("WAVEX", "PCM_32"),
    "float.wav": ("WAV", "FLOAT"),
    "double.wav": ("WAV", "DOUBLE"),
    "x.rf64": ("RF64", "PCM_16"),
    "x.aiff": ("AIFF", "PCM_16"),
    "x.au": ("AU", "PCM_16"),
    "x.caf": ("CAF", "PCM_24"),
    "alac.caf": ("CAF", "ALAC_16"),
    "x.w64": ("W64", "PCM_16"),
    "x.flac": ("FLAC", "PCM_16"),
    "flac inside.mp3": ("FLAC", "PCM_24"),
    "wav inside.raw": ("WAV", "PCM_16"),
    "alac.m4a": "alac",
    "x.wv": "wavpack",
    "flac.oga": "flac",
    "flac.mka": "flac",
    "video.mkv": "flac",
    "video.mov": "pcm_s16be",
    "video.mp4": "alac",
    "video.avi": "pcm_s16le",
}
LOSSY = {
    "x.mp3": "libmp3lame",
    "x.ogg": ("OGG", "VORBIS"),
    "x.opus": "libopus",
    "x.m4a": "aac",
    "x.aac": "aac",
    "x.webm": "libopus",
    "aac video.mp4": "aac",
    "x.wma": "wmav2",
}


def save(folder, name, samples=NOTE):
    path, kind = folder / name, (LOSSLESS | LOSSY)[name]
    folder.mkdir(exist_ok=True)
    if isinstance(kind, tuple):
        floats = kind[1] in ("FLOAT", "DOUBLE")
        soundfile.write(path, samples / 32768 if floats else samples, RATE, kind[1], format=kind[0])
        return path
    # With the index in front, the first part of an MP4 file can be played alone.
    options = {"movflags": "faststart"} if path.suffix in (".m4a", ".mp4", ".mov") else {}
    return encode(path, samples, RATE, kind, options=options, with_video="video" in name)


def test_one_note_gives_the_same_row_from_every_lossless_container(tmp_path):
    for name in LOSSLESS:
        save(tmp_path / "mono", name)
        save(tmp_path / "stereo", name, np.stack([NOTE, NOTE], 1))
    table = tt.extract(tmp_path, **CHEAP).table
    assert names_of(table) == 2 * sorted(LOSSLESS)
    assert set(table["duration"].to_pylist()) == {2}
    rows = features_of(table)
    assert_same_features(rows, rows[:1].expand_as(rows), 1e-6, table.column_names[3:])
    for path in table["path"].to_pylist():
        assert np.array_equal(tt.load(path)[0], NOTE / 32768), path


@pytest.mark.parametrize("name", LOSSY)
def test_lossy_files_hold_the_note(tmp_path, name):
    waveform, rate = tt.load(save(tmp_path, name))
    assert rate == RATE
    assert abs(len(waveform) - len(NOTE)) < 2500
    sound = NOTE / 32768
    middle, decoded = sound[4096:-4096], waveform.double().numpy()
    # The squared error at every delay, since encoders add or drop samples at the start.
    errors = scipy.signal.correlate(decoded**2, np.ones_like(middle), "valid") + middle @ middle
    errors -= 2 * scipy.signal.correlate(decoded, middle, "valid")
    assert errors.min() < 0.15**2 * (middle @ middle)


@pytest.mark.parametrize(
    "name",
    [
        *("pcm16.wav", "x.rf64", "x.aiff", "x.au", "x.caf", "x.w64", "x.flac", "x.wv"),
        *("x.mp3", "x.ogg", "x.opus", "x.m4a", "alac.m4a", "flac.mka", "video.mov", "x.webm"),
    ],
)
def test_a_truncated_file_is_read_as_far_as_it_goes(tmp_path, name):
    path = save(tmp_path, name, np.tile(NOTE, 3))
    whole, _ = tt.load(path)
    os.truncate(path, path.stat().st_size * 3 // 5)
    with pytest.warns(UserWarning, match=f"{name}: it is truncated"):
        part, _ = tt.load(path)
    assert 0.2 < len(part) / len(whole) < 0.7
    assert_near(part[2000:-2000], whole[2000 : len(part) - 2000], 1e-4)


def test_a_flac_file_damaged_inside_is_refused(tmp_path):
    data = bytearray(save(tmp_path, "x.flac").read_bytes())
    data[len(data) // 2 : len(data) // 2 + 300] = bytes(300)
    (tmp_path / "x.flac").write_bytes(data)
    with pytest.raises(tt.AudioFileError, match="damaged inside"):
        tt.load(tmp_path / "x.flac")


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_file_whose_size_was_never_filled_in(tmp_path, size):
    data = bytearray(save(tmp_path, "pcm16.wav").read_bytes())
    data[4:8], data[40:44] = struct.pack("<I", size or 36), struct.pack("<I", size)
    (tmp_path / "x.wav").write_bytes(data)
    assert np.array_equal(tt.load(tmp_path / "x.wav")[0], NOTE / 32768)


def with_half_its_size(folder):
    data = bytearray(save(folder, "pcm16.wav").read_bytes())
    data[4:8], data[40:44] = struct.pack("<I", len(NOTE) + 36), struct.pack("<I", len(NOTE))
    (folder / "x.wav").write_bytes(data)
    return folder / "x.wav"


@pytest.mark.parametrize(
    ("limit", "value"), [("_LARGEST_RIFF", len(NOTE)), ("_PLACEHOLDER_SIZES", [[len(NOTE)]])]
)
def test_a_wav_file_larger_than_its_header_can_count(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(chunked, limit, value)  # in place of a file of several gigabytes
    assert np.array_equal(tt.load(with_half_its_size(tmp_path))[0], NOTE / 32768)


def test_a_wav_file_whose_header_fell_behind_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="goes on past the length in its header"):
        assert len(tt.load(with_half_its_size(tmp_path))[0]) == len(NOTE) / 2


@pytest.mark.parametrize(
    "start", [b"id3 " + struct.pack("<I", 9000), b"ID3\x03", bytes(9000)], ids=["chunk", "tag", "0"]
)
def test_tags_and_padding_after_the_samples_get_no_warning(tmp_path, start):
    with save(tmp_path, "pcm16.wav").open("ab") as file:
        file.write(start + random.Random(0).randbytes(9000))
    assert np.array_equal(tt.load(tmp_path / "pcm16.wav")[0], NOTE / 32768)


def test_an_mp3_file_that_changes_its_rate_and_states_no_length(tmp_path):
    bare = {"write_xing": "0", "id3v2_version": "0"}
    parts = [
        encode(tmp_path / "x.mp3", as_int16(note(1, rate)), rate, "mp3", options=bare).read_bytes()
        for rate in (44100, 32000)
    ]
    (tmp_path / "x.mp3").write_bytes(b"".join(parts))
    waveform, rate = tt.load(tmp_path / "x.mp3")
    assert len(waveform) / rate == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("shift", "mask"), [(8, 2**32 - 1), (0, 2**32 - 1), (0, 2**24 - 1)])
def test_24_bits_in_four_bytes_wherever_they_lie(tmp_path, shift, mask):
    values = np.random.default_rng(0).integers(-(2**23), 2**23, 3000)
    values[:1000] = 0
    data = ((values << shift) & mask).astype("<u4").tobytes()
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 32000, 4, 24)
    body = b"WAVE" + form + struct.pack("<4sI", b"data", len(data)) + data
    (tmp_path / "x.wav").write_bytes(struct.pack("<4sI", b"RIFF", len(body)) + body)
    assert np.array_equal(tt.load(tmp_path / "x.wav")[0], values / 2**23)
    assert np.array_equal(tt.load(tmp_path / "x.wav", start=0.25)[0], values[2000:] / 2**23)


def test_a_video_without_sound(tmp_path):
    encode(tmp_path / "x.mp4", NOTE, RATE, None, with_video=True)
    with pytest.raises(tt.AudioFileError, match="no sound track"):
        tt.load(tmp_path / "x.mp4")


def test_a_name_is_never_taken_for_a_protocol(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "alac.m4a").rename("concat:take 1|2.m4a")
    assert np.array_equal(tt.load("concat:take 1|2.m4a")[0], NOTE / 32768)


@pytest.mark.parametrize("suffix", ["wav", "mp3", "aac", "m4a", "ac3", "flac", "ogg", "amr", "mpg"])
def test_noise_bytes_are_no_sound(tmp_path, suffix):
    for seed in range(3):
        (tmp_path / f"x.{suffix}").write_bytes(random.Random(seed).randbytes(200_000))
        with pytest.raises(tt.AudioFileError):
            tt.load(tmp_path / f"x.{suffix}")


@pytest.mark.filterwarnings("ignore:.*(truncated|damaged|cancel):UserWarning")
@pytest.mark.parametrize("name", LOSSLESS | LOSSY)
def test_any_damage_gives_finite_samples_or_a_cause(tmp_path, name, capfd):
    path, draw = save(tmp_path, name, np.stack([NOTE[:9000]] * 2, 1)), random.Random(name)
    whole, descriptors = path.read_bytes(), len(list(Path("/dev/fd").iterdir()))
    for _ in range(15):
        data = bytearray(whole[: draw.choice([draw.randrange(1, 99), len(whole), len(whole)])])
        for _ in range(4):
            data[min(len(data) - 1, int(draw.lognormvariate(4, 1.5)))] = draw.randrange(256)
        path.write_bytes(data)
        try:
            waveform, _ = tt.load(path)
        except tt.AudioFileError:
            continue
        assert waveform.isfinite().all()
    assert len(list(Path("/dev/fd").iterdir())) == descriptors
    assert capfd.readouterr().err == ""


def test_every_public_file_gets_a_right_row_or_a_cause(shared):
    folder = shared / "data" / "formats"
    with pytest.warns(UserWarning, match="4 warnings"):
        result = tt.extract(folder, **CHEAP, on_failure=lambda _: None)
    assert result.table.num_rows + len(result.failures) == 102
    assert result.table.num_rows >= 96
    assert features_of(result.table).isfinite().all()
    truncated = [one.path.name for one in result.warnings if "truncated" in one.cause]
    assert truncated == ["test-44100Hz-le-1ch-4bytes-early-eof.wav"]

    with (folder / "index.csv").open(encoding="utf-8") as file:
        index = {folder / row["path"]: row for row in csv.DictReader(file)}
    with warnings.catch_warnings(action="ignore"):
        for row in result.table.select(["path", "duration", "sample_rate"]).to_pylist():
            samples = tt.load(row["path"], channels="each")[0].T.double().numpy()
            assert row["duration"] == len(samples) / row["sample_rate"]
            assert_as_others_read_it(Path(row["path"]), samples, index[Path(row["path"])])


def assert_as_others_read_it(path, samples, known):
    if "24bit-4byte" in path.name:  # the values are their author's; libsndfile misreads them
        assert (samples * 2**23).ravel().tolist() == [-96, 23052, 8388607, -8360672]
    elif known["frames_read"]:
        assert samples.shape == (int(known["frames_read"]), int(known["channels"])), path
        assert np.abs(samples).max() == pytest.approx(float(known["peak"]), 1e-3, 1e-6), path
    elif path.suffix == ".wav":
        assert_near(samples, scipy.io.wavfile.read(path)[1] / 2**63, 1e-7, path)
    elif path.name == "full.wv":
        assert np.array_equal(samples[:, 0], soundfile.read(path.with_name("full.flac"))[0]), path
    else:  # no second decoder is at hand; their makers give them 0.1 s or 1 s
        assert len(samples) == pytest.approx(4410 if path.suffix == ".aifc" else 44100, rel=0.03)
