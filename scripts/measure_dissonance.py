"""Dissonance from audio, against listeners' ratings and against the rule on known partials.

python -m scripts.measure_dissonance            synthetic chords
python -m scripts.measure_dissonance --real     chords mixed from recorded notes
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import soxr
import torch
from scipy.signal import find_peaks, stft
from scipy.stats import spearmanr

import timbre_torch as tt
from scripts.listener_data import data_path
from scripts.measure_loudness import Array, fades, table

RATE, SECONDS = 22050, 1.5
TIMES = np.arange(round(RATE * SECONDS)) / RATE
HARMONICS = 1 / np.arange(1, 12)
# With the semitones that bring Bowling's chords into their range. None took part in the design.
INSTRUMENTS = {
    ("vsco2", "piano"): 0,
    ("vsco2", "violin"): 7,
    ("vsco2", "harp"): 0,
    ("vsco2", "bassoon"): -7,
    ("iowa", "clarinet"): 0,
    ("iowa", "oboe"): 7,
    ("iowa", "trumpet"): 5,
}


class Chord(NamedTuple):
    wave: Array
    frequencies: Array
    amplitudes: Array


def rule(frequencies: Array, amplitudes: Array) -> float:
    """Hutchinson and Knopoff's, as printed."""
    first, second = np.triu_indices(len(frequencies), 1)
    f1, f2 = frequencies[first], frequencies[second]
    y = abs(f1 - f2) / (1.72 * ((f1 + f2) / 2) ** 0.65)
    g = (4 * y * np.exp(1 - 4 * y)) ** 2 * (y < 1.2)
    return float((amplitudes[first] * amplitudes[second] * g).sum() / (amplitudes**2).sum())


def hertz(midi: float | Array) -> Array:
    return 440 * 2 ** ((np.asarray(midi) - 69) / 12)


def synthetic(pitches: Sequence[float], spectrum: Array, generator: np.random.Generator) -> Chord:
    frequencies = np.outer(hertz(pitches), np.arange(1, len(spectrum) + 1)).ravel()
    amplitudes = np.tile(spectrum, len(pitches))
    frequencies, amplitudes = (x[frequencies < RATE / 2] for x in (frequencies, amplitudes))
    cycles = frequencies[:, None] * TIMES + generator.random((len(frequencies), 1))
    wave = amplitudes @ np.sin(2 * np.pi * cycles) * fades(TIMES, 0, SECONDS, 0.025)
    return Chord(wave, frequencies, amplitudes)


def recorded(pitch: float, notes: pd.DataFrame) -> Chord:
    """The nearest note, retuned. Its partials are the power round each harmonic."""
    row = notes.loc[(notes["midi"] - pitch).abs().idxmin()]
    wave, rate = tt.load(data_path("notes", row["path"]))
    wave = wave[int((wave.abs() > 0.02 * wave.abs().max()).byte().argmax()) :].double().numpy()
    own = row["midi_estimate"] if abs(row["midi_estimate"] - row["midi"]) < 0.5 else row["midi"]
    wave = soxr.resample(wave, rate * 2 ** ((pitch - own) / 12), RATE)[: len(TIMES)]
    wave = np.pad(wave, (0, len(TIMES) - len(wave))) * fades(TIMES, -1, SECONDS, 0.025)
    wave /= wave.std()
    power, bins = abs(np.fft.rfft(wave)) ** 2, np.fft.rfftfreq(len(wave), 1 / RATE)
    harmonic = np.round(bins / hertz(pitch)).astype(int)
    sums, moments = (np.bincount(harmonic, weights)[1:-1] for weights in (power, power * bins))
    return Chord(wave, moments / sums, np.sqrt(sums))


def mixed(notes: Sequence[Chord]) -> Chord:
    waves, frequencies, amplitudes = zip(*notes, strict=True)
    return Chord(sum(waves), np.concatenate(frequencies), np.concatenate(amplitudes))


def rated(name: str, column: str, sign: int) -> tuple[list[Array], Array]:
    rows = table("dissonance", f"{name}.csv")
    return [np.array(x.split(), float) for x in rows["midi"]], sign * rows[column].to_numpy()


