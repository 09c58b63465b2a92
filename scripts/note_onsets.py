"""``python -m scripts.note_onsets [--peer]`` prints how well `find_notes` finds onsets.

It joins recorded notes into phrases, so the onsets are known. With ``--peer``, librosa's onset
detector gets columns too, with the settings that are best on the development half.
"""

import csv
import itertools
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch
from scipy import ndimage, signal

import timbre_torch as tt

RATE = 44100
TOLERANCE = 0.05
HALVES = {"development": ("iowa", "freesound"), "left out": ("vsco2", "karoryfer")}
STRUCK = {"guitar", "harp", "marimba", "piano", "xylophone"}
JOINS = ("detached", "no gaps", "short", "legato", "ringing", "repeated")
KINDS = (*JOINS, "room", "whole")
NOTES_IN_A_PHRASE, PHRASES_OF_A_KIND = 8, 3


class Note(NamedTuple):
    midi: int
    samples: np.ndarray


class Phrase(NamedTuple):
    kind: str
    player: str
    samples: np.ndarray
    onsets: np.ndarray


def players(folder: Path, half: str) -> Iterator[tuple[str, list[Note]]]:
    """The notes of each instrument of each source, from low to high."""
    rows = defaultdict(list)
    with (folder / "index.csv").open() as file:
        for row in csv.DictReader(file):
            if row["source"] in HALVES[half]:
                rows[f"{row['source']} {row['instrument']}"].append(row)
    for player, own in rows.items():
        notes = [Note(int(row["midi"]), soundfile.read(folder / row["path"])[0]) for row in own]
        yield player, sorted(notes, key=lambda note: note.midi)


