"""The modulation power spectrum."""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Columns, Feature
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.dsp.arithmetic import nonzero, peak
from timbre_torch.mps.bubble import GRID, Bubble, LearnableBubble, bubble_gains, bubble_grid
from timbre_torch.mps.plane import SEGMENT, ModulationPlane
from timbre_torch.mps.stft import HOP, WINDOW, HammingSTFT
from timbre_torch.robust.analyser import RobustAnalyser
from timbre_torch.robust.weights import emphasis

_FLOOR = 1e-10
# Most bins lie between the partials. Under a lower floor their noise, which a codec reshapes, would
# fill the bubbles at high rates.
_ROBUST_FLOOR_DB = 35
FEATURES = tuple(
    Feature(
        f"scale_{index // 12 + 1}_rate_{index % 12 + 1}",
        "dB",
        f"Share of the spectrogram's energy in the bubble at {scale:g} cycles/kHz and {rate:g} Hz",
    )
    for index, (scale, rate) in enumerate(GRID)
)


class ModulationPowerSpectrum(ModulationPlane, RobustAnalyser):
    """The modulus of the two-dimensional Fourier transform of a magnitude spectrogram (Eq. 1).

    The grid, `scales` in cycles/kHz by `rates` in hertz, is the same for sounds of any length.
    The spectrum grows in proportion to the gain. The 96 features of `summary` do not depend on it.

    Args:
        sample_rate: Of the waveform, in hertz.
        window: The Hamming window in seconds. The highest scale is about ``500 * window``.
        hop: In seconds, rounded to whole samples. The highest rate is about ``0.5 / hop``.
        segment: Sounds up to this many seconds are transformed whole. Much longer ones are cut into
            cross-faded segments, whose powers add. A longer segment gives finer rates.
        trainable: Learn the centres and widths of the summary's bubbles. A centre may move by two
            widths, and a width may halve or double.

    Shape:
        Waveform (..., time) to (..., scale, rate).

    Example:
        >>> mps = ModulationPowerSpectrum(44100)
        >>> mps(torch.randn(2, 44100)).shape
        torch.Size([2, 577, 512])
        >>> mps.scales[-1], mps.rates[0]
        (tensor(23.2200), tensor(-43.0664))
    """

    summary_features = FEATURES
    _has_tracks = False

    def __init__(
        self,
        sample_rate: float,
        *,
        window: float = WINDOW,
        hop: float = HOP,
        segment: float = SEGMENT,
        trainable: bool = False,
    ) -> None:
        super().__init__()
        self._lay_out(HammingSTFT.of(sample_rate, window, hop), segment)
        self.sample_rate = float(sample_rate)
        self.bank = LearnableBubble(bubble_grid(), trainable=trainable)

    @property
    def bubbles(self) -> Bubble:
        """The current bubbles of the summary; each field has shape (96,)."""
        return self.bank.forward()

    def forward(self, waveform: Tensor, lengths: Lengths = None, *, power: bool = False) -> Tensor:
        """With `power`, return the squared modulus."""
        batch = as_batch(waveform, lengths)
        spectrum = self._spectrum(batch.data, batch.lengths, power=power)
        return batch.unflatten(self._with_unused_parameters(spectrum))

    def extra_repr(self) -> str:
        return f"sample_rate={self.sample_rate:g}"

    @ops.itemwise
    def _spectrum(self, waveform: Tensor, lengths: Tensor | None, *, power: bool) -> Tensor:
        # With dt of the STFT, and df and dt of Eq. 1, the result is the same at any sample rate.
        cell = 1 / (self._stft.size * self._stft.grid.frame_rate)
        magnitude = self._stft.magnitude(waveform * cell, lengths)
        sizes = self._frequency_size, self._rate_size
        return ops.modulation_spectrum(magnitude, sizes=sizes, power=power)

    @ops.itemwise
    def _summarise(
        self, waveform: Tensor, lengths: Tensor | None, *, names: list[str], robust: bool = False
    ) -> Tensor:
        scales, rates = self.scales.to(waveform.dtype), self.rates.to(waveform.dtype)
        # The whole plane joins the bubbles as one more region.
        scale_weights, rate_weights = (
            F.pad(gains.square().T, (0, 1), value=1)
            for gains in bubble_gains(self.bank(waveform), scales, rates)
        )
        # All scales but the first and the last stand for their negatives too.
        copies = F.pad(torch.full_like(scales[1:-1], 2), (1, 1), value=1)[:, None]
        unit = peak(waveform.detach().abs()) * self._stft.size
        magnitude = self._stft.magnitude(waveform / unit, lengths)
        if robust:
            early = emphasis(magnitude.shape[1], self._stft.grid.frame_rate, magnitude)
            magnitude = ops.root_above_floor(magnitude, 2, _ROBUST_FLOOR_DB) * early.sqrt()[:, None]
        energies = ops.modulation_energies(
            magnitude,
            sizes=(self._frequency_size, self._rate_size),
            scale_weights=scale_weights * copies,
            rate_weights=rate_weights,
        )
        shares, columns = energies[:, :-1] / nonzero(energies[:, -1:]), Columns(names)
        columns.add(FEATURES, 10 * ops.add_floor(shares, _FLOOR).log10())
        return columns.table()
