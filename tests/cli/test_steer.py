import numpy as np
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.corpus.helpers import as_int16, command, encode
from tests.helpers import note

RATE, SOUND = 16000, note(0.4, 16000)
CENTROID, TIMING = "toolbox.stft_power.centroid.median", "toolbox.envelope.temporal_centroid"
BRIGHTER = ["--set", f"{CENTROID}=+30%"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_note(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", SOUND, RATE, "PCM_16")


def measure(path, name=CENTROID):
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return tt.TimbreFeatures(rate, features=[name])(torch.from_numpy(samples.mean(1))).item()


def table(printed):
    rows = [line.split() for line in printed.splitlines()[1:]]
    return {name: (*map(float, numbers), outcome) for name, *numbers, outcome in rows}


@pytest.mark.slow
def test_the_table_is_measured_on_the_files(capsys):
    rough = "auditory.effective_roughness"
    options = [*BRIGHTER, "--set", f"{rough}=0.3", "--hold", "toolbox.*.temporal_c*"]
    assert command("steer", "in.wav", "-o", "new/é.flac", *options) == 0
    rows = table(capsys.readouterr().out)
    targets = {CENTROID: 1.3 * measure("in.wav"), rough: 0.3, TIMING: measure("in.wav", TIMING)}
    assert rows.keys() == targets.keys()
    for name, target in targets.items():
        expected = measure("in.wav", name), target, measure("new/é.flac", name)
        assert rows[name][:3] == pytest.approx(expected, rel=1e-4)
        assert expected[2] == pytest.approx(target, rel=0.01)
    info = soundfile.info("new/é.flac")
    assert (info.samplerate, info.frames, info.subtype) == (RATE, len(SOUND), "PCM_16")


@pytest.mark.parametrize("output", ["out.wav", "out.aiff", "out.ogg", "out.mp3"])
def test_a_loud_sound_is_turned_down_and_not_clipped(output, capsys):
    soundfile.write("in.wav", 3 * SOUND / SOUND.abs().max(), RATE, "FLOAT")
    bits = ["--bits", 16] if output == "out.wav" else []
    assert command("steer", "in.wav", "-o", output, *BRIGHTER, *bits, "--tolerance", 0.05) == 0
    printed, size = capsys.readouterr(), abs(soundfile.read(output)[0])
    assert "turned down by" in printed.err
    assert 0.9 < size.max() < 1
    assert (size > 0.999 * size.max()).sum() <= 2
    assert table(printed.out)[CENTROID][2] == pytest.approx(measure(output), rel=1e-3)


def test_a_codecs_overshoot_does_not_clip():
    soundfile.write("in.wav", 0.99 * SOUND.sign(), RATE)
    command("steer", "in.wav", "-o", "out.ogg", "--set", f"{CENTROID}=+0%")
    assert abs(soundfile.read("out.ogg")[0]).max() < 1


def test_a_level_above_full_scale_is_out_of_reach(capsys):
    options = ["--set", "toolbox.envelope.rms.median=5", "--steps", 15]
    assert command("steer", "in.wav", "-o", "out.wav", *options) == 3
    printed = capsys.readouterr()
    assert printed.out.endswith("missed\n")
    assert "out of reach: toolbox.envelope.rms.median" in printed.err
    assert abs(soundfile.read("out.wav")[0]).max() < 1


def test_a_miss_gives_its_reason_apart_from_the_table(capsys):
    soundfile.write(
        "in.wav", 0.1 * torch.randn(6400, generator=torch.Generator().manual_seed(0)), RATE
    )
    name = "toolbox.harmonic.vibrato_extent"
    assert command("steer", "in.wav", "-o", "out.wav", "--set", f"{name}=50", *BRIGHTER) == 3
    printed = capsys.readouterr()
    assert [row[-1] for row in table(printed.out).values()] == ["missed", "reached"]
    assert f"out of reach: {name}: no means" in printed.err
    assert "tilted the spectrum by +" in printed.err


def test_a_target_that_the_codec_loses_is_missed(capsys):
    assert command("steer", "in.wav", "-o", "out.mp3", *BRIGHTER, "--tolerance", 1e-5) == 3
    assert "the sound met it, but the file does not" in capsys.readouterr().err


def test_channels_keep_their_balance():
    soundfile.write("in.wav", torch.stack([SOUND, SOUND / 4], -1), RATE, "PCM_24")
    assert command("steer", "in.wav", "-o", "out.wav", *BRIGHTER) == 0
    left, right = soundfile.read("out.wav")[0].T
    np.testing.assert_allclose(left / 4, right, atol=1e-6)
    assert measure("out.wav") == pytest.approx(1.3 * measure("in.wav"), rel=0.01)


def test_a_phones_recording_keeps_its_channels():
    encode("in.m4a", as_int16(torch.stack([SOUND, SOUND / 4], -1)), RATE, "aac")
    assert command("steer", "in.m4a", "-o", "out.wav", *BRIGHTER) == 0
    info = soundfile.info("out.wav")
    assert (info.channels, info.subtype) == (2, "PCM_24")


def test_a_file_is_replaced_only_on_request(tmp_path, capsys):
    original, before = (tmp_path / "in.wav").read_bytes(), measure("in.wav")
    assert command("steer", "in.wav", "-o", "in.wav", *BRIGHTER) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "in.wav").read_bytes() == original
    assert command("steer", "in.wav", "-o", "in.wav", *BRIGHTER, "--overwrite") == 0
    assert measure("in.wav") == pytest.approx(1.3 * before, rel=0.01)
    assert [path.name for path in tmp_path.iterdir()] == ["in.wav"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("missing.wav -o out.wav", 1, "missing.wav: No such file"),
        ("cancelled.wav -o out.wav", 1, "channels cancel"),
        ("in.wav -o in.wav/out.wav", 1, "cannot write to the folder"),
        ("in.wav -o out.txt", 2, "must end in .wav"),
        ("in.wav -o out.flac --bits 32", 2, "cannot hold 32 bits"),
        ("fast.wav -o out.mp3", 2, "at 96000 Hz"),
        ("in.wav -o out.wav --hold auditory.fluter", 2, "did you mean 'auditory.flutter'"),
        (f"in.wav -o out.wav --hold {CENTROID}", 2, "both set and held"),
        ("in.wav -o out.wav --set *.flutter=1", 2, "not the pattern"),
        ("in.wav -o out.wav --steps 0", 2, "steps must be"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(arguments, status, message, tmp_path, capsys):
    soundfile.write("cancelled.wav", torch.stack([SOUND, -SOUND], -1), RATE, "FLOAT")
    soundfile.write("fast.wav", SOUND, 96000)
    assert command("steer", *arguments.split(), *BRIGHTER) == status
    assert message in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("setting", ["bright", "=3", "a=", "a=nan", "a=50%", "a=1,5"])
def test_a_malformed_setting_is_explained(setting, capsys):
    with pytest.raises(SystemExit, match="2"):
        command("steer", "in.wav", "-o", "out.wav", "--set", setting)
    assert "like 1500, +30% or -50%" in capsys.readouterr().err
