"""Train a small vocoder on real notes with `TimbreLoss` and with auraloss, and test it on others.

python -m scripts.train_vocoder [--steps 400] [--seeds 2]

It learns from four fifths of the University of Iowa's notes. Each loss takes the learning rate at
which it ends lowest on the other fifth. The test is on the notes of the other three sources.
It needs the extra `bench`, and about six minutes of one core.
"""

import argparse
import csv
import time
from collections.abc import Callable
from typing import NamedTuple

import torch
import torch.nn.functional as F
import torchaudio
from torch import Tensor, nn

import timbre_torch as tt
from scripts.listener_data import data_path

RATE, SIZE, HOP, CLIP = 16000, 512, 160, 12000
BANDS, WIDTH, BATCH = 32, 96, 8
LEARNING_RATES = (1e-3, 3e-3, 1e-2)
LONGEST_PAUSE, SILENT_SHARE = 4000, 1 / 8

Loss = Callable[[Tensor, Tensor], Tensor]


class Clips(NamedTuple):
    sounds: Tensor
    pitches: Tensor

    def take(self, index: Tensor) -> "Clips":
        return Clips(self.sounds[index], self.pitches[index])


def read_notes(every: int = 1) -> tuple[Clips, Clips, Clips]:
    """The start of each note, to train on, to choose by and to test on."""
    index = data_path("notes", "index.csv").read_text("utf-8")
    rows = list(csv.DictReader(index.splitlines()))[::every]
    sounds = [tt.load(data_path("notes", row["path"]), sample_rate=RATE)[0] for row in rows]
    midi = torch.tensor([float(row["midi_estimate"] or row["midi"]) for row in rows])
    starts = torch.stack([F.pad(sound, (0, CLIP - len(sound))) for sound in sounds])
    notes = Clips(0.5 * F.normalize(starts, torch.inf), 440 * 2 ** ((midi - 69) / 12))
    is_iowa = torch.tensor([row["source"] == "iowa" for row in rows])
    is_fifth = torch.arange(len(rows)) % 5 == 0
    return notes.take(is_iowa & ~is_fifth), notes.take(is_iowa & is_fifth), notes.take(~is_iowa)


def with_silence(notes: Clips) -> Clips:
    """Each note after a pause of digital silence and up to 30 dB down. Some are left out whole."""
    count = len(notes.sounds)
    pauses = torch.randint(LONGEST_PAUSE, (count,)).tolist()
    sounds = torch.stack([F.pad(x, (n, -n)) for x, n in zip(notes.sounds, pauses, strict=True)])
    gains = 10 ** (-1.5 * torch.rand(count, 1)) * (torch.rand(count, 1) > SILENT_SHARE)
    return Clips(gains * sounds, notes.pitches)


def spectra(sounds: Tensor, size: int = SIZE) -> Tensor:
    return torch.stft(sounds, size, HOP, window=torch.hann_window(size), return_complex=True)


