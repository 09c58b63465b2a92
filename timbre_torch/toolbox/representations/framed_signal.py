"""The waveform in frames."""

import numpy as np
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_audio_rate, check_range
from timbre_torch.core.frames import Context
from timbre_torch.core.layer import FramedLayer
from timbre_torch.toolbox.conventions import look_up
from timbre_torch.toolbox.representations.framing import HOP, WINDOW, Framing, constant, time_last


class FramedSignal(FramedLayer):
    """Overlapping pieces of the waveform (section III-A1).

    Args:
        sample_rate: Of the waveform, in hertz.
        window: The duration of a frame, in seconds.
        hop: The time between frames, in seconds. Both are rounded to whole samples.
        conventions: ``"paper"`` centres plain frames on their times. With ``"matlab"`` they start
            there, under a Hamming window, and only those that fit are kept.

    Shape:
        Waveform (..., time) to (..., sample, frame). The frames may share memory: clone them
        before writing to them.

    Example:
        >>> import torch
        >>> FramedSignal(44100)(torch.randn(44100)).shape
        torch.Size([1023, 345])
    """

    def __init__(
        self,
        sample_rate: float,
        *,
        window: float = WINDOW,
        hop: float = HOP / 2,
        conventions: str = "paper",
    ) -> None:
        settings, sample_rate = look_up(conventions), check_audio_rate(sample_rate)
        size = round(check_range("window", window, 0.001, 2) * sample_rate)
        hop = check_range("hop", hop, 0.0002, 2)
        super().__init__(Framing.spaced(sample_rate, hop, settings.needs(size)))
        self.window = constant(np.hamming(size) if settings.tapered_signal else np.ones(size))
        self._tapered = settings.tapered_signal
        self._lead = 0 if settings.whole_frames_only else size // 2

    @property
    def _delay(self) -> int:
        """The samples from a frame's time to its middle."""
        return len(self.window.initial) // 2 - self._lead

    @property
    def context(self) -> Context:
        after = len(self.window.initial) - self._lead
        return Context(self._lead / self.sample_rate, after / self.sample_rate)

    def forward(self, waveform: Tensor, lengths: Lengths = None) -> Tensor:
        batch = as_batch(waveform, lengths)
        window, count = self.window(batch.data), self.grid.count(batch.data.shape[-1])
        frames = ops.cut(batch.data, len(window), self.grid.period, self._lead, count)
        frames = frames * window if self._tapered else frames
        return batch.unflatten(time_last(frames, self.grid, batch.lengths))
