"""The features of sections III-B2 and III-C, from the model's profiles.

None depends on gain. Spectra have shape (item, channel) and envelopes (item, frame).
"""

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import PAPER_STEP
from timbre_torch.core.analyser import Feature
from timbre_torch.core.lengths import padding_weights
from timbre_torch.core.precision import Array
from timbre_torch.dsp.arithmetic import nonzero, peak, safe_sqrt
from timbre_torch.dsp.interpolation import first_crossings, interpolate_cubic
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb
from timbre_torch.robust.attack import find_rise

_BAND_COUNT, _ONSETS, _OFFSETS = 42, 40, 20
_WINDOW = 0.06
_POINTS_PER_WINDOW = 27
FLUX_HOP = 45  # envelope samples, 10 ms
_FLATNESS_FLOOR = 1e-2  # of the mean, since inhibition leaves zeros
_SKIRT_DB = 27  # an ERB, about the slope with which a tone masks those below it
_MOMENT_FLOOR = 1e-3  # 120 dB, since the profiles are roots of amplitudes
# The attack ends where a spline through the envelope first comes this near to its peak. On a flat
# top, rounding noise would otherwise choose the peak.
_ATTACK_END = 1 - 1e-4


def _shape_features(domain: str, profile: str, unit: str) -> tuple[Feature, ...]:
    return (
        Feature(f"{domain}_centroid", unit, f"Centre of gravity of the {profile}"),
        Feature(f"{domain}_spread", unit, f"Width of the {profile} about its centroid"),
        Feature(f"{domain}_skewness", "1", f"Asymmetry of the {profile} about its centroid"),
        Feature(
            f"{domain}_kurtosis", "1", f"Weight of the tails of the {profile}; 3 for a Gaussian"
        ),
        Feature(
            f"{domain}_deviation",
            "1",
            f"Standard deviation of the {profile}'s values, over its peak",
        ),
    )


BANDS = tuple(
    Feature(
        f"spectrum_{band}",
        "1",
        f"Spectrum around {erb_to_hz((2 * band + 0.5) * PAPER_STEP):.0f} Hz, over its peak",
    )
    for band in range(1, _BAND_COUNT + 1)
)
ONSET_AND_OFFSET = tuple(
    Feature(
        f"onset_{i}", "1", f"Envelope {60 * i - 60} to {60 * i} ms after the start, over its peak"
    )
    for i in range(1, _ONSETS + 1)
) + tuple(
    Feature(f"offset_{i}", "1", f"Envelope {ms} to {ms - 60} ms before the end, over its peak")
    for i, ms in enumerate(range(60 * _OFFSETS, 0, -60), start=1)
)
SPECTRAL_SHAPE = (
    *_shape_features("spectral", "spectrum", "ERB"),
    Feature("spectral_flatness", "1", "Geometric over arithmetic mean of the spectrum"),
)
FLUX = (Feature("spectral_flux", "1", "RMS change of the spectrum in 10 ms, over its RMS"),)
TEMPORAL_SHAPE = (
    *_shape_features("temporal", "envelope", "s"),
    Feature("log_attack_time", "log10 s", "Time from a tenth of the envelope's peak to the peak"),
)
MODULATION = (
    Feature("effective_roughness", "asper", "Root mean square of the instantaneous roughness"),
    Feature("flutter", "1", "Share of the envelopes' energy that is modulated at 10 to 30 Hz"),
)
OF_SPECTRUM = BANDS + SPECTRAL_SHAPE + FLUX
OF_MODULATION = ONSET_AND_OFFSET + TEMPORAL_SHAPE + MODULATION
FEATURES = BANDS + ONSET_AND_OFFSET + SPECTRAL_SHAPE + FLUX + TEMPORAL_SHAPE + MODULATION


def band_averaging(centers: Array) -> Array:
    """The matrix (channel, band) that averages the paper's 84 channels in pairs.

    The 42 bands are the same for every bank. One that holds no channel reads 0.
    """
    band = np.floor((hz_to_erb(centers) / PAPER_STEP - 1.5) / 2 + 1e-3)
    members = band[:, None] == np.arange(_BAND_COUNT)
    matrix: Array = members / members.sum(0).clip(min=1)
    return matrix