def true_onset(samples: np.ndarray) -> int:
    """The first sample at which the level, over 10 ms and without rumble, comes within 25 dB of
    the highest in the first half second."""
    head = samples[: RATE // 2]
    head = signal.sosfilt(signal.butter(2, 60, "high", fs=RATE, output="sos"), head - head.mean())
    power = ndimage.uniform_filter1d(head**2, RATE // 100)
    return int(np.argmax(power > power.max() * 10**-2.5))


def faded(samples: np.ndarray, rise: float, fall: float) -> np.ndarray:
    time = np.arange(len(samples)) / RATE
    ramps = np.minimum(time / rise, (time[-1] - time) / fall).clip(0, 1)
    return samples * np.sin(np.pi / 2 * ramps)


def melody(notes: list[Note], repeats: bool, random: np.random.Generator) -> Iterator[Note]:
    """Half of the steps go to a neighbouring pitch, which in most sets is a semitone away."""
    note = notes[random.integers(len(notes))]
    for index in range(NOTES_IN_A_PHRASE):
        yield note
        if not repeats or index % 4 == 3:
            others = [other for other in notes if other.midi != note.midi]
            others.sort(key=lambda other: abs(other.midi - note.midi))
            note = others[random.integers(2 if random.random() < 0.5 else min(12, len(others)))]


def join(notes: list[Note], how: str, is_struck: bool, random: np.random.Generator) -> Phrase:
    sound, onsets, time = np.zeros(16 * RATE), [], 0.3
    end, overlap = 0, random.uniform(0.02, 0.08)
    for index, (_, samples) in enumerate(melody(notes, how == "repeated", random)):
        seconds = random.uniform(0.15, 0.3) if how == "short" else random.uniform(0.3, 0.8)
        onset, length = true_onset(samples), round(seconds * RATE)
        lead, rise, tail, fall = min(onset, RATE // 50), 0.003, 0, random.uniform(0.01, 0.05)
        if how == "legato":
            tail, fall = round(overlap / 2 * RATE), overlap
            if index:  # the note is entered after its attack, and begins midway through the fade
                onset, lead, rise = onset + round(0.3 * RATE), tail, overlap
        elif how == "ringing" or (how == "repeated" and is_struck):
            tail, fall = 2 * RATE, 0.3
        length = min(length, len(samples) - onset - (tail if how == "legato" else 0))
        part = faded(samples[onset - lead : onset + length + tail], rise, fall)
        gain = 0.05 * 10 ** (random.uniform(-3, 3) / 20) / part[: lead + length].std()
        first = round(time * RATE) - lead
        sound[first : first + len(part)] += gain * part
        onsets.append(time)
        has_gap = how == "detached" or (how == "short" and random.random() < 0.5)
        time += length / RATE + has_gap * random.uniform(0.05, 0.3)
        end = max(end, first + len(part))
    return Phrase(how, "", sound[: end + RATE // 3], np.array(onsets))


def in_a_room(sound: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Reverberation of 0.5 s at -6 dB, noise at -35 dB and hum at -30 dB."""
    time = np.arange(RATE // 2) / RATE
    response = random.normal(size=len(time)) * 10 ** (-6 * time) * (time > 0.01)
    response *= 0.5 / np.linalg.norm(response)
    sound = sound + signal.fftconvolve(sound, response)[: len(sound)]
    noise = signal.lfilter([1], [1, -0.9], random.normal(size=len(sound)))
    hum = sum(np.sin(2 * np.pi * 50 * h * np.arange(len(sound)) / RATE) / h for h in (1, 2, 3, 5))
    return sound + sound.std() * (10**-1.75 * noise / noise.std() + 10**-1.5 * hum / hum.std())


def phrases(folder: Path, half: str, count: int = PHRASES_OF_A_KIND) -> Iterator[Phrase]:
    random = np.random.default_rng(0)
    for player, notes in players(folder, half):
        is_struck = player.split()[1] in STRUCK
        joins = [how for how in JOINS if how != ("legato" if is_struck else "ringing")]
        for how in joins * count:
            yield join(notes, how, is_struck, random)._replace(player=player)
        for how in random.choice(joins, count, replace=False):
            _, _, sound, onsets = join(notes, how, is_struck, random)
            yield Phrase("room", player, in_a_room(sound, random), onsets)
        for _, samples in notes:
            yield Phrase("whole", player, samples, np.array([true_onset(samples) / RATE]))


def tally(found: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Hits, onsets found, true onsets, phrases with the right count, and phrases.

    True onsets lie more than two tolerances apart, so no found one can hit twice.
    """
    hits = (np.abs(found[:, None] - true) <= TOLERANCE).any(0).sum()
    return np.array([hits, len(found), len(true), len(found) == len(true), 1])


def f_measure(counts: np.ndarray) -> float:
    return 2 * counts[0] / (counts[1] + counts[2])


def ours(samples: np.ndarray) -> np.ndarray:
    return tt.find_notes(torch.from_numpy(samples), RATE)[:, 0].numpy()


def score(detect: Callable[[np.ndarray], np.ndarray], items: Iterable[Phrase]) -> dict:
    """The tallies by kind, and under ``"all"`` those of every kind but whole notes."""
    counts = defaultdict(int)
    for phrase in items:
        own = tally(detect(phrase.samples), phrase.onsets)
        for kind in [phrase.kind] + ["all"] * (phrase.kind != "whole"):
            counts[kind] += own
    return counts


def tuned_peer(items: Iterable[Phrase]) -> Callable[[np.ndarray], np.ndarray]:
    """librosa's detector, with the flux, threshold, pause and shift that suit the phrases best."""
    import librosa

    hop = 441

    def decibels(samples: np.ndarray) -> np.ndarray:
        mel = librosa.feature.melspectrogram(y=samples, sr=RATE, hop_length=hop, fmax=8000)
        return librosa.power_to_db(mel, ref=np.max, top_db=None)

    def strength(mel: np.ndarray, depth: float, lag: int, width: int) -> np.ndarray:
        mel = mel.clip(-depth)
        return librosa.onset.onset_strength(S=mel, hop_length=hop, lag=lag, max_size=width)

    def pick(flux: np.ndarray, delta: float, pause: int) -> np.ndarray:
        peaks = {"delta": delta, "wait": pause, "pre_max": pause, "post_max": pause}
        return librosa.onset.onset_detect(
            onset_envelope=flux, sr=RATE, hop_length=hop, units="time", **peaks
        )

    mels = [(decibels(one.samples), one.onsets) for one in items if one.kind != "whole"]
    scores = {}
    for flux in itertools.product((30, 40, 60), (1, 2, 4), (1, 3)):
        fluxes = [strength(mel, *flux) for mel, _ in mels]
        for peaks in itertools.product((0.07, 0.1, 0.15, 0.2), (8, 12, 16)):
            found = [(pick(one, *peaks), true) for one, (_, true) in zip(fluxes, mels, strict=True)]
            for shift in (-0.015, -0.03, -0.045):
                counts = sum(tally(onsets + shift, true) for onsets, true in found)
                scores[flux, peaks, shift] = f_measure(counts)
    flux, peaks, shift = max(scores, key=scores.get)
    print(f"librosa: depth, lag and width {flux}; delta and pause {peaks}; shift {shift} s\n")
    return lambda samples: pick(strength(decibels(samples), *flux), *peaks) + shift


if __name__ == "__main__":
    torch.set_num_threads(1)
    folder = Path(os.environ.get("TIMBRE_TORCH_DATA", "../shared")) / "data" / "notes"
    methods = {"find_notes": ours}
    if "--peer" in sys.argv:
        methods["librosa"] = tuned_peer(phrases(folder, "development"))
    columns = {
        f"{name}, {half}": score(method, phrases(folder, half))
        for half in HALVES
        for name, method in methods.items()
    }
    print("| Phrases |", " | ".join(columns), "|")
    for kind in (*JOINS, "room", "all"):
        print(f"| {kind} |", *(f"{f_measure(one[kind]):.3f} |" for one in columns.values()))
    print("| onsets |", *(f"{one['all'][2]} |" for one in columns.values()))
    whole = [one["whole"] for one in columns.values()]
    print("| whole notes that stay one |", *(f"{one[3]} of {one[4]} |" for one in whole))