def mel_bands(count: int) -> Tensor:
    return torchaudio.functional.melscale_fbanks(SIZE // 2 + 1, 0, RATE / 2, count, RATE)


class Vocoder(nn.Module):
    """From a mel spectrogram and a pitch to the filters of a harmonic tone and of noise."""

    def __init__(self) -> None:
        super().__init__()
        self.analysis, self.synthesis = mel_bands(BANDS), mel_bands(2 * BANDS)
        self.network = nn.Sequential(
            nn.Conv1d(BANDS + 1, WIDTH, 3, padding=1),
            nn.GELU(),
            nn.Conv1d(WIDTH, WIDTH, 3, padding=1),
            nn.GELU(),
            nn.Conv1d(WIDTH, 4 * BANDS, 1),
        )

    def forward(self, clips: Clips) -> Tensor:
        levels = (self.analysis.T @ spectra(clips.sounds).abs().square() + 1e-6).log() / 5 + 1
        octaves = (clips.pitches / 440).log2()[:, None, None].expand_as(levels[:, :1])
        log_gains = 3 * self.network(torch.cat([levels, octaves], 1)) - 5
        filters = self.synthesis @ log_gains.clamp_max(3).exp().unflatten(1, (2, -1))
        tone, noise = harmonic_tones(clips.pitches), torch.randn_like(clips.sounds)
        mix = filters[:, 0] * spectra(tone) + filters[:, 1] * spectra(noise)
        return torch.istft(mix, SIZE, HOP, window=torch.hann_window(SIZE), length=CLIP)


def harmonic_tones(pitches: Tensor) -> Tensor:
    """Equal partials up to Nyquist in random phases, each at the nearest quarter of a hertz."""
    partials = pitches[:, None] * torch.arange(1, 300)
    lines = torch.polar((partials < RATE / 2).float(), 2 * torch.pi * torch.rand_like(partials))
    bins = (4 * partials).round().long().clamp_max(2 * RATE)
    tones = torch.fft.irfft(lines.new_zeros(len(pitches), 2 * RATE + 1).scatter(1, bins, lines))
    return tones[:, :CLIP] / tones.std(-1, keepdim=True)


def train(loss: Loss, notes: Clips, learning_rate: float, steps: int, seed: int) -> Vocoder:
    torch.manual_seed(seed)
    vocoder = Vocoder()
    optimiser = torch.optim.Adam(vocoder.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, learning_rate, steps, pct_start=0.1)
    for _ in range(steps):
        clips = with_silence(notes.take(torch.randint(len(notes.sounds), (BATCH,))))
        optimiser.zero_grad()
        loss(vocoder(clips), clips.sounds).backward()
        nn.utils.clip_grad_norm_(vocoder.parameters(), 1)
        optimiser.step()
        schedule.step()
    return vocoder


@torch.no_grad()
def copies(vocoder: Vocoder, notes: Clips) -> tuple[Tensor, Tensor]:
    """What the vocoder gives and what it should, for clips that are the same in every call."""
    torch.manual_seed(0)
    clips = with_silence(notes)
    return vocoder(clips), clips.sounds


def errors(outputs: Tensor, targets: Tensor) -> dict[str, float]:
    """All but the last are of the frames within 40 dB of a note's peak. That is of silent clips."""
    power = torch.stack([spectra(x).abs().square() for x in (outputs, targets)])
    totals = power[1].sum(-2)
    sounding = totals > 1e-4 * totals.amax(-1, keepdim=True)

    def decibels(values: Tensor) -> Tensor:
        """Down to 60 dB below the target's peak."""
        return 10 * (values + 1e-6 * values[1].amax((1, 2), keepdim=True) + 1e-20).log10()

    def gap(pair: Tensor) -> float:
        """Of (sound, item, row, frame): the root mean square over rows, averaged over frames."""
        return float((pair[0] - pair[1]).square().mean(1).sqrt()[sounding].mean())

    cosines = torchaudio.functional.create_dct(14, 40, "ortho").T[1:]
    cepstra = cosines @ decibels(mel_bands(40).T @ power)
    centroids = torch.arange(SIZE // 2 + 1.0)[None] @ F.normalize(power.sqrt(), 1, -2)
    return {
        "Level (dB)": gap(10 * power.sum(-2, keepdim=True).log10()),
        "Centroid (semitones)": gap(12 * centroids.log2()),
        "MFCC (dB)": gap(cepstra),
        "Log spectrum (dB)": gap(decibels(power)),
        "Silence (dB)": float(10 * outputs[~targets.any(-1)].square().mean().log10()),
    }


def losses() -> dict[str, Loss]:
    import auraloss  # here, since the tests train the vocoder without it

    peer = auraloss.freq.MultiResolutionSTFTLoss()
    return {
        "TimbreLoss": tt.TimbreLoss(RATE),
        "auraloss": lambda a, b: peer(a[:, None], b[:, None]),
    }


def show(name: str, results: list[dict[str, float]]) -> None:
    print(name)
    for measure in results[0]:
        values = torch.tensor([result[measure] for result in results])
        print(f"  {measure}: {values.mean():.2f} ({values.min():.2f} to {values.max():.2f})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    torch.set_num_threads(1)
    training, validation, test = read_notes()
    print(f"{len(training.sounds)} notes to train on, and {len(test.sounds)} to test on")
    torch.manual_seed(0)
    show("Untrained", [errors(*copies(Vocoder(), test))])
    for name, loss in losses().items():
        start = time.process_time()
        tried = {rate: train(loss, training, rate, options.steps, 1) for rate in LEARNING_RATES}
        seconds = (time.process_time() - start) / len(tried)
        scores = {rate: float(loss(*copies(one, validation))) for rate, one in tried.items()}
        best = min(scores, key=scores.get)
        seeds = range(2, options.seeds + 1)
        vocoders = [tried[best], *(train(loss, training, best, options.steps, n) for n in seeds)]
        title = f"{name} at {best:g} of {scores}, {seconds:.0f} CPU seconds a network"
        show(title, [errors(*copies(vocoder, test)) for vocoder in vocoders])


if __name__ == "__main__":
    main()