def spectral_bands(spectrum: Tensor, averaging: Tensor) -> Tensor:
    bands = (spectrum[..., None] * averaging.to(spectrum.dtype)).sum(1)
    return bands / peak(bands)


def with_skirts(spectrum: Tensor, centers: Tensor) -> Tensor:
    """Spread each channel into its neighbours, as masking does.

    An empty channel then shows its distance from the sound, and not the recording's hiss.
    """
    numbers = hz_to_erb(centers)
    skirts = 10 ** ((numbers[:, None] - numbers).abs() * (-_SKIRT_DB / 40))
    return (spectrum[..., None] * skirts).sum(1)


def onset_and_offset(envelope: Tensor, frames: Tensor, frame_rate: float) -> Tensor:
    """Means over the first 40 and the last 20 windows of 60 ms.

    In a sound shorter than all 60 windows, the middle third is stretched to make up the time.
    """
    window, last = _WINDOW * frame_rate, frames[:, None] - 1
    span = last.to(envelope.dtype)
    added = ((_ONSETS + _OFFSETS) * window - span).clamp_min(0)
    points = torch.arange(
        (_ONSETS + _OFFSETS) * _POINTS_PER_WINDOW, dtype=envelope.dtype, device=envelope.device
    )
    times = (points + 0.5) * (window / _POINTS_PER_WINDOW)
    skipped = span + added - (_ONSETS + _OFFSETS) * window
    times = times + skipped * (points >= _ONSETS * _POINTS_PER_WINDOW)
    through_sustain = ((times - span / 3) / (span / 3 + added)).clamp(0, 1)
    samples = interpolate_cubic(envelope / peak(envelope), times - added * through_sustain, last)
    return torch.unflatten(samples, -1, (-1, _POINTS_PER_WINDOW)).mean(-1)


def spectral_shape(spectrum: Tensor, centers: Tensor) -> Tensor:
    """The centroid is Eq. 27, on the ERB scale."""
    shape = ops.moments(_gated(spectrum), hz_to_erb(centers), resolution=1e-2)
    deviation = _deviation(spectrum, None)
    return torch.stack([*shape, deviation, ops.flatness(spectrum, _FLATNESS_FLOOR)], dim=-1)


def spectral_flux(spectra: Tensor, weights: Tensor) -> Tensor:
    """From inhibited frames (item, channel, frame), with weights (item, 1, frame)."""
    spectra = spectra * (weights > 0)
    spectra = spectra / peak(spectra, dims=2)
    change = (spectra.diff().square() * weights[..., 1:]).sum((1, 2))
    return safe_sqrt(change / nonzero((spectra.square() * weights).sum((1, 2))))[:, None]


def temporal_shape(envelope: Tensor, frames: Tensor, frame_rate: float, robust: bool) -> Tensor:
    times = torch.arange(envelope.shape[-1], dtype=envelope.dtype, device=envelope.device)
    shape = ops.moments(_gated(envelope), times / frame_rate, resolution=1e-4)
    if robust:
        # The envelope is a root of the amplitude, on which a rise is timed.
        start, end, _ = (
            x[:, 0] for x in find_rise((envelope / peak(envelope)).square(), frame_rate)
        )
    else:
        start, end = first_crossings(envelope, 0.1, _ATTACK_END)
    log_attack_time = torch.log10((end - start).clamp_min(1) / frame_rate)
    return torch.stack([*shape, _deviation(envelope, frames), log_attack_time], dim=-1)


def _gated(profile: Tensor) -> Tensor:
    """Without the rounding noise, which far from the centroid would swamp the high moments."""
    level = profile / peak(profile)
    return level**3 / (level.square() + _MOMENT_FLOOR**2)


def _deviation(profile: Tensor, lengths: Tensor | None) -> Tensor:
    level, valid = profile / peak(profile), padding_weights(profile, lengths)
    mean = level.sum(-1, keepdim=True) / valid.sum(-1, keepdim=True)
    return safe_sqrt(((level - mean).square() * valid).sum(-1) / valid.sum(-1))
