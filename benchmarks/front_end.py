"""The cochleagram against mel spectrograms, and as a stream."""

from functools import partial

import torch
import torchaudio
from nnAudio.features import MelSpectrogram

import timbre_torch as tt
from benchmarks import harness
from benchmarks.comparison import Comparison
from benchmarks.harness import Call, clips, forward, with_backward

RATE, HOP, HOUR = 16000, 160, 3600


class Logarithm(torch.nn.Module):
    def forward(self, power: torch.Tensor) -> torch.Tensor:
        return (power + 1e-6).log()


def ours(device: torch.device, **options: object) -> Call:
    run = with_backward if options.get("trainable") else forward
    return run(tt.Cochleagram(RATE, **options), clips(32, 4, RATE), device)


def log_mel(device: torch.device) -> Call:
    mel = torchaudio.transforms.MelSpectrogram(RATE, n_fft=512, hop_length=HOP, n_mels=64)
    return forward(torch.nn.Sequential(mel, Logarithm()), clips(32, 4, RATE), device)


def trainable_mel(device: torch.device) -> Call:
    learning = {"trainable_mel": True, "trainable_STFT": True, "verbose": False}
    mel = MelSpectrogram(RATE, n_fft=512, hop_length=HOP, n_mels=64, **learning)
    return with_backward(torch.nn.Sequential(mel, Logarithm()), clips(32, 4, RATE), device)


def report_streams(device: torch.device) -> None:
    rows = (_streamed_hour(compression, device) for compression in ("log", "pcen"))
    header = "An hour in chunks of 10 ms", "Times real time", "Growth of memory after a minute"
    harness.print_table(header, rows)


def _streamed_hour(compression: str, device: torch.device) -> list[str]:
    torch.set_num_threads(1)
    stream = tt.Cochleagram(RATE, compression=compression).to(device).stream()
    minute, start, held = clips(1, 60, RATE)[0].to(device).split(HOP), harness.clock(device), []
    for _ in range(HOUR // 60):
        for chunk in minute:
            stream.push(chunk)
        held.append(harness.host_memory("VmRSS"))
    speed = HOUR / (harness.clock(device) - start)
    return [f'`"{compression}"`', f"{speed:.0f}", f"{(max(held) - held[0]) / 1e6:.1f} MB"]


LOG_MEL, TRAINABLE = "torchaudio's log-mel", "nnAudio's trainable mel"
COMPARISONS = [
    Comparison("`Cochleagram`", ours, LOG_MEL, log_mel),
    Comparison("`Cochleagram` with PCEN", partial(ours, compression="pcen"), LOG_MEL, log_mel),
    Comparison(
        "`Cochleagram` with two modulation rates",
        partial(ours, modulation_rates=[100, 200]),
        LOG_MEL,
        log_mel,
    ),
    Comparison(
        "`Cochleagram(trainable=True)`, with backward",
        partial(ours, trainable=True),
        TRAINABLE,
        trainable_mel,
    ),
]
