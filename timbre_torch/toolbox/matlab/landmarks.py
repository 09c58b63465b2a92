"""The envelope's descriptors as the MATLAB toolbox has them: on whole samples, as instants."""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.lengths import lengths_of
from timbre_torch.core.remembered import remembered
from timbre_torch.dsp.arithmetic import nonzero, weighted_mean
from timbre_torch.dsp.decisions import (
    between,
    first_reaching,
    first_true,
    indices,
    last_above,
    last_true,
    neighbours,
    vertex,
    with_gradient,
)
from timbre_torch.dsp.sizes import fft_size
from timbre_torch.toolbox.descriptors import contour
from timbre_torch.toolbox.descriptors.temporal import EnvelopeShape

_SHORTEST_SUSTAIN = 0.02
_PEAK_WIDTH, _PEAK_MARGIN = 2, 4  # bins


class MatlabEnvelopeShape(EnvelopeShape):
    """Each position is a whole sample, with the gradient of the interpolated crossing."""

    @remembered
    def last(self) -> Tensor:
        return lengths_of(self.curve, self.lengths)[:, None] - 1

    @remembered
    def rise(self) -> contour.Attack:
        whole = self._first_sample(self.curve, contour.thresholds(self.curve, top=1))
        times = with_gradient(whole, first_reaching(self.curve, contour.thresholds(self.curve)))
        efforts = times.detach().diff()
        # Efforts 3 to 6 set the limit of a weak one, where the paper takes the mean of all.
        strong = efforts > contour.WEAK_EFFORT * efforts[:, 2:6].mean(-1, keepdim=True)
        first = last_true(F.pad(strong[:, :3], (1, 0)))
        last = 4 + first_true(F.pad(strong[:, 4:], (0, 1), value=True))
        start = self._highest_near(-self.curve, times.gather(-1, first), efforts.gather(-1, first))
        end = self._highest_near(self.curve, times.gather(-1, last), efforts.gather(-1, last - 1))

        lowest, highest = (self.curve.gather(-1, place.long()) for place in (start, end))
        levels = lowest.detach() + contour.STEP * indices(F.pad(times, (0, 1)))
        steps = self._first_sample(self.curve * (indices(self.curve) >= start), levels)
        slope = contour.mean_slope(steps, levels, levels[:, 1:] <= highest, deviation=8**-0.5)
        return contour.Attack(start, end, slope, times[:, -1:])

    @remembered
    def decay_start(self) -> Tensor:
        middle = (self.rise.end + self.rise.top) / 2
        return with_gradient(middle.ceil(), middle)

    @remembered
    def release_start(self) -> Tensor:
        level = contour.SUSTAIN_LEVEL
        return with_gradient(last_true(self.curve > level), last_above(self.curve, level))

    @remembered
    def modulation(self) -> tuple[Tensor, Tensor]:
        rate = self.frame_rate
        start, end = self.decay_start + 1, torch.minimum(self.release_start + 1, self.last)
        sustain = between(self.curve, start, end)
        _, model = contour.fit_exponential(self.curve, sustain)

        # The bins of an FFT whose size follows the length of each item's sustain.
        size = (end - start + 1).detach().clamp_min(1).log2().ceil().exp2().clamp_min(rate)
        most = contour.FASTEST_MODULATION * max(fft_size(self.curve.shape[-1]) / rate, 1)
        grid = torch.arange(int(most) + 1, dtype=size.dtype, device=size.device) * rate / size
        kept = (grid > contour.SLOWEST_MODULATION) & (grid < contour.FASTEST_MODULATION)
        window = contour.window_between(self.curve, start, end, mean=0.54)
        spectrum = contour.sine_amplitudes(self.curve - model, window, grid / rate)

        heights = spectrum.detach() * kept
        inner = _largest_near(F.pad(~kept, (0, 1), value=True).to(grid.dtype), _PEAK_MARGIN) == 0
        peaks = inner[:, :-1] & (heights == _largest_near(heights, _PEAK_WIDTH))
        candidates = torch.where(peaks.any(-1, keepdim=True), heights * peaks, heights)
        index = candidates.argmax(-1, keepdim=True)
        offset, _ = vertex(*neighbours(spectrum, index))
        frequency = with_gradient(grid.gather(-1, index), offset * rate / size)
        depth = spectrum.gather(-1, index) / nonzero(weighted_mean(self.curve, sustain))
        found = self.release_start - self.decay_start > _SHORTEST_SUSTAIN * rate
        return found * frequency, found * depth

    def attack(self) -> Tensor:
        return (self.rise.start + 1) / self.frame_rate

    def decay(self) -> Tensor:
        return (self.decay_start + 1) / self.frame_rate

    def release(self) -> Tensor:
        return (self.release_start + 1) / self.frame_rate

    def attack_slope(self) -> Tensor:
        return self.rise.slope * self.frame_rate

    def decrease_slope(self) -> Tensor:
        return self._slope_between(self.decay_start, self.release_start)

    def temporal_centroid(self) -> Tensor:
        return super().temporal_centroid() + 1 / self.frame_rate

    def effective_duration(self) -> Tensor:
        first = self._first_sample(self.curve, torch.full_like(self.peak, contour.SUSTAIN_LEVEL))
        return (self.release_start - first + 1) / self.frame_rate

    @staticmethod
    def _first_sample(curve: Tensor, levels: Tensor) -> Tensor:
        whole = first_true(curve[:, None] >= levels[..., None])[..., 0]
        return with_gradient(whole, first_reaching(curve, levels))

    def _highest_near(self, curve: Tensor, place: Tensor, effort: Tensor) -> Tensor:
        """The highest sample within a quarter of an effort, if all of those are in the sound."""
        reach = (effort / 4 + 0.5).floor()
        reach = reach * ((place >= reach) & (place + reach <= self.last))
        near = (indices(curve) - place).abs() <= reach
        return with_gradient(curve.masked_fill(~near, -torch.inf).argmax(-1, keepdim=True), place)


def _largest_near(values: Tensor, reach: int) -> Tensor:
    return F.max_pool1d(values[:, None], 2 * reach + 1, 1, reach)[:, 0]
