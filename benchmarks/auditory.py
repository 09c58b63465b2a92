"""The auditory model against its plain version, its peers, and itself on longer sounds."""

from functools import partial

import metasona
import torch
from nnAudio.features import MelSpectrogram

import timbre_torch as tt
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward, with_backward
from tests.reference import auditory as plain

RATE, FEW = 44100, 2


def model(
    device: torch.device, preset: str = "listeners", count: int = 16, seconds: float = 3
) -> Call:
    return forward(tt.AuditoryModel(RATE, preset=preset), clips(count, seconds), device)


def all_sets(device: torch.device) -> Call:
    return forward(tt.TimbreFeatures(RATE), clips(), device)


def plain_version(_: torch.device) -> Call:
    sounds = clips(FEW).double().numpy()
    return lambda: [plain.analyse(sound, RATE).roughness for sound in sounds]


def daniel_weber(_: torch.device) -> Call:
    # It gets the clips at its own rate, so that it does not pay for resampling.
    sounds = clips(FEW, rate=48000).double().numpy()
    return lambda: [metasona.roughness_daniel_weber(sound, 48000) for sound in sounds]


def our_step(device: torch.device) -> Call:
    return with_backward(tt.AuditorySpectrogram(RATE, trainable=True), clips(), device)


def nnaudio_step(device: torch.device) -> Call:
    mel = MelSpectrogram(RATE, n_fft=2048, trainable_STFT=True, verbose=False)
    return with_backward(mel, clips(), device)


PLAIN, METASONA = "The plain NumPy version", "metasona's Daniel and Weber roughness"
against_few = partial(Comparison, share=FEW / 16)
COMPARISONS = [
    against_few("`AuditoryModel`", model, PLAIN, plain_version),
    against_few(
        '`AuditoryModel(preset="paper")`', partial(model, preset="paper"), PLAIN, plain_version
    ),
    against_few("`AuditoryModel`", model, METASONA, daniel_weber),
    against_few("`TimbreFeatures`, all five sets", all_sets, METASONA, daniel_weber),
    Comparison(
        "`AuditorySpectrogram(trainable=True)`, with backward",
        our_step,
        "nnAudio's mel with a trainable STFT",
        nnaudio_step,
        5,
    ),
    against_few(
        "`AuditoryModel`", model, "Itself on clips of 30 s", partial(model, count=FEW, seconds=30)
    ),
]
