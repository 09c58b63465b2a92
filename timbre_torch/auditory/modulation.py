"""The modulation filter bank."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import erblet, erblet_supports, erblet_width
from timbre_torch.core.bank import Filters, ResponseBank
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.scales import erb_to_hz, hz_to_erb

BANDS = 15
FRAME_RATE = 441.0


class ModulationFilterbank(ResponseBank):
    """Split an envelope into 15 bands of modulation frequency (Adeli et al., section II-C2).

    The filters are Gaussians, centred one ERB apart from 0 to 808 Hz.

    Band 0 is a low-pass filter at 10 Hz and its output is real. The others give analytic signals:
    band 1 holds flutter, and the rest roughness. They pass no DC, and are scaled so that their
    squared gains add up to 1 from 30 to 750 Hz. Bands above Nyquist are left out.

    Args:
        sample_rate: Of the envelopes, in hertz.
        frame_rate: Of the output; by default 441, or the input's rate if that is lower. Moduli are
            exact at any frame rate. To get the filtered waveforms, pass the input's rate.
        trainable: Learn the centres (within half an ERB) and widths (within a factor of 1.5).

    Shape:
        (..., time) to complex (..., band, frame).

    Example:
        >>> ModulationFilterbank(4410)(torch.rand(84, 4410)).shape
        torch.Size([84, 15, 441])
    """

    grid_centers: Tensor

    def __init__(
        self, sample_rate: float, *, frame_rate: float | None = None, trainable: bool = False
    ) -> None:
        sample_rate = check_range("sample_rate", sample_rate, 100)
        frame_rate = min(FRAME_RATE, sample_rate) if frame_rate is None else frame_rate
        super().__init__(FrameGrid.at(sample_rate, frame_rate))
        numbers = np.arange(min(BANDS, int(hz_to_erb(sample_rate / 2)) + 1), dtype=np.float64)
        centers = erb_to_hz(numbers)
        lowest, highest = (
            erb_to_hz(numbers - 0.5),
            erb_to_hz(numbers + 0.5).clip(max=sample_rate / 2),
        )
        widths = erblet_width(centers)
        self.centers = Quantity(
            centers[1:], lowest[1:], highest[1:], trainable=trainable, unit="Hz"
        )
        self.widths = Quantity.around(widths, 1.5, trainable=trainable, unit="Hz")
        # The grid goes on past the last band, which keeps that band's upper slope.
        self.register_constant("grid_centers", erb_to_hz(np.arange(BANDS + 7.0)))
        if trainable:
            self._supports = erblet_supports(lowest, highest, 1.5 * widths, sample_rate)
        else:
            self._supports = erblet_supports(centers, centers, widths, sample_rate)

    @property
    def center_frequencies(self) -> Tensor:
        """The current centre frequencies in hertz, (band,)."""
        return F.pad(self.centers(), (1, 0))

    @property
    def context(self) -> Context:
        """The tapers at 0 Hz and at Nyquist ring longer than any Gaussian."""
        return Context(ops.EDGE_REACH, ops.EDGE_REACH)

    def forward(self, envelopes: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(envelopes, lengths)
        bands = ops.filter_bank(batch.data, batch.lengths, self._filters(batch.data), self.grid)
        slow = bands[:, :1].real.to(bands.dtype)
        return batch.unflatten(torch.cat([slow, bands[:, 1:]], dim=1))

    def _filters(self, like: Tensor) -> Filters:
        grid = self.grid_centers.to(like.dtype)
        parameters = self.centers(like), self.widths(like), grid, self.sample_rate
        return Filters(_response, parameters, self._supports, self.context)


def _response(
    frequencies: Tensor, select: slice, centers: Tensor, widths: Tensor, grid: Tensor, rate: float
) -> Tensor:
    centers = F.pad(centers, (1, 0))
    # Plain Gaussians one ERB apart ripple. The clamp acts only past the end of the grid.
    ripple = erblet(frequencies, grid, erblet_width(grid)).square().sum(0).clamp_min(0.25)
    top = ops.edge_taper(rate / 2 - frequencies)
    band_pass = ops.edge_taper(frequencies) * top * ripple.rsqrt()
    scale = torch.where(centers[select, None] == 0, top, band_pass)
    return scale * erblet(frequencies, centers[select], widths[select])
