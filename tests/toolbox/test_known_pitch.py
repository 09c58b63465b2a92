import pytest
import torch

import timbre_torch as tt
from tests.helpers import note


def test_each_sound_keeps_its_pitch_in_a_batch_too_large_for_one_pass(monkeypatch):
    monkeypatch.setattr("timbre_torch.ops.running.tiles.TILE_ELEMENTS", 1000)
    pitches = [110.0, 220.0, 330.0]
    sounds = torch.stack([note(0.5, 16000, pitch) for pitch in pitches])
    toolbox = tt.TimbreToolbox(16000)
    found = toolbox.summary(sounds, names=["harmonic.f0.median"], f0=torch.tensor(pitches))
    assert found[:, 0].tolist() == pytest.approx(pitches, rel=0.01)
