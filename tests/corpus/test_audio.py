import pickle

import numpy as np
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.helpers import assert_near, tone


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
