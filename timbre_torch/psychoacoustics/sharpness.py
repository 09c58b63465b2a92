"""Sharpness, as DIN 45692:2009 defines it."""

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.frames import Context
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import matmul, smooth_step
from timbre_torch.psychoacoustics.loudness.model import Loudness

_ACUM, _KNEE, _BARK_STEP = 0.11, 15.8, 0.1
_SILENT, _AUDIBLE = 0.002, 0.02  # sone; the second is 10 phon


class Sharpness(FramedLayer):
    """How shrill a sound is, in acum (DIN 45692:2009).

    It is the centroid of the specific loudness N' on the Bark scale z, weighted towards the top:
    ``0.11 ∫ N' g z dz / ∫ N' dz``, where g is 1 up to 15.8 Bark and then
    ``0.85 + 0.15 exp(0.42 (z - 15.8))``. Noise in the critical band at 1 kHz, at 60 dB SPL, has
    1 acum. Below 0.02 sone it fades to 0. `stationary` gives one number for a sound.

    Args:
        sample_rate: Of the waveform, in hertz.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1. Without it, samples are
            taken to be pascals.
        field: The sound field, ``"free"`` or ``"diffuse"``; see `Loudness`.
        trainable: Learn the weighting g, and the parameters of the `Loudness` inside.

    Shape:
        Waveform (..., time) to (..., frame), with 500 frames a second.

    Example:
        >>> noise = 0.01 * torch.randn(2, 16000)
        >>> sharpness = Sharpness(16000)
        >>> sharpness(noise).shape, sharpness.stationary(noise).shape
        (torch.Size([2, 500]), torch.Size([2]))
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        full_scale_db: float | None = None,
        field: str = "free",
        trainable: bool = False,
    ) -> None:
        loudness = Loudness(
            sample_rate, full_scale_db=full_scale_db, field=field, trainable=trainable
        )
        super().__init__(loudness.grid)
        self.loudness = loudness
        self.top_share = Quantity(0.15, 0.01, 1, trainable=trainable)
        self.top_growth = Quantity(0.42, 0.1, 1, trainable=trainable, unit="1/Bark")

    @property
    def context(self) -> Context:
        return self.loudness.context

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        curve = self._analyse(batch.data, batch.lengths)
        return batch.unflatten(self._with_unused_parameters(curve))

    def stationary(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        """The sharpness (...) of each sound's mean spectrum, which is the standard's measure."""
        batch = as_batch(waveform, lengths)
        specific = self.loudness.stationary(batch.data, batch.lengths).specific
        return batch.unflatten(self._of_pattern(specific[..., None])[:, 0])

    @ops.itemwise
    def _analyse(self, waveform: Tensor, lengths: Tensor | None) -> Tensor:
        return self._of_pattern(self.loudness(waveform, lengths).specific)

    def _of_pattern(self, specific: Tensor) -> Tensor:
        """(item, 240, frame) to (item, frame)."""
        barks = self.loudness.barks.to(specific.dtype)
        rise = torch.expm1(self.top_growth(specific) * (barks - _KNEE).relu())
        weights = _ACUM * barks * (1 + self.top_share(specific) * rise)
        rows = _BARK_STEP * torch.stack([weights, torch.ones_like(weights)], 1)
        moment, sone = matmul(specific.mT, rows).unbind(-1)
        audible = smooth_step((sone - _SILENT) / (_AUDIBLE - _SILENT))
        return audible * moment / sone.clamp_min(_SILENT)
