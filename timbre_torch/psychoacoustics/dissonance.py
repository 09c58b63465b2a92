"""Sensory dissonance, by Hutchinson and Knopoff's rule on the partials found in a sound."""

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import nonzero, peak, weighted_mean
from timbre_torch.psychoacoustics.partials import PartialFinder

FRAME_RATE = 25
_NEAREST, _WIDEST = 1e-6, 1.2  # critical bandwidths


class Dissonance(FramedLayer):
    """How much the partials of a sound clash (Hutchinson and Knopoff, 1978).

    Two partials lie ``y = |f₁ - f₂| / (1.72 ((f₁ + f₂) / 2)^0.65)`` critical bandwidths apart, and
    clash by ``g = (4 y exp(1 - 4 y))²``, or not at all from y = 1.2. Dissonance is
    ``Σ a₁ a₂ g / Σ a²`` over all pairs, with amplitudes a. Two equal sines give 0.5 at most.

    The partials are found in the sound, from 25 Hz to 10 kHz, and need not be harmonic. The result
    does not depend on gain. It is 0 for silence and almost 0 for broadband noise. `overall` gives
    one number for a sound.

    Args:
        sample_rate: Of the waveform, in hertz.
        trainable: Learn the distance at which partials clash most, and the exponent of g.

    Shape:
        Waveform (..., time) to (..., frame), with 25 frames a second.

    Example:
        >>> phase = 2 * torch.pi * torch.arange(32000) / 16000
        >>> dyads = torch.sin(440 * phase) + torch.sin(torch.tensor([[466], [660]]) * phase)
        >>> Dissonance(16000).overall(dyads).round(decimals=1)
        tensor([0.5000, 0.0000])
    """

    def __init__(self, sample_rate: float, *, trainable: bool = False) -> None:
        super().__init__(FrameGrid.at(check_audio_rate(sample_rate), FRAME_RATE))
        self.finder = PartialFinder(self.grid)
        self.worst_distance = Quantity(0.25, 0.1, 0.5, trainable=trainable)
        self.exponent = Quantity(2, 1, 4, trainable=trainable)

    @property
    def context(self) -> Context:
        return self.finder.context

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        return batch.unflatten(self._analyse(batch.data, batch.lengths)[0])

    def overall(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        """The mean (...) over time, with each frame weighted by its power."""
        batch = as_batch(waveform, lengths)
        return batch.unflatten(weighted_mean(*self._analyse(batch.data, batch.lengths))[:, 0])

    def of_partials(self, frequencies: Tensor, amplitudes: Tensor) -> Tensor:
        """The dissonance (...) of known partials (..., partial), in hertz and linear amplitudes."""
        if frequencies.shape[-1:] != amplitudes.shape[-1:] or not frequencies.ndim:
            raise ValueError(
                "frequencies and amplitudes must both have shape (..., partial), "
                f"got {tuple(frequencies.shape)} and {tuple(amplitudes.shape)}"
            )
        both = torch.stack(torch.broadcast_tensors(frequencies, amplitudes), -2)
        batch = as_batch(both, None, axes=("kind", "partial"))
        hertz, sizes = batch.data.abs().unbind(1)
        return batch.unflatten(self._clash(hertz, sizes) / nonzero(sizes.square().sum(-1)))

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> tuple[Tensor, Tensor]:
        """The dissonance and the relative power of each frame."""
        self.exponent(waveform)  # which checks the device
        found, counts = (
            self.finder(waveform / peak(waveform.detach().abs())),
            self.grid.count(lengths),
        )
        curve = self._clash(found.frequencies, found.amplitudes)
        return zero_padding(curve, counts), zero_padding(found.power, counts)

    def _clash(self, frequencies: Tensor, amplitudes: Tensor) -> Tensor:
        """``Σ a₁ a₂ g`` over the last axis."""
        count = frequencies.shape[-1]
        pairs = torch.triu_indices(count, count, 1, device=frequencies.device)
        (f1, f2), (a1, a2) = (
            [x.gather(-1, index.expand(*x.shape[:-1], -1)) for index in pairs.unbind()]
            for x in (frequencies, amplitudes)
        )
        distance = (f1 - f2).abs() / ops.critical_bandwidth(nonzero(f1 + f2) / 2)
        scaled = distance.clamp(_NEAREST, _WIDEST) / self.worst_distance(distance)
        clash = torch.exp(self.exponent(distance) * (scaled.log() + 1 - scaled))
        return (a1 * a2 * clash * ((distance > _NEAREST) & (distance < _WIDEST))).sum(-1)
