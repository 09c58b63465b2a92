"""``python -m scripts.measure_morph`` prints the figures of docs/morphing.md.

It runs ``timbre-torch morph`` on pairs of recordings, and measures the saved files. Beside each
morph stands a crossfade with the same care: onsets aligned, loudness matched, and steps evened by
the same search. But for the distance and the loudness, all measures are plain NumPy and SciPy.
With ``--series``, it measures ``timbre-torch series`` instead.
"""

import argparse
import contextlib
import io
import tempfile
from collections.abc import Iterator
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import soundfile
import torch
from scipy import ndimage, signal

import timbre_torch as tt
from scripts.listener_data import data_folder
from timbre_torch.cli.main import main as command
from timbre_torch.synthesis.morphing.path import MorphPath
from timbre_torch.synthesis.morphing.spacing import even_chains, unevenness
from timbre_torch.synthesis.morphing.tuning import find_tuning

COUNT, RATE = 7, 44100
DESIGN_SOURCES, DESIGN_FOLD = ["iowa", "freesound"], 1
STRUCK = ["piano", "guitar", "harp", "marimba", "xylophone"]
UNPITCHED = ["clock_tick", "fire_crackling", "helicopter", "person_sneeze", "rain", "sea_waves"]
RATES = [(8000, 8000), (16000, 22050), (48000, 16000), (22050, 22050), (96000, 44100)]
PARTIALS = 8
CENTROID = "toolbox.stft_power.centroid.median"
TEMPORAL_CENTROID = "toolbox.envelope.temporal_centroid"


class Pair(NamedTuple):
    kind: str
    paths: tuple[Path, Path]
    pitches: tuple[float, float] | None
    """In hertz, by the notes' names."""
    rates: tuple[int, int] = (RATE, RATE)


def draw_pairs(each: int, design: bool, seed: int) -> Iterator[Pair]:
    data, chance = data_folder() / "data", np.random.default_rng(seed)
    notes, others = (pd.read_csv(data / name / "index.csv") for name in ("notes", "environment"))
    notes = notes[notes.source.isin(DESIGN_SOURCES) == design]
    others = others[((others.fold == DESIGN_FOLD) == design) & others["class"].isin(UNPITCHED)]
    both = notes.merge(notes, how="cross").query("instrument_x != instrument_y")
    interval = (both.midi_x - both.midi_y).abs()
    mixed = both.instrument_x.isin(STRUCK) != both.instrument_y.isin(STRUCK)
    kinds = {
        "one pitch": (interval == 0) & ~mixed,
        "2 to 11 semitones": interval.between(2, 11) & ~mixed,
        "struck and held": (interval < 12) & mixed,
        "1 to 3 octaves": interval.between(12, 36),
        "other rates": (interval < 12) & (both[["midi_x", "midi_y"]].max(axis=1) < 80),
    }

    def any_of(table: pd.DataFrame) -> pd.Series:
        return table.iloc[chance.integers(len(table))]

    for number in range(each):
        for kind, chosen in kinds.items():
            row = any_of(both[chosen])
            yield Pair(
                kind,
                (data / "notes" / row.path_x, data / "notes" / row.path_y),
                (440 * 2 ** ((row.midi_x - 69) / 12), 440 * 2 ** ((row.midi_y - 69) / 12)),
                RATES[number % len(RATES)] if kind == "other rates" else (RATE, RATE),
            )
        first = any_of(others)
        second = any_of(others[others["class"] != first["class"]])
        noises = (data / "environment" / first.path, data / "environment" / second.path)
        yield Pair("unpitched", noises, None)
        yield Pair("note and unpitched", (data / "notes" / any_of(notes).path, noises[1]), None)


def envelope(sound: np.ndarray, rate: int, width: float = 0.04) -> np.ndarray:
    """The RMS each millisecond, over its peak."""
    window = signal.windows.hann(round(width * rate))
    power = signal.fftconvolve(sound**2, window).clip(0)
    levels = np.sqrt(power[np.arange(0, len(power) - 1, rate / 1000).astype(int)])
    return levels / levels.max()


def attack(sound: np.ndarray, rate: int) -> float:
    levels = envelope(sound, rate, 0.02)
    return np.log(np.argmax(levels > 0.7) - np.argmax(levels > 0.1) + 1)


def temporal_centroid(sound: np.ndarray, rate: int) -> float:
    levels = envelope(sound, rate)
    levels = levels[np.argmax(levels > 0.1) :]
    return np.log(np.average(np.arange(len(levels)), weights=levels**2))


