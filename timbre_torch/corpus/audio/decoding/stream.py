"""What every decoder offers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]

_BLOCK_SAMPLES = 1 << 18
# Above any recorder's, and low enough that resampling takes no minutes.
_HIGHEST_RATE = 50_000_000
MOST_UPSAMPLING = 100
"""From 8 kHz to 768 kHz is less. A rate that needs more is hardly one of sound."""


class DecodingError(Exception):
    """The message is the cause, to follow the file's name."""


def check_has_track(track: int | None, count: int) -> None:
    if track is not None and track > count:
        raise DecodingError(f"it has no sound track {track}, only {count}")


class Stream(ABC):
    """An open recording, read from front to back."""

    def __init__(self, rate: int, channels: int, duration: float | None) -> None:
        if not 1 <= rate <= _HIGHEST_RATE or channels < 1:
            raise DecodingError(f"its header is damaged: {channels} channels at {rate} Hz")
        self.rate, self.channels = rate, channels
        self.duration = duration
        """In seconds, if the header states it rather than lets it be guessed."""
        self.block_frames = max(1, _BLOCK_SAMPLES // channels)
        self.position = 0
        """The frame that the next block starts with."""
        self.order: list[int] | None = None
        """Where the decoder has WAV's channels, if it has them elsewhere."""
        self.warnings: list[str] = []

    def read(self) -> Samples | None:
        """The next block (time, channel) with full scale at ±1, or None at the end."""
        block = self._decode()
        if block is None or not len(block):
            return None
        self.position += len(block)
        return block if self.order is None else block[:, self.order]

    def skip_towards(self, frame: int) -> None:  # noqa: B027
        """Jump ahead, at most to `frame`, where the format allows that to the sample."""

    def warn(self, cause: str) -> None:
        if cause not in self.warnings:
            self.warnings.append(cause)

    def warn_of_truncation(self) -> None:
        self.warn("it is truncated, and was read as far as it goes")

    @abstractmethod
    def _decode(self) -> Samples | None: ...

    @abstractmethod
    def close(self) -> None: ...
