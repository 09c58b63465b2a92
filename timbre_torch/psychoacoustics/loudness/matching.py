"""Setting sounds to one loudness."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import can_check_values, check_choice, check_range
from timbre_torch.core.lengths import time_mean, zero_padding
from timbre_torch.dsp.arithmetic import TINY, nonzero, peak
from timbre_torch.dsp.decisions import with_gradient
from timbre_torch.psychoacoustics.loudness import statistics
from timbre_torch.psychoacoustics.loudness.model import Loudness, phon_of

MEASURES = ("max", "n5", "stationary")
LEAST_SONE, MOST_SONE = 0.01, 1000
_STEPS, _LONGEST_STEP_DB, _NEAR_DB = 8, 40.0, 0.05
# The phon that a decibel adds. It is about 1, and more in the bass and near the threshold.
_LEAST_SLOPE, _MOST_SLOPE = 0.5, 8.0


def match_loudness(
    waveform: Tensor,
    sample_rate: float,
    lengths: Lengths = None,
    *,
    sone: float | Tensor | None = None,
    measure: str = "max",
    full_scale_db: float | None = None,
    field: str = "free",
) -> Tensor:
    """Scale each sound (..., time) so that its `Loudness` is `sone`.

    Silence stays silence, and padding becomes zero. Nothing limits the peak, so check it before
    saving as integers. The gradient includes the gain's dependence on the sound.

    Args:
        waveform: Each row is a sound of its own, and so is each channel.
        sample_rate: In hertz.
        lengths: The number of samples in each sound, if the batch is padded.
        sone: From 0.01 to 1000; a tensor gives each sound its own. By default, the geometric mean
            of the sounds that are audible.
        measure: ``"max"`` is the highest loudness, which the silence around a sound does not
            change. ``"n5"`` is that exceeded 5 % of the time, and ``"stationary"`` that of the
            mean spectrum.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. Without it, samples are
            taken to be pascals.
        field: The sound field, ``"free"`` or ``"diffuse"``; see `Loudness`.

    Example:
        >>> matched = match_loudness(torch.randn(3, 8000), 16000, sone=8)
        >>> Loudness(16000)(matched).sone.amax(-1).round()
        tensor([8., 8., 8.])
    """
    batch, measure = as_batch(waveform, lengths), check_choice("measure", measure, MEASURES)
    data = batch.data
    loudness = Loudness(sample_rate, full_scale_db=full_scale_db, field=field)
    loudness = loudness.to(data.device, data.dtype)
    if sone is None:
        own = loudness_by(measure, data, batch.lengths, loudness=loudness)
        mean = nonzero(own).log().sum() / (own > TINY).sum().clamp_min(1)
        targets = mean.exp().expand(len(data))
    else:
        targets = _check_targets(sone, batch.leading).to(data)
    gains = matching_gains(data, batch.lengths, targets, loudness=loudness, measure=measure)
    return batch.unflatten(data * gains[:, None])


def keeping_loudness(original: Tensor, loudness: Loudness) -> Callable[[Tensor], Tensor]:
    """A function that makes a sound as loud as `original`. Channels are judged by their mix."""
    loudness = copy.deepcopy(loudness).freeze().to(original.device)

    def mix(sound: Tensor) -> Tensor:
        return as_batch(sound, None, screen=False).data.mean(0, keepdim=True)

    sone = loudness_by("max", mix(original), None, loudness=loudness)
    if sone < LEAST_SONE:
        raise ValueError(
            f"match_loudness: the sound is inaudible, at {sone.item():.2g} sone; give the "
            "full_scale_db at which it is played"
        )
    return lambda x: x * matching_gains(mix(x), None, sone, loudness=loudness, measure="max")


def loudness_by(
    measure: str, waveform: Tensor, lengths: Tensor | None, *, loudness: Loudness
) -> Tensor:
    """(item, time) to (item,), in sone."""
    return _sone(loudness, _power(loudness, waveform, lengths, measure), lengths, measure)


@ops.itemwise
def matching_gains(
    waveform: Tensor, lengths: Tensor | None, sone: Tensor, *, loudness: Loudness, measure: str
) -> Tensor:
    """(item,). Each sound is filtered once, and the gain is then found by secants in phon."""
    loudest = peak(waveform.detach().abs())
    power, target = _power(loudness, waveform / loudest, lengths, measure), phon_of(sone)

    def excess(decibels: Tensor) -> Tensor:
        scaled = power * 10 ** (decibels[:, None, None] / 10)
        return phon_of(_sone(loudness, scaled, lengths, measure)) - target

    with torch.no_grad():
        # Loudness in phon is near the level of the strongest band.
        decibels = target - 10 * nonzero(power.amax((1, 2))).log10()
        error, slope = excess(decibels), torch.ones_like(decibels)
        low, high = torch.full_like(error, -torch.inf), torch.full_like(error, torch.inf)
        for _ in range(_STEPS):
            low, high = decibels.where(error < 0, low), decibels.where(error >= 0, high)
            is_flat = error + target <= phon_of(0 * sone)  # inaudible
            step = (-error / slope).clamp(-_LONGEST_STEP_DB, _LONGEST_STEP_DB)
            guess = decibels + step.where(~is_flat, _LONGEST_STEP_DB / 2)
            guess = guess.where((guess >= low) & (guess <= high), (low + high) / 2)
            step, new_error = guess - decibels, excess(guess)
            secant = ((new_error - error) / step).clamp(_LEAST_SLOPE, _MOST_SLOPE)
            decibels, error, slope = guess, new_error, secant.where(step.abs() > 1e-3, slope)
    if torch.is_grad_enabled() and (power.requires_grad or target.requires_grad):
        with torch.no_grad():
            slope = (excess(decibels + _NEAR_DB) - excess(decibels - _NEAR_DB)) / (2 * _NEAR_DB)
        decibels = with_gradient(decibels, -excess(decibels) / slope.clamp_min(_LEAST_SLOPE / 10))
    is_silent = waveform.detach().abs().amax(-1) <= TINY
    return 10 ** (decibels.masked_fill(is_silent, 0) / 20) / loudest[:, 0]


def _power(loudness: Loudness, waveform: Tensor, lengths: Tensor | None, measure: str) -> Tensor:
    smoothed, plain = loudness._powers(waveform, lengths)
    if measure == "stationary":
        return time_mean(plain, loudness.bands.grid.count(lengths))[..., None]
    return smoothed


def _sone(loudness: Loudness, power: Tensor, lengths: Tensor | None, measure: str) -> Tensor:
    if measure == "stationary":
        return loudness._stationary(power[..., 0]).sone
    counts = loudness.grid.count(lengths)
    sone = zero_padding(loudness._over_time(power, with_pattern=False)[0], counts)
    return sone.amax(-1) if measure == "max" else statistics.n5(sone, counts)


def _check_targets(sone: float | Tensor, leading: torch.Size) -> Tensor:
    if not isinstance(sone, Tensor):
        sone = torch.tensor(check_range("sone", sone, LEAST_SONE, MOST_SONE), dtype=torch.float64)
    elif can_check_values(sone):
        for value in torch.aminmax(sone.detach()):
            check_range("sone", value.item(), LEAST_SONE, MOST_SONE)
    try:
        return sone.expand(leading).reshape(-1)
    except RuntimeError:
        raise ValueError(
            f"sone must be one number, or have the input's leading shape {tuple(leading)}, "
            f"got {tuple(sone.shape)}"
        ) from None