def synthetic_sets() -> Iterator[tuple[str, list[Array], Array, Array]]:
    """The name, the pitches, the rated dissonance and the spectrum of each note."""
    yield "Bowling", *rated("bowling_2018", "consonance", -1), HARMONICS
    yield "Schwartz", *rated("schwartz_2003", "dissonance_rank", 1), HARMONICS
    yield "Lahdelma", *rated("lahdelma_2016", "consonance", -1), HARMONICS
    rows = table("dissonance", "marjieh_2024_dyads.csv")
    dyads = [np.array([60, 60 + step]) for step in rows["semitones"]]
    falling = 10 ** (-3 / 20 * np.log2(np.arange(1, 11)))
    yield "Marjieh, harmonic", dyads, -rows["harmonic"].to_numpy(), falling
    yield "Marjieh, pure", dyads, -rows["pure"].to_numpy(), np.ones(1)


def from_audio(chords: Sequence[Chord]) -> Array:
    waves = torch.tensor(np.stack([chord.wave for chord in chords]), dtype=torch.float32)
    return tt.Dissonance(RATE).overall(waves).numpy()


def plain_peaks(wave: Array) -> float:
    """A baseline: the interpolated peaks within 50 dB of the top, in windows of 0.37 s."""
    size = 8192
    spectra = abs(stft(wave, window="blackmanharris", nperseg=size, nfft=2 * size)[2]).T + 1e-12
    values = []
    for level in np.log(spectra):
        peaks = find_peaks(level, level.max() - 50 / 8.686)[0]
        peaks = peaks[np.argsort(-level[peaks])[:96]]
        before, at, after = (level[peaks + step] for step in (-1, 0, 1))
        offset = (after - before) / (2 * (2 * at - before - after))
        sizes = np.exp(at + (after - before) * offset / 4)
        values.append(rule((peaks + offset) * RATE / (2 * size), sizes) if len(peaks) else 0)
    return float(np.average(values, weights=(spectra**2).sum(-1)))


def known(chords: Sequence[Chord]) -> Array:
    return np.array([rule(chord.frequencies, chord.amplitudes) for chord in chords])


def print_synthetic() -> None:
    generator = np.random.default_rng(1)
    for name, pitches, ratings, spectrum in synthetic_sets():
        chords = [synthetic(one, spectrum, generator) for one in pitches]
        found, sizes = (known(chords), from_audio(chords)), np.array(list(map(len, pitches)))
        parts = {f", {n} notes": sizes == n for n in (2, 3, 4) if name == "Bowling"}
        for label, chosen in {"": sizes > 0, **parts}.items():
            theirs, ours = (spearmanr(x[chosen], ratings[chosen])[0] for x in found)
            print(f"{name + label:20} known partials {theirs:.3f}, from audio {ours:.3f}")


def print_real() -> None:
    index, (pitches, ratings) = table("notes", "index.csv"), rated("bowling_2018", "consonance", -1)
    pitches, ratings, rows = pitches[2::5], ratings[2::5], {}
    for (source, instrument), shift in INSTRUMENTS.items():
        notes = index[(index["source"] == source) & (index["instrument"] == instrument)]
        chords = [mixed([recorded(pitch + shift, notes) for pitch in one]) for one in pitches]
        singles = [recorded(pitch + shift, notes) for pitch in range(54, 67, 3)]
        truth, ours, plain = (
            known(chords),
            from_audio(chords),
            [plain_peaks(x.wave) for x in chords],
        )
        rows[instrument] = {
            "ratings: known": spearmanr(truth, ratings)[0],
            "ours": spearmanr(ours, ratings)[0],
            "plain": spearmanr(plain, ratings)[0],
            "ours with known": spearmanr(ours, truth)[0],
            "size over known": ours.mean() / truth.mean(),
            "one note: ours": from_audio(singles).max(),
            "one note: plain": max(plain_peaks(x.wave) for x in singles),
        }
    print(pd.DataFrame(rows).T.round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--real", action="store_true")
    print_real() if parser.parse_args().real else print_synthetic()


if __name__ == "__main__":
    main()
