"""How a sound's tracts differ from white noise's (van Elburg and Andringa, Fig. 2 to 4)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_count, check_range
from timbre_torch.core.precision import Array
from timbre_torch.tract.model import TractFeatures

_RATIO_EDGES, _TRACT_EDGES = np.linspace(-30, 30, 31), np.linspace(0, 15, 61)
_EDGES = _RATIO_EDGES, _RATIO_EDGES, _TRACT_EDGES, _TRACT_EDGES
_NOISE_PIECE = 10  # seconds


class Prevalence(NamedTuple):
    """The histogram of one map for a sound, beside white noise's. All are NumPy arrays.

    Attributes:
        edges: (bin + 1,), in dB. The edges of the bins.
        sound: (bin,). The percentage of the sound's cells in each bin. Cells outside the bins count
            towards the total.
        noise: (bin,). The same for white noise.
        log_ratio: (bin,). The base-10 logarithm of `sound` over `noise`; NaN where either is 0.
    """

    edges: Array
    sound: Array
    noise: Array
    log_ratio: Array


class TractPrevalence(NamedTuple):
    """The histograms that `tract_prevalence` gives: rows D and E of the paper's figures.

    Attributes:
        time_ratio: The `Prevalence` of the centre-surround ratio along time.
        pulse: That of the pulse map.
        frequency_ratio: That of the centre-surround ratio along frequency.
        tone: That of the tone map.
    """

    time_ratio: Prevalence
    pulse: Prevalence
    frequency_ratio: Prevalence
    tone: Prevalence


def tract_prevalence(
    model: TractFeatures,
    waveform: Tensor,
    lengths: Lengths = None,
    *,
    noise_duration: float = 200.0,
    seed: int = 0,
) -> TractPrevalence:
    """Histograms of a sound's centre-surround ratios and tracts, against those of white noise.

    As for the features by area, a cell counts if it lies in a valid channel and above the floor.

    Args:
        model: Gives the maps, and the sample rate.
        waveform: (..., time). Several sounds are pooled.
        lengths: In samples, for a padded batch.
        noise_duration: Seconds of white noise. Longer noise lets rarer values be compared.
        seed: The random seed for the noise.

    Example:
        >>> clicks = (torch.arange(16000) % 2000 == 0) + 0.001 * torch.randn(16000)
        >>> pulse = tract_prevalence(TractFeatures(16000), clicks, noise_duration=5).pulse
        >>> bool(pulse.log_ratio[pulse.edges[:-1] == 10] > 1)
        True
    """
    if not isinstance(model, TractFeatures):
        raise TypeError(f"model must be a TractFeatures, got {type(model).__name__}")
    batch = as_batch(waveform, lengths).data
    duration = check_range("noise_duration", noise_duration, 1, 1e5)
    generator = torch.Generator().manual_seed(check_count("seed", seed, 0, 2**63 - 1))
    # Noise counts only where it is steady, away from its own start and end.
    margin = model.filterbank.ringing
    skip = round(margin * model.frame_rate)

    def noises() -> Iterator[Tensor]:
        for start in np.arange(0, duration, _NOISE_PIECE):
            seconds = min(_NOISE_PIECE, duration - start) + 2 * margin
            yield torch.randn(round(seconds * model.sample_rate), generator=generator).to(batch)

    sound = _percentages(model, batch, slice(None))
    noise = _percentages(model, noises(), slice(skip, -2 * skip))
    time, frequency, pulse, tone = map(_compare, _EDGES, sound, noise)
    return TractPrevalence(time, pulse, frequency, tone)


@torch.no_grad()
def _percentages(model: TractFeatures, sounds: Iterable[Tensor], frames: slice) -> list[Array]:
    counts, total = [np.zeros(len(edges) - 1) for edges in _EDGES], 0.0
    for sound in sounds:
        texture = model._texture(model._energy(sound[None])[0], model._trained_distances(sound))
        area, *maps = (
            cells[:, model.valid_channels, frames].cpu().double().numpy()
            for cells in (texture.area, *texture.ratios, *texture.tracts)
        )
        total += area.sum()
        for count, cells, edges in zip(counts, maps, _EDGES, strict=True):
            count += np.histogram(cells, len(count), (edges[0], edges[-1]), weights=area)[0]
    if not total > 0:
        raise ValueError("the waveform is silent or not finite, so it has no histogram")
    return [100 * count / total for count in counts]


def _compare(edges: Array, sound: Array, noise: Array) -> Prevalence:
    both = (sound > 0) & (noise > 0)
    ratio = np.divide(sound, noise, out=np.full_like(sound, np.nan), where=both)
    return Prevalence(edges.copy(), sound, noise, np.log10(ratio))
