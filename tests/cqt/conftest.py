import numpy as np
import pytest
import soundfile
import torch


@pytest.fixture(params=["036", "048"])
def bass(request, shared):
    """An NSynth note at 16 kHz, and what the author's program makes of it."""
    stem = shared / "reference" / "cqt" / f"bass_acoustic_000-{request.param}-075"
    with np.load(stem.with_suffix(".npz")) as numbers:
        reference = {name: torch.from_numpy(numbers[name]) for name in numbers}
    return torch.from_numpy(soundfile.read(stem.with_suffix(".flac"))[0]), reference
