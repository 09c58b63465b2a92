import os
from pathlib import Path

import pytest
import soundfile
import torch

from tests.helpers import note

ROOT = Path(__file__).parents[1]


def child_environment():
    """For a process that imports this copy of the package, and computes as this one does."""
    return {**os.environ, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}


@pytest.fixture(scope="session")
def shared():
    """The folder of recordings and reference numbers, which is not part of the repository."""
    folder = Path(os.environ.get("TIMBRE_TORCH_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        reason = f"no reference data in {folder}; set TIMBRE_TORCH_DATA"
        if os.environ.get("TIMBRE_TORCH_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def notes(shared):
    return shared / "data" / "notes"


@pytest.fixture
def folder(tmp_path):
    """Three recordings of different lengths, rates, formats and channel counts."""
    sounds = tmp_path / "sounds"
    (sounds / "deep").mkdir(parents=True)
    soundfile.write(sounds / "a.wav", note(0.9, 44100), 44100)
    soundfile.write(sounds / "b é.FLAC", note(0.2, 16000, 330), 16000, format="FLAC")
    stereo = torch.stack([note(0.5, 48000, 110), note(0.5, 48000, 440)], dim=-1)
    soundfile.write(sounds / "deep" / "c.aiff", stereo, 48000, "FLOAT")
    return sounds
