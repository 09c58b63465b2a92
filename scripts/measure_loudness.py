"""Loudness and sharpness against the test values of their standards, and against metasona.

python -m scripts.measure_loudness
"""

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

import timbre_torch as tt
from scripts.listener_data import data_path

Array = NDArray[np.float64]

_TONES = {6: 250, 7: 1000, 8: 4000}
# The level, and the start and the end of the flat part.
_PULSES = {
    10: [(70, 0.015, 0.023)],
    11: [(70, 0.015, 0.063)],
    12: [(70, 0.015, 0.513)],
    13: [(60, 0.015, 0.113), (80, 0.123, 0.131)],
}


def table(*path: str) -> pd.DataFrame:
    return pd.read_csv(data_path(*path))


def pascals(decibels: float | Array) -> float | Array:
    return 20e-6 * 10 ** (decibels / 20)


def fades(times: Array, start: float, end: float, fade: float) -> Array:
    return np.sin(np.pi / 2 * (np.minimum(times - start, end - times) / fade).clip(0, 1)) ** 2


def noise(count: int, rate: int, low: float, high: float, slope: float = 0) -> Array:
    """With random phases and an RMS of 1."""
    hertz, generator = np.fft.rfftfreq(count, 1 / rate), np.random.default_rng(0)
    sizes = ((hertz >= low) & (hertz <= high)) * hertz.clip(1) ** slope
    wave = np.fft.irfft(sizes * np.exp(2j * np.pi * generator.random(len(hertz))), count)
    return wave / wave.std()


def iso_signal(number: int, rate: int) -> Tensor:
    """Signals 2 to 13 of ISO 532-1, Annex B, rebuilt from their descriptions."""
    times = np.arange(round(rate * (10 if number < 6 else 10.6 if number < 10 else 1))) / rate

    def sine(hertz: float) -> Array:
        return 2**0.5 * np.sin(2 * np.pi * hertz * times)

    def pulse(level: float, start: float, end: float) -> Array:
        outside = np.maximum(start - times, times - end).clip(0)
        return pascals(level) * np.exp(-0.5 * (outside / 1.186e-3) ** 2) * sine(1000)

    if number in _PULSES:
        wave = sum(pulse(*one) for one in _PULSES[number])
    elif number in (5, 9):
        wave = noise(len(times), rate, 20, 20000, -0.5) * pascals(57.5 if number == 5 else 23.6)
    elif number in _TONES:
        wave = sine(_TONES[number]) * pascals(30)
    else:
        hertz, level = {2: (250, 80), 3: (1000, 60), 4: (4000, 40)}[number]
        wave = sine(hertz) * pascals(level)
    if 6 <= number <= 9:
        wave = wave * 10 ** (5 * (times - 0.1) / 20) * fades(times, 0.1, 10.1, 0.013)
    return torch.tensor(wave, dtype=torch.float32)


def stationary_errors(number: int, rate: int = 48000) -> tuple[float, float]:
    """Of loudness, and the worst of specific loudness, as shares of the standard's tolerance."""
    layer = tt.Loudness(rate)
    if number == 1:
        levels = table("loudness", "signal_1_levels.csv")["level_db"].to_numpy()
        found = layer.from_levels(torch.tensor(levels, dtype=torch.float32))
    else:
        found = layer.stationary(iso_signal(number, rate))
    sone = table("loudness", "stationary.csv").set_index("signal").loc[number, "sone"]
    specific = table("loudness", "stationary_specific.csv")[f"signal_{number}"].to_numpy()
    total, worst = (
        np.max(abs(ours.numpy() - theirs) / np.maximum(0.05 * theirs, 0.1))
        for ours, theirs in ((found.sone, sone), (found.specific, specific))
    )
    return float(total), float(worst)


def course_errors(number: int, rate: int = 48000) -> dict[str, float]:
    """The shares of the points outside the standard's limits, and relative errors."""
    found = tt.Loudness(rate)(iso_signal(number, rate))
    rows = table("loudness", "time_varying.csv").query("signal == @number")
    summary = table("loudness", "time_varying_summary.csv").set_index("signal").loc[number]
    frames = (500 * rows["time_s"]).round().astype(int).clip(upper=len(found.sone) - 1)
    sone, band = found.sone.numpy(), found.specific[round(10 * summary["specific_bark"]) - 1]

    def outside(curve: Array, low: str, high: str) -> float:
        return float(np.mean((curve[frames] < rows[low]) | (curve[frames] > rows[high])))

    return {
        "outside": outside(sone, "low", "high"),
        "outside the wide": outside(sone, "wide_low", "wide_high"),
        "specific outside": outside(band.numpy(), "specific_low", "specific_high"),
        "max": sone.max() / summary["n_max"] - 1,
        "n5": np.percentile(sone, 95) / summary["n5_of_curve"] - 1,
    }


def sharpness_errors(rate: int = 48000) -> pd.Series:
    """For the 41 noises of DIN 45692, as shares of the standard's tolerance."""
    rows, times = table("sharpness", "din_45692.csv"), np.arange(2 * rate) / rate
    waves = np.stack(
        [noise(len(times), rate, *edges) for edges in rows[["low_hz", "high_hz"]].values]
    )
    waves *= fades(times, 0, 2, 0.05)
    waves *= pascals(rows[["level_db"]].to_numpy()) / waves.std(-1, keepdims=True)
    acum = tt.Sharpness(rate).stationary(torch.tensor(waves, dtype=torch.float32))
    return (acum.numpy() - rows["acum"]) / rows["tolerance"]


def peer_errors(path: str) -> tuple[float, float]:
    """The worst frame's error over the peak, and as a share of the standard's tolerance."""
    import metasona

    waveform, rate = tt.load(path)
    theirs = metasona.time_varying_loudness(waveform.double().numpy(), int(rate)).loudness_sone
    error = abs(tt.Loudness(rate)(waveform).sone.numpy()[: len(theirs)] - theirs)
    return error.max() / theirs.max(), (error / np.maximum(0.05 * theirs, 0.1)).max()


def recordings() -> list[str]:
    """Ten environmental sounds and ten notes."""
    clips, notes = (sorted(data_path(name).glob("*/*.flac")) for name in ("environment", "notes"))
    return [str(path) for path in clips[5::10] + notes[33::66]]


def main() -> None:
    for rate in (48000, 44100):
        print(f"\nAt {rate} Hz")
        errors = {number: stationary_errors(number, rate) for number in range(1, 6)}
        print(pd.DataFrame(errors, ["loudness", "specific"]).T.round(3))
        print(pd.DataFrame({n: course_errors(n, rate) for n in range(6, 14)}).T.round(4))
        print(f"sharpness: at most {sharpness_errors(rate).abs().max():.2f} of the tolerance")
    of_peak, of_tolerance = np.max([peer_errors(path) for path in recordings()], 0)
    print(f"\nmetasona: at most {of_peak:.2%} of the peak, {of_tolerance:.2f} of the tolerance")


if __name__ == "__main__":
    main()
