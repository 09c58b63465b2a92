"""Noisiness, by noise that is added or taken away."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import nonzero, peak
from timbre_torch.synthesis.cells import Cells, level_ratio
from timbre_torch.synthesis.means.base import Means, by_sample, cell_power
from timbre_torch.synthesis.running import noise_like, own_generator

# The noise follows the sound under a short window, and its spectrum blurred by this much.
_SHORT_WINDOW, _BLUR_SHARE, _BLUR_BINS = 0.02, 0.25, 2
# The floor is read between the partials, under a long window, in blocks of so many hertz.
_LONG_WINDOW, _BLOCK = 0.16, 150.0
_QUANTILE = 0.3
_CLEAR = 10.0  # times the floor's power, at which a cell is half taken away
_LEVEL_HOP, _MOST_RESTORED = 0.015, 4.0
_MOST_SHARE = 0.95


def _floor(power: Tensor, bin_width: float) -> Tensor:
    """The mean power (frame, bin) of a noise whose quieter cells are like these."""
    size = max(round(_BLOCK / bin_width), 4)
    blocks = ops.in_blocks(power, size)
    quiet = blocks.kthvalue(round(_QUANTILE * size), -1).values / -math.log(1 - _QUANTILE)
    return by_sample(quiet, size, power)


def plain_noise(sound: Tensor, sample_rate: float) -> float:
    """The share of the energy that lies in the floor between the partials, in a middling frame."""
    cells = Cells(sound, sample_rate, _LONG_WINDOW, overlap=2)
    power = cell_power(cells.split(sound))
    energies = power.sum(-1)
    shares = torch.minimum(_floor(power, cells.bin_width), power).sum(-1) / nonzero(energies)
    return float(shares[energies >= 1e-4 * energies.max()].median())


class Noise(Means):
    """A positive amount is the added noise's share of the energy, at every moment.

    The noise has the sound's envelope and the outline of its spectrum, as breath or a bow would. A
    negative amount is the share of the noise between the partials that is taken away.
    """

    limits, first_step = (-1.0, _MOST_SHARE), 0.01
    exhausted = (
        "it stays too high with the noise taken away; the rest is vibrato, decay or partials that "
        "the feature does not count",
        "it stays too low even with nearly all of the sound turned to noise",
    )
    _draw = 0

    def describe(self, amount: float) -> str:
        if amount < 0:
            return f"lowered the noise between the partials, at {-amount:.1%} of full strength"
        return f"added noise of the sound's own shape, {100 * amount:.3g}% of the energy"

    def _change(self, amount: float) -> Tensor:
        if amount < 0:
            return torch.lerp(self._cleaned, self.sound, math.sqrt(1 + amount))
        return math.sqrt(1 - amount) * self.sound + math.sqrt(amount) * self._noise

    @remembered
    def _noise(self) -> Tensor:
        cells = Cells(self.sound, self.sample_rate, _SHORT_WINDOW)
        size = cells.split(self.sound).abs()
        power = (size / peak(size.flatten())).square()
        bins = torch.arange(power.shape[-1]).to(power)
        widths = _BLUR_BINS + _BLUR_SHARE * bins[:, None]
        # Each bin spreads its power, but not far below itself, where it would rumble.
        distances = (bins - bins[:, None]) / widths
        blur = torch.exp(-distances.square().clamp_max(100) / 2) * bins / (bins + widths)
        white = noise_like(self.sound[0], own_generator(self.seed ^ self._draw)).expand_as(
            self.sound
        )
        outline = (power @ (blur / blur.sum(-1, keepdim=True))).sqrt()
        noise = cells.join(cells.split(white) * outline)
        return noise * level_ratio(self.sound, noise)

    @remembered
    def _cleaned(self) -> Tensor:
        cells = Cells(self.sound, self.sample_rate, _LONG_WINDOW)
        spectra = cells.split(self.sound)
        power = cell_power(spectra)
        # Cell by cell, chance peaks of the noise would stay, and twitter.
        steady = F.avg_pool1d(power.T, 3, 1, 1).T
        clearness = (steady / nonzero(_CLEAR * _floor(power, cells.bin_width))).clamp_max(1e6)
        cleaned = cells.join(spectra * (1 - 1 / (1 + clearness.square())))
        return cleaned * _level_ratios(self.sound, cleaned, round(_LEVEL_HOP * self.sample_rate))


class OtherNoise(Noise):
    """A median over frames may jump over its target. With another draw it jumps elsewhere."""

    _draw = 1 << 20


def _level_ratios(wanted: Tensor, sound: Tensor, hop: int) -> Tensor:
    """The gain for each sample that brings back the envelope, which a long window has smeared."""
    loudest = peak(wanted.abs().flatten())
    old, new = (
        F.avg_pool1d(ops.in_blocks((x / loudest).square().sum(0), hop).sum(-1)[None], 3, 1, 1)
        for x in (wanted, sound)
    )
    ratios = (old / nonzero(new)).sqrt().clamp_max(_MOST_RESTORED)
    return by_sample(ratios, hop, sound)
