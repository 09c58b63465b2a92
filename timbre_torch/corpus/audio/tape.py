"""A stream's chosen channels, from which stretches are cut in the order of their starts."""

from numbers import Integral
from typing import Literal, TypeAlias

import numpy as np

from timbre_torch.corpus.audio.decoding.stream import DecodingError, Samples, Stream

Channels: TypeAlias = Literal["mix", "each"] | int

# Unrelated channels sum to the sum of their energies. This share of that counts as cancelled.
_CANCELLED = 0.1


def check_channels(channels: object) -> Channels:
    if isinstance(channels, Integral) and not isinstance(channels, bool) and int(channels) >= 1:
        return int(channels)
    if channels in ("mix", "each"):
        return "mix" if channels == "mix" else "each"
    raise ValueError(
        f"channels must be 'mix', 'each' or the number of one, counted from 1, got {channels!r}"
    )


def check_track(track: object) -> int | None:
    if track is None:
        return None
    if isinstance(track, Integral) and not isinstance(track, bool) and int(track) >= 1:
        return int(track)
    raise ValueError(f"track must be the number of a sound track, counted from 1, got {track!r}")


class Tape:
    """Holds only the samples from the latest cut's start on, so memory follows the longest cut."""

    def __init__(self, stream: Stream, channels: Channels) -> None:
        if isinstance(channels, int) and channels > stream.channels:
            raise DecodingError(f"it has no channel {channels}, only {stream.channels}")
        self._stream, self._channels = stream, channels
        self.width = stream.channels if channels == "each" else 1
        self._held = np.empty((0, self.width), np.float32)
        self._energy_apart = self._energy_summed = 0.0
        self.length: int | None = None
        """The recording's frames, once its end has been met."""

    @property
    def mix_cancels(self) -> bool:
        return self._energy_summed < _CANCELLED * self._energy_apart

    def cut(self, first: int, stop: int) -> Samples:
        """Frames `first` to `stop` as (time, channel); fewer where the recording ends."""
        stream = self._stream
        blocks = [self._held[first - (stream.position - len(self._held)) :]]
        if self.length is None:
            stream.skip_towards(first)
        while self.length is None and stream.position < stop:
            unwanted = max(0, first - stream.position)
            if (block := stream.read()) is None:
                self.length = stream.position
            elif unwanted < len(block):
                blocks.append(self._choose(block[unwanted:]))
        self._held = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        return self._held[: stop - first]

    def _choose(self, block: Samples) -> Samples:
        if isinstance(self._channels, int):
            return block[:, [self._channels - 1]]
        if self._channels == "each" or block.shape[1] == 1:
            return block
        apart = block.T.astype(np.float64, order="C")
        with np.errstate(invalid="ignore"):  # samples that are not finite are reported later
            summed = apart.sum(0)
        self._energy_apart += float(np.square(apart).sum())
        self._energy_summed += float(np.square(summed).sum())
        return np.asarray(summed[:, None] / len(apart), np.float32)
