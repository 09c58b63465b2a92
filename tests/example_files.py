"""The files that the manual's examples name, made from synthetic notes."""

import itertools
import math
from pathlib import Path

import soundfile
import torch

from tests.helpers import times, tone

SAMPLE_RATE = 22050
# The partials' roll-off, the even partials' weight, and the attack and decay times in seconds.
INSTRUMENTS = {
    "flute": (2.5, 1.0, 0.08, 5.0),
    "marimba": (2.0, 0.2, 0.002, 0.15),
    "trumpet": (0.7, 1.0, 0.03, 3.0),
    "oboe": (1.0, 0.6, 0.04, 4.0),
    "piano": (1.5, 0.8, 0.004, 0.4),
}
PITCHES = {"low": 262.0, "high": 392.0}


def play(instrument, pitch=330.0, duration=1.0):
    rolloff, even, attack, decay = INSTRUMENTS[instrument]
    t = times(duration, SAMPLE_RATE)
    wave = sum(
        (1.0 if h % 2 else even) * torch.sin(2 * math.pi * h * pitch * t + h * h) / h**rolloff
        for h in range(1, int(0.45 * SAMPLE_RATE / pitch))
    )
    release = ((duration - t) / 0.05).clamp(max=1)
    shape = (1 - torch.exp(-t / attack)) * torch.exp(-t / decay) * release
    noise = torch.randn(len(t), generator=torch.Generator().manual_seed(round(pitch)))
    return 0.3 * shape * (wave / wave.abs().max() + 0.003 * noise)


def phrase(instrument, semitones):
    rest = torch.zeros(SAMPLE_RATE // 10)
    notes = [play(instrument, 262 * 2 ** (step / 12), 0.5) for step in semitones]
    return torch.cat([part for note in notes for part in (rest, note)])


def write_example_files(folder):
    recordings = {
        f"recordings/{instrument}/{register}.wav": (instrument, pitch)
        for instrument, (register, pitch) in itertools.product(
            ("flute", "marimba", "trumpet"), PITCHES.items()
        )
    }
    sounds = {
        **{f"{instrument}.wav": play(instrument) for instrument in INSTRUMENTS},
        **{path: play(*played, 0.7 + played[1] / 1000) for path, played in recordings.items()},
        "note.wav": play("oboe", 220.0),
        "extra.wav": play("piano", 440.0),
        "calibrator.wav": 0.1 * 2**0.5 * tone(1000, 1.0, SAMPLE_RATE),
        "scale.wav": phrase("piano", [0, 2, 4]),
        "scales/take.wav": phrase("trumpet", [0, 4, 7]),
        "long.flac": phrase("oboe", range(10)),
        "field/dawn.flac": phrase("flute", range(12, 24)),
    }
    for name, sound in sounds.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, sound, SAMPLE_RATE)
    labels = [("path", "instrument"), *((path, played[0]) for path, played in recordings.items())]
    _write_csv(Path(folder, "labels.csv"), labels)
    _write_csv(Path(folder, "ratings.csv"), _ratings(recordings))


def _ratings(recordings):
    places = {
        path.removeprefix("recordings/"): (*INSTRUMENTS[instrument], pitch / 300)
        for path, (instrument, pitch) in recordings.items()
    }
    yield "", *places
    for name, place in places.items():
        yield name, *(f"{math.dist(place, other):.2f}" for other in places.values())


def _write_csv(path, rows):
    path.write_text("".join(",".join(row) + "\n" for row in rows))
