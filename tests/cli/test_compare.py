import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.helpers import tone
from timbre_torch.cli.main import main

PLAIN = {"frequency": 500, "duration": 1, "ramp": 0.01}


@pytest.fixture
def compare(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("plain.wav", 0.3 * tone(**PLAIN), 44100)

    def run(*arguments):
        return main(["compare", *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("change", "component", "direction"),
    [
        ({"frequency": 4000}, "brightness", "is brighter"),
        ({"ramp": 0.15}, "attack", "rises more slowly"),
        ({"duration": 5}, "sustain", "lasts longer"),
    ],
)
def test_it_names_what_differs_most_and_which_way(compare, change, component, direction):
    soundfile.write("other.flac", 0.1 * tone(**{**PLAIN, **change}, sample_rate=16000), 16000)
    for files, more in [(("plain.wav", "other.flac"), "B"), (("other.flac", "plain.wav"), "A")]:
        status, out, err = compare(*files)
        assert (status, err) == (0, "")
        largest = out.splitlines()[3]
        assert largest.startswith(component)
        assert largest.endswith(f"{more} {direction}")


@pytest.mark.parametrize(
    ("change", "component", "direction"),
    [
        ({"ramp": 0.3}, "attack", "rises more slowly"),
        ({"duration": 5}, "sustain", "lasts longer"),
        ({"rate": 6}, "fluctuation", "changes more or faster"),
    ],
)
def test_the_general_preset(compare, change, component, direction):
    soundfile.write("other.wav", 0.1 * tone(**{**PLAIN, **change}), 44100)
    status, out, err = compare("plain.wav", "other.wav", "--preset", "general")
    assert (status, err) == (0, "")
    sounds = [tt.load(path)[0] for path in ("plain.wav", "other.wav")]
    first, _, _, *rows = out.splitlines()
    assert first == f"distance {tt.TimbreDistance(44100, preset='general')(*sounds):.3f}"
    assert {row.split()[0]: row for row in rows[:3]}[component].endswith(f"B {direction}")


def test_weights_of_another_preset_are_refused(compare):
    tt.TimbreDistance(8000).save_weights("old.json")
    status, out, err = compare("plain.wav", "plain.wav", "--preset=general", "--weights=old.json")
    assert (status, out) == (2, "")
    assert "old.json: these weights belong to the preset 'orchestral'" in err


@pytest.mark.parametrize(("preset", "attack"), [("orchestral", 0.1), ("general", 2)])
def test_it_prints_what_the_layer_gives(compare, folder, preset, attack):
    paths = folder / "b é.FLAC", folder / "deep" / "c.aiff"
    sounds = [tt.load(path, sample_rate=44100)[0] for path in paths]
    distance = tt.TimbreDistance(44100, preset=preset, weights={"spectrum": 3, "attack": attack})
    distance.save_weights("mine.json")
    first, _, _, *rows = compare(*paths, "--weights", "mine.json")[1].splitlines()
    parts = distance.components(*sounds)
    assert first == f"distance {distance(*sounds):.3f}"
    squares = sum(part**2 for part in parts.values())
    assert [row.split()[:3] for row in rows] == [
        [name, f"{parts[name]:.3f}", f"{parts[name] ** 2 / squares:.0%}"]
        for name in ("spectrum", "attack")
    ]
    assert sum(int(row.split()[2].rstrip("%")) for row in rows) == 100


def test_equal_files_and_silent_ones(compare):
    assert compare("plain.wav", "plain.wav") == (0, "distance 0.000\n", "")
    soundfile.write("silent.wav", torch.zeros(1), 8000)
    status, out, err = compare("plain.wav", "silent.wav")
    assert (status, err) == (0, "warning: silent.wav is silent\n")
    assert float(out.split()[1]) > 1


@pytest.mark.parametrize(
    ("arguments", "expected", "message"),
    [
        (["missing.wav"], 1, "missing.wav: No such file"),
        (["plain.wav", "--weights", "missing.json"], 1, "missing.json"),
        (["plain.wav", "--weights", "plain.wav"], 2, "plain.wav: a file of weights must be JSON"),
    ],
)
def test_errors(compare, arguments, expected, message):
    status, out, err = compare("plain.wav", *arguments)
    assert (status, out) == (expected, "")
    assert message in err
