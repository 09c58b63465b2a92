"""Finding the partials of any sound, harmonic or not.

They are the peaks in a bank of Gaussian filters. Those have no side lobes to pass for partials,
and a parabola through three levels gives a steady partial's frequency and amplitude exactly.

Two banks are needed. Long filters separate close partials, but split a vibrato into side bands.
Short ones follow the vibrato, but merge close partials. A vibrato makes three or more peaks, so the
long filters are used where they find one or two peaks together, and the short ones elsewhere.

Each peak fades in smoothly, so that the gradient moves its frequency and amplitude. The only hard
decision is the choice of the strongest peaks.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.dsp.arithmetic import nonzero, smooth_step
from timbre_torch.dsp.decisions import vertex

_LOWEST, _HIGHEST = 25.0, 10_000.0  # hertz
_FINE, _COARSE = 0.025, 0.06  # the filters' standard deviations, in critical bandwidths
_MOST_PARTIALS = 96

# Each test fades a peak in between two values. Peaks are at least two channels apart, so a slot of
# two channels holds one at most.
_FLOOR_DB, _ABOVE_FLOOR_DB = -90, (30, 40)  # beside the frame's power
_BEND = 0.15, 0.4  # beside that of a steady partial; onsets and clicks bend less
_ABOVE_NOISE_DB, _NOISE_SLOTS, _NOISE_REACH = (12, 20), 4, 1.0
_BESIDE_STRONGEST_DB, _RIPPLE_SLOTS = (-27, -20), 3  # an onset ripples the sides of a peak
_CROWDED, _CROWD_SLOTS, _CROWD_MARGIN = (0.05, 0.17), 3, 2
_VIBRATO_HERTZ = 80, 160  # below, a vibrato is too narrow to make side bands
_DB = 10 / math.log(10)


class FoundPartials(NamedTuple):
    frequencies: Tensor
    """(item, frame, partial), in hertz."""
    amplitudes: Tensor
    """The same shape, over the root of `power`. Unused places hold 0."""
    power: Tensor
    """(item, frame): the sum of the squared amplitudes of all that sounds, noise included."""


class PartialFinder(FramedLayer):
    """A waveform (item, time) to its strongest `FoundPartials`."""

    def __init__(self, grid: FrameGrid) -> None:
        super().__init__(grid)
        top = min(_HIGHEST, grid.sample_rate / 2)
        self._banks = tuple(
            ops.NarrowBank.between(_LOWEST, top, step, 2 * _NOISE_SLOTS)
            for step in (_FINE, _COARSE)
        )

    @property
    def context(self) -> Context:
        return Context(self._banks[0].reach, self._banks[0].reach)

    def forward(self, waveform: Tensor) -> FoundPartials:
        nearby = self._power_nearby(waveform)
        spectra = ops.narrow_powers(waveform, banks=self._banks, grid=self.grid)
        fine, coarse = (_peaks(*pair, nearby) for pair in zip(spectra, self._banks, strict=True))

        crowded = _crowding(fine.amplitudes) * _rise(fine.frequencies.detach(), _VIBRATO_HERTZ)
        slots = (self._banks[0].channel(coarse.frequencies.detach()) + 0.5) / 2
        theirs = crowded.gather(-1, slots.long().clamp(0, crowded.shape[-1] - 1))
        amplitudes = torch.cat([(1 - crowded) * fine.amplitudes, theirs * coarse.amplitudes], -1)
        chosen = amplitudes.detach().topk(_MOST_PARTIALS, sorted=False).indices
        frequencies = torch.cat([fine.frequencies, coarse.frequencies], -1).gather(-1, chosen)

        # The filters ring on where the sound itself has stopped, or has yet to start.
        present = smooth_step(10 * nearby / nonzero(fine.power + nearby))
        amplitudes = amplitudes.gather(-1, chosen) * present[..., None]
        return FoundPartials(frequencies, amplitudes, coarse.power)

    def _power_nearby(self, waveform: Tensor) -> Tensor:
        """(item, frame): twice the mean square under a Hann window of two hops."""
        grid, device = self.grid, waveform.device
        hop = grid.period // grid.phases
        starts = torch.arange(grid.count(waveform.shape[-1]), device=device) * grid.period
        offsets = torch.arange(2 * hop, device=device)
        squares = F.pad(waveform.square(), (hop, hop))[:, starts[:, None] // grid.phases + offsets]
        window = torch.sin(offsets.to(waveform.dtype) * (math.pi / 2 / hop)).square()
        return (squares * window).sum(-1) * (2 / hop)


def _peaks(spectra: Tensor, bank: ops.NarrowBank, nearby: Tensor) -> FoundPartials:
    """One for each slot."""
    # Power outside the bank, such as an offset, keeps rounding errors from passing for a spectrum.
    power = spectra.sum(-1) / math.sqrt(math.pi) + 1e-5 * nearby
    floor = 10 ** (_FLOOR_DB / 10)
    levels = _DB * ops.add_floor(spectra / nonzero(power)[..., None], floor).log()
    even, odd = levels[..., ::2], levels[..., 1::2]
    last_odd = torch.cat([even[..., :1], odd[..., :-1]], -1)
    next_even = torch.cat([even[..., 1:], odd[..., -1:]], -1)
    is_odd = odd > even
    before, at, after = (
        torch.where(is_odd, *pair) for pair in ((even, last_odd), (odd, even), (next_even, odd))
    )
    offset, height = vertex(before, at, after)
    bend = (2 * at - before - after) / (2 * _DB)
    weight = (
        ((at > before) & (at >= after))
        * _rise(bend, _BEND)
        * _rise(height - _FLOOR_DB, _ABOVE_FLOOR_DB)
        * _rise(height - _noise((even + odd) / 2, bank.step), _ABOVE_NOISE_DB)
        * _rise(height - _largest(at, _RIPPLE_SLOTS), _BESIDE_STRONGEST_DB)
    )
    # A gliding partial makes a lower and wider peak, of the same power.
    amplitudes = weight * torch.exp(height / (2 * _DB)) * bend.clamp(_BEND[0], 1) ** -0.25
    channels = 2 * torch.arange(at.shape[-1], device=at.device) + is_odd + offset
    return FoundPartials(bank.frequency(channels), amplitudes, power)


def _noise(levels: Tensor, step: float) -> Tensor:
    """The lowest mean level of a few slots, within `_NOISE_REACH` critical bands of each slot."""
    means = F.avg_pool1d(levels, 2 * _NOISE_SLOTS, _NOISE_SLOTS, _NOISE_SLOTS, False, False)
    lowest = -_largest(-means, round(_NOISE_REACH / (2 * _NOISE_SLOTS * step)))
    shares = torch.arange(_NOISE_SLOTS, dtype=levels.dtype, device=levels.device) / _NOISE_SLOTS
    return (lowest[..., :-1, None] + shares * lowest.diff()[..., None]).flatten(-2)


def _crowding(amplitudes: Tensor) -> Tensor:
    """0 round one or two peaks, and 1 round three or more, from their symmetric polynomials."""
    width = 2 * _CROWD_SLOTS + 1
    total, squares, cubes = (
        width * F.avg_pool1d(amplitudes**power, width, 1, _CROWD_SLOTS) for power in (1, 2, 3)
    )
    pairs = (total.square() - squares) / 2
    triples = (total**3 - 3 * total * squares + 2 * cubes) / 6
    # That is 1/4 for a partial with two side bands, and 1/3 for three equal peaks.
    crowd = total * triples / ops.add_floor(pairs.square() + (0.02 * squares).square(), 1e-14)
    return _largest(_rise(crowd, _CROWDED), _CROWD_MARGIN)


def _largest(values: Tensor, reach: int) -> Tensor:
    return F.max_pool1d(values, 2 * reach + 1, 1, reach)


def _rise(values: Tensor, span: tuple[float, float]) -> Tensor:
    return smooth_step((values - span[0]) / (span[1] - span[0]))
