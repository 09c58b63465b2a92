import csv

import pytest
import soundfile
import torch

from scripts.toolbox_pitch import descriptor, is_right, labelled_notes
from tests.helpers import times
from tests.toolbox.sounds import RATE, harmonics, measure, toolbox
from timbre_torch.toolbox.pitch.swipe import SwipePitch


@pytest.mark.parametrize("f0", [28, 55, 233, 659, 1760, 4100])
def test_the_whole_range(f0):
    sound = harmonics(f0, [1 / h for h in range(1, 21) if h * f0 < 20000], 0.8, 44100)
    pitch = toolbox(44100).harmonic.pitch(sound)
    assert pitch.f0.median().item() == pytest.approx(f0, rel=0.01)
    assert pitch.strength.median() > 0.3


def test_a_missing_fundamental():
    assert measure(harmonics(200, [0, 1, 1, 1, 1, 1, 1]), "harmonic.f0.median") == pytest.approx(
        200, abs=0.1
    )


def test_a_glide_is_followed_on_time():
    model, t = toolbox().harmonic, times(1, RATE)
    phase = 2 * torch.pi * (200 * t + 20 * t**2)
    f0 = model(sum(torch.sin(h * phase) / h for h in range(1, 6))).f0
    assert (f0 - 200 - 40 * model.frame_times(RATE))[3:-3].abs().max() < 0.1


def test_the_tracks_agree_with_the_original_swipe(shared):
    folder = shared / "reference" / "toolbox"
    with (folder / "swipe.csv").open() as file:
        rows = list(csv.DictReader(file))
    tracker = SwipePitch(44100, min_frequency=50, max_frequency=500)
    for sound in ("cello_low", "piano_low", "sax_mid", "guitar_mid", "strings_tremolo"):
        track = [[float(r["f0"]), float(r["strength"])] for r in rows if r["sound"] == sound]
        ours = torch.stack(
            tracker(torch.from_numpy(soundfile.read(folder / f"{sound}.flac")[0])), -1
        )
        theirs = torch.tensor(track)[: len(ours)]
        f0_error, strength_error = (ours / theirs - 1)[theirs[:, 1] > 0.3].abs().median(0).values
        assert f0_error < 0.003, sound
        assert strength_error < 0.05, sound


@pytest.mark.slow
def test_every_eighth_labelled_note(notes):
    """The script measures all of them."""
    rows = labelled_notes(notes)[::8]
    hits = [
        is_right(descriptor(*soundfile.read(notes / r["path"])), float(r["midi"])) for r in rows
    ]
    assert sum(hits) >= 0.97 * len(rows)


def test_a_known_pitch_is_a_number_one_a_sound_or_a_track():
    # An octave below what the tracker would say, so that only even partials sound.
    sounds = torch.stack([harmonics(400, [1, 0.5])] * 2)
    track = torch.full((2, int(toolbox().harmonic.frame_lengths(sounds.shape[-1]))), 200.0)
    track[:, 5:9] = torch.nan
    for f0 in (200, torch.tensor([200, 200]), track):
        out = toolbox()(sounds, f0=f0)
        assert (out["harmonic.f0"][:, 3:-3] - 200).abs().max() < 0.1
        summary = toolbox().summary(sounds, names=["harmonic.tristimulus_2.median"], f0=f0)
        assert summary.min() > 0.99


@pytest.mark.parametrize("f0", [-1, "A4", torch.ones(3)])
def test_a_bad_pitch_is_named(f0):
    with pytest.raises(ValueError, match="f0 must be"):
        toolbox()(torch.ones(2, 100), f0=f0)
