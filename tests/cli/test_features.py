import io
import sys

import timbre_torch as tt
from tests.corpus.helpers import command


def test_every_feature_is_listed_with_its_unit_and_meaning(capsys):
    assert command("features") == 0
    lines = [tuple(line.split("\t")) for line in capsys.readouterr().out.splitlines()]
    assert tuple(lines) == tt.TimbreFeatures(44100).descriptions
    assert all(unit and meaning for _, unit, meaning in lines)


def test_patterns_on_a_terminal_that_knows_only_ascii(monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    assert command("features", "--features", "*.flutter,*.stft_power.energy.iqr") == 0
    first, second = terminal.buffer.getvalue().decode().splitlines()
    assert first.startswith("auditory.flutter               1           ")
    assert second.startswith("toolbox.stft_power.energy.iqr  amplitude\\xb2  Energy")


def test_a_misspelt_name_gets_a_suggestion(capsys):
    assert command("features", "--features", "auditory.efective_roughness") == 2
    assert "did you mean 'auditory.effective_roughness'" in capsys.readouterr().err


def test_the_list_tells_what_moves_a_feature_in_each_mode(capsys):
    chosen = "--features", "toolbox.envelope.rms.median", "--trust"
    assert command("features", *chosen) == command("features", *chosen, "--robust") == 0
    default, robust = (line.split("\t")[3] for line in capsys.readouterr().out.splitlines())
    assert "gain" in default
    assert "gain" not in robust
