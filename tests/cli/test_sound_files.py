"""What the commands that read a whole sound have in common."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.cli.test_report import Page
from tests.corpus.containers import as_bytes, pitches, tones
from timbre_torch.cli import sound_files
from timbre_torch.cli.main import main

CENTROID = "toolbox.stft_power.centroid.median"
COMMANDS = {
    "compare": ["low.wav"],
    "report": ["-o", "out.html", "--end", 600],
    "steer": ["-o", "out.wav", "--set", f"{CENTROID}=+0%"],
}
RATE = 16000


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("low.wav", tones(4000, RATE, 400), RATE)
    soundfile.write("high.wav", tones(4000, RATE, 3000), RATE)
    soundfile.write("both.wav", tones(4000, RATE, 400, 3000), RATE)
    tracks = [tones(4000, RATE, 400), tones(4000, RATE, 3000)]
    Path("two.mka").write_bytes(as_bytes("matroska", "flac", RATE, *tracks))
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


def test_compare_takes_a_channel_or_a_track(run):
    same, apart = (run("compare", name, "low.wav")[1] for name in ("low.wav", "high.wav"))
    assert run("compare", "both.wav", "low.wav", "--channels", 1) == (0, same, "")
    each = f"channel 1\n{same}\nchannel 2\n{apart}"
    assert run("compare", "both.wav", "low.wav", "--channels", "each") == (0, each, "")
    assert run("compare", "two.mka", "two.mka", "--track", 2) == (0, same, "")
    assert "it has 2 sound tracks" in run("compare", "two.mka", "low.wav")[2]
    assert (
        "low.wav: it has no sound track 2" in run("compare", "two.mka", "low.wav", "--track", 2)[2]
    )
    soundfile.write("three.wav", tones(400, RATE, 400, 500, 600), RATE)
    status, _, message = run("compare", "both.wav", "three.wav", "--channels", "each")
    assert (status, "A has 2 channels and B has 3" in message) == (2, True)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_sound_that_is_too_long_is_refused(run, command):
    soundfile.write("slow.wav", np.ones(22000, "int16"), 1)
    status, _, message = run(command, "slow.wav", *COMMANDS[command])
    assert status == 1
    assert {"compare": "a rate of 1 Hz", "report": "a rate of 1 Hz", "steer": "more than 3600 s"}[
        command
    ] in message


def test_surround_sound_is_saved_in_the_order_of_its_format():
    sound = torch.from_numpy(tones(8000, RATE, 400, 600, 800, 60, 1000, 1200).T / 32768).float()
    data = sound_files.Encoding("OGG", "VORBIS", None).encode(sound, RATE)
    assert pitches(tt.load(data, channels="each")[0], RATE) == [400, 600, 800, 60, 1000, 1200]


def test_steer_takes_a_track(run):
    assert run("steer", "two.mka", *COMMANDS["steer"], "--track", 2)[0] == 0
    assert pitches(tt.load("out.wav")[0], RATE) == [3000]


@pytest.mark.slow
def test_report_takes_channels_and_a_track(run):
    assert run("report", "both.wav", "-o", "a.html", "--channels", "each")[0] == 0
    assert run("report", "two.mka", "-o", "b.html", "--track", 2, "--channels", 1)[0] == 0
    each, second = Page("a.html"), Page("b.html")
    assert each.texts["h2"] == ["both.wav, channel 1", "both.wav, channel 2"]
    played = [soundfile.read(one)[0] for one in each.embedded("audio") + second.embedded("audio")]
    assert pitches(np.stack(played), 44100) == [400, 3000, 3000]


@pytest.mark.parametrize("command", COMMANDS)
def test_samples_that_overflow_give_a_cause(run, command):
    peak = 1e20
    if command == "compare":  # for which level does not count, as long as the samples are numbers
        soundfile.write("huge.wav", tones(4000, RATE, 400) / 13107 * peak, RATE, "FLOAT")
        assert run("compare", "huge.wav", "low.wav") == (0, "distance 0.000\n", "")
        peak = 3.4e38
    soundfile.write("huge.wav", tones(4000, RATE, 400) / 13107 * peak, RATE, "FLOAT")
    status, printed, message = run(command, "huge.wav", *COMMANDS[command])
    assert (status, printed) == (1, "")
    assert "huge.wav: its features overflow; its samples reach" in message