def centroid(sound: np.ndarray, rate: int) -> float:
    frequencies, power = signal.welch(sound, rate, nperseg=rate // 20)
    return np.log(np.average(frequencies, weights=np.sqrt(power)))


def swells(sound: np.ndarray, rate: int) -> int:
    """Peaks of the envelope that stand out by 6 dB: a second attack or a dropout adds one."""
    decibels = 20 * np.log10(np.pad(envelope(sound, rate), 1).clip(0.03))
    return len(signal.find_peaks(decibels, prominence=6)[0])


def harmonic_fit(sound: np.ndarray, rate: int, pitches: tuple[float, float]) -> tuple[float, float]:
    """Between the pitches, that whose partials hold most of the energy; and the share they miss."""
    power = abs(np.fft.rfft(sound, 8 * rate)) ** 2
    below = np.concatenate([[0], power.cumsum()])
    candidates = np.geomspace(min(pitches) / 1.03, max(pitches) * 1.03, 1000)[:, None]

    def energy(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        first, last = ((8 * edge).astype(int).clip(0, len(power)) for edge in (low, high))
        return below[last] - below[first]

    centres = candidates * np.arange(1, PARTIALS + 1)
    held = energy(centres / 1.02, centres * 1.02).sum(1)
    # Half the pitch explains as much, so the first partial breaks the tie.
    best = (held + 0.1 * energy(candidates / 1.02, candidates * 1.02)[:, 0]).argmax()
    total = energy(np.array(0.8 * min(pitches)), (PARTIALS + 0.5) * candidates[best, 0])
    return candidates[best, 0], 1 - held[best] / total


def beating(sound: np.ndarray, rate: int, pitch: float) -> float:
    """In dB, how far the partials' levels stray from their course over half a second."""
    size, hop = round(max(4 / pitch, 0.02) * rate), rate // 200
    frequencies, _, power = signal.spectrogram(sound, rate, "hann", size, size - hop)
    numbers = (frequencies / pitch).round()
    bands = np.stack([power[numbers == number].sum(0) for number in range(1, PARTIALS + 1)])
    levels = 10 * np.log10(bands + 1e-6 * bands.max())
    course = ndimage.median_filter(levels, (1, 101), mode="nearest")
    return np.average(abs(levels - course), weights=10 ** (course / 20))


def band_levels(sound: np.ndarray, rate: int) -> np.ndarray:
    """In dB, of thirds of an octave."""
    frequencies, power = signal.welch(sound, rate, nperseg=rate // 10)
    bands = np.histogram(frequencies, np.geomspace(100, 0.45 * rate, 22), weights=power)[0]
    return 10 * np.log10(bands / bands.sum() + 1e-6)


def turning_back(values: list[float]) -> float:
    """In percent, the furthest that a logarithm falls back on its way from first to last."""
    rising = np.array(values) * np.sign(values[-1] - values[0])
    return 100 * np.expm1((np.maximum.accumulate(rising) - rising).max())


def judge(sounds: list[np.ndarray], rate: int, pitches: tuple[float, float] | None) -> dict:
    tensors = [torch.from_numpy(sound).float() for sound in sounds]
    distance, loudness = tt.TimbreDistance(rate, preset="general"), tt.Loudness(rate)
    padded, lengths = tt.collate(tensors)
    table = distance.pairwise(padded, lengths_a=lengths).numpy()
    steps, sones = table.diagonal(1), loudness(padded, lengths).sone.amax(-1)
    bands = [np.linalg.norm(b - a) for a, b in pairwise(band_levels(one, rate) for one in sounds)]

    def excess(values: list[float]) -> float:
        return max(values[1:-1]) - max(values[0], values[-1])

    row = {
        "uneven %": 100 * (steps.max() / steps.min() - 1),
        "loudness %": 100 * float(sones.max() / sones.min() - 1),
        "peak": max(abs(sound).max() for sound in sounds),
        "detour": steps.sum() / table[0, -1],
        "end step": max(bands[0], bands[-1]) / np.mean(bands),
        "more swells": excess([swells(sound, rate) for sound in sounds]),
    }
    for measure in (centroid, attack, temporal_centroid):
        row[f"{measure.__name__} back %"] = turning_back([measure(one, rate) for one in sounds])
    if pitches:
        found, stray = zip(*(harmonic_fit(sound, rate, pitches) for sound in sounds), strict=True)
        row["more stray %"] = 100 * excess(stray)
        if pitches[0] == pitches[1]:
            row["more beating dB"] = excess([beating(one, rate, pitches[0]) for one in sounds])
        elif abs(12 * np.log2(pitches[1] / pitches[0])) > 1.5:
            shares = np.log(np.array(found) / found[0]) / np.log(pitches[1] / pitches[0])
            row["largest pitch step %"] = 100 * abs(np.diff(shares)).max()
    return row


def crossfade(a: np.ndarray, b: np.ndarray, rate: int) -> list[np.ndarray]:
    """Of two equally loud sounds."""
    onsets = [round(np.argmax(envelope(one, rate, 0.01) > 0.05) * rate / 1000) for one in (a, b)]
    delayed = [np.pad(one, (max(onsets) - at, 0)) for one, at in zip((a, b), onsets, strict=True)]
    ends, _ = tt.collate([torch.from_numpy(one).float() for one in delayed])
    distance, sone = (
        tt.TimbreDistance(rate, preset="general"),
        tt.Loudness(rate)(ends[0]).sone.max(),
    )

    @cache
    def mix(position: float) -> torch.Tensor:
        return torch.lerp(ends[0], ends[1], position)

    def measure(pairs):
        positions = sorted({position for pair in pairs for position in pair})
        table = distance.pairwise(torch.stack([*map(mix, positions)]))
        return [table[positions.index(p), positions.index(q)].item() for p, q in pairs]

    for chain in islice(even_chains(measure, COUNT), 16):
        if unevenness(chain.steps) <= 0.15:
            break
    mixes = tt.match_loudness(torch.stack([*map(mix, chain.positions)]), rate, sone=sone)
    return list(mixes.double().numpy())


def jump(ends: list[np.ndarray], rate: int) -> float:
    """The distance from an end to the path just beside it."""
    path = MorphPath(ends, [find_tuning(end, rate) for end in ends], rate)
    distance = tt.TimbreDistance(rate, preset="general")
    return max(
        distance(torch.from_numpy(end), torch.from_numpy(path(position))).item()
        for end, position in zip(ends, (0.001, 0.999), strict=True)
    )


def run_quietly(folder: Path, *arguments: object) -> tuple[int, pd.DataFrame, list[np.ndarray]]:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        status = command([*map(str, arguments), "-o", str(folder), "--overwrite"])
    index = pd.read_csv(folder / "index.csv")
    return status, index, [soundfile.read(folder / name)[0] for name in index.path]


def run_series(path: Path, folder: Path) -> dict:
    options = ["--vary", f"{CENTROID}=-15%:+45%", "--count", 5, "--hold", TEMPORAL_CENTROID]
    _, index, sounds = run_quietly(folder, "series", path, *options)
    sones = tt.Loudness(RATE)(torch.from_numpy(np.stack(sounds))).sone.amax(-1)
    times = np.exp([temporal_centroid(sound, RATE) for sound in sounds])
    return {
        "note": path.stem,
        "reached": index.reached.sum(),
        "plain centroid rises": all(np.diff([centroid(sound, RATE) for sound in sounds]) > 0),
        "plain timing %": 100 * (times.max() / times.min() - 1),
        "loudness %": 100 * float(sones.max() / sones.min() - 1),
        "peak": index.peak.max(),
    }


def run_pair(pair: Pair, folder: Path, baseline: bool) -> Iterator[dict]:
    folder.mkdir(parents=True, exist_ok=True)
    inputs = [folder / "a.wav", folder / "b.wav"]
    for path, source, rate in zip(inputs, pair.paths, pair.rates, strict=True):
        soundfile.write(path, tt.load(source, sample_rate=rate)[0], rate, "FLOAT")
    (status, index, sounds), rate = run_quietly(folder, "morph", *inputs), max(pair.rates)
    errors = [
        abs(sounds[at] - 10 ** (index.gain_db.iloc[at] / 20) * given.numpy()).max()
        for at, (given, _) in zip(
            (0, -1), (tt.load(p, sample_rate=rate) for p in inputs), strict=True
        )
    ]
    label = {"kind": pair.kind, "pair": " ".join(path.stem for path in pair.paths)}
    own = {"way": "morph", "status": status, "end error": max(errors)}
    own["jump %"] = 100 * jump([sounds[0], sounds[-1]], rate) / index.distance.mean()
    yield label | own | judge(sounds, rate, pair.pitches)
    if baseline:
        mixes = crossfade(sounds[0], sounds[-1], rate)
        yield label | {"way": "crossfade"} | judge(mixes, rate, pair.pitches)


def summarise(rows: pd.DataFrame) -> None:
    def within(percent: pd.Series) -> int:
        return sum(percent <= 15)

    morphs = rows[rows.way == "morph"]
    print(morphs.groupby("kind")["uneven %"].agg(["size", "median", "max", ("even", within)]))
    print("\nthe worst:", morphs[["loudness %", "peak", "end error"]].max().to_dict())
    print("exit statuses that are wrong:", sum((morphs["uneven %"] <= 15) != (morphs.status == 0)))
    sounds = rows.kind.str.contains("unpitched").map({True: "with unpitched", False: "notes"})
    measures = rows.drop(columns=["kind", "pair", "status", "end error", "peak"])
    for name, table in measures.groupby(sounds):
        print(f"\n{name}: median, 90th percentile and worst")
        figures = table.groupby("way").quantile([0.5, 0.9, 1]).T.dropna(how="all")
        print(figures.round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=10, help="pairs of each kind")
    parser.add_argument("--design", action="store_true", help="the sounds it was designed on")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-crossfade", action="store_true")
    parser.add_argument("--keep", type=Path, help="a folder for the sounds and the rows")
    parser.add_argument("--series", action="store_true")
    options, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch, torch.no_grad():
        folder = options.keep or Path(scratch)
        pairs = draw_pairs(options.each, options.design, options.seed)
        if options.series:
            notes = [pair.paths[0] for pair in pairs if pair.kind == "note and unpitched"]
            rows = [run_series(note, folder / note.stem) for note in notes]
            print(pd.DataFrame(rows).round(2).to_string())
            return
        for number, pair in enumerate(pairs):
            rows += run_pair(pair, folder / str(number), not options.no_crossfade)
            pd.DataFrame(rows).to_csv(folder / "rows.csv", index=False)
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
