"""Per-channel energy normalisation."""

import math

import numpy as np
import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_count, check_range
from timbre_torch.core.frames import Context, FrameGrid
from timbre_torch.core.layer import FramedLayer
from timbre_torch.core.lengths import zero_padding
from timbre_torch.core.quantity import Quantity
from timbre_torch.core.streaming import Stream

_LEEWAY = 10  # how far training may move the time constant and the bias
FLOOR_LEEWAY = 1000


class PCEN(FramedLayer):
    """Per-channel energy normalisation (Wang et al., 2017), for any spectrogram.

    It takes the place of a logarithm, and divides each channel by its recent level. The result
    hardly depends on the gain or on the colour of the microphone, and steady background noise fades
    from it. With M the smoothed input E,

    ``PCEN = (E / (floor + M) ** gain + bias) ** exponent - bias ** exponent``.

    M is E after a first-order low-pass filter. The filter's coefficient and the defaults are
    librosa's. M starts at the first frame's value, whereas librosa's starts at 1.

    Args:
        frame_rate: The spectrogram's frame rate, in frames a second.
        n_channels: If given, each channel learns its own settings. By default all channels share
            them, and the input may have any number of channels.
        time_constant: The time constant of M, in seconds.
        gain: How fully the level is divided out: 1 removes it.
        bias: Normalised values well below this are not compressed.
        exponent: The power law that compresses values above the bias.
        floor: Input below this level is not amplified. It is in the unit of the input.
        trainable: Learn the five settings above. The gain stays between 0.05 and 1.5, and the
            exponent between 0.02 and 1.5. The time constant and the bias stay within a factor of
            10 of their starting values, and the floor within a factor of 1000.

    Shape:
        Powers or magnitudes (..., channel, frame) to the same shape. `lengths` are in frames.
        Negative values count as zero.

    Example:
        >>> power = torch.rand(64, 100)
        >>> layer = PCEN(100, gain=1, floor=1e-12)
        >>> torch.allclose(layer(power), layer(1000 * power), atol=1e-5)
        True
    """

    def __init__(
        self,
        frame_rate: float,
        *,
        n_channels: int | None = None,
        time_constant: float = 0.4,
        gain: float = 0.98,
        bias: float = 2.0,
        exponent: float = 0.5,
        floor: float = 1e-6,
        trainable: bool = False,
    ) -> None:
        super().__init__(FrameGrid(check_range("frame_rate", frame_rate, 0.1)))
        count = 1 if n_channels is None else check_count("n_channels", n_channels, 1, 100_000)
        self.n_channels = None if n_channels is None else count

        def each(name: str, value: float, low: float, high: float) -> np.ndarray:
            return np.full(count, check_range(name, value, low, high))

        seconds, biases = (
            each("time_constant", time_constant, 1e-3, 100),
            each("bias", bias, 1e-6, 1e3),
        )
        self.time_constant = Quantity.around(seconds, _LEEWAY, trainable=trainable, unit="s")
        self.gain = Quantity(each("gain", gain, 0.1, 1), 0.05, 1.5, trainable=trainable)
        self.bias = Quantity.around(biases, _LEEWAY, trainable=trainable)
        self.exponent = Quantity(
            each("exponent", exponent, 0.05, 1), 0.02, 1.5, trainable=trainable
        )
        self.floor = Quantity.around(
            each("floor", floor, 1e-20, 1e6), FLOOR_LEEWAY, trainable=trainable
        )
        self._slowest = 2 * math.asinh(0.5 / (_LEEWAY * seconds[0] * self.frame_rate))

    @property
    def context(self) -> Context:
        """A frame depends on all earlier frames, and on no later one."""
        return Context(math.inf, 0.0)

    def stream(self, *, interval: float | None = None) -> Stream:
        """Process a spectrogram in chunks. The stream keeps M from one chunk to the next."""
        return Stream(self._checked, self.grid, Context(0, 0), interval or 0, then=self._continue)

    def forward(self, spectrogram: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(spectrogram, lengths, axes=("channel", "frame"))
        return batch.unflatten(zero_padding(self._continue(batch.data, None)[0], batch.lengths))

    def _checked(self, spectrogram: Tensor) -> Tensor:
        batch = as_batch(spectrogram, None, axes=("channel", "frame"))
        return batch.unflatten(batch.data)

    def _continue(self, energy: Tensor, level: Tensor | None) -> tuple[Tensor, Tensor]:
        """The result for (..., channel, frame), and M after it. `level` is M before it."""
        shape = energy.shape
        if self.n_channels not in (None, shape[-2]):
            raise ValueError(f"n_channels is {self.n_channels} but the input has {shape[-2]}")
        energy = energy.reshape(-1, *shape[-2:]).clamp_min(0)
        # librosa's coefficient is 1 - exp(-decay).
        decay = 2 * torch.asinh(0.5 / self.frame_rate / self.time_constant(energy))
        recent = ops.smooth(
            energy, decay, self._slowest, energy[..., 0] if level is None else level
        )
        gain, bias, exponent, floor = (
            quantity(energy)[:, None]
            for quantity in (self.gain, self.bias, self.exponent, self.floor)
        )
        ratio = energy * torch.exp(-gain * torch.log(floor + recent))
        result = ops.offset_power(ratio, bias, exponent)
        return result.reshape(shape), recent[..., -1]

    def extra_repr(self) -> str:
        return f"frame_rate={self.frame_rate:g}, n_channels={self.n_channels}"
