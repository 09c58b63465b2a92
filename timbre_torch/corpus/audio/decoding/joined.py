"""Files that were joined, read as one recording."""

from collections.abc import Callable, Iterator

import numpy as np
import soxr

from timbre_torch.corpus.audio.decoding.containers.parts import Part
from timbre_torch.corpus.audio.decoding.stream import (
    MOST_UPSAMPLING,
    DecodingError,
    Samples,
    Stream,
)


class JoinedStream(Stream):
    """All parts have the rate and the channels of the first, and `duration` is only the first's."""

    def __init__(self, parts: Iterator[Part], open_part: Callable[[Part], Stream]) -> None:
        self._parts, self._open_part = parts, open_part
        self._number, self._refusals = 0, list[DecodingError]()
        if (first := self._open_next()) is None:
            raise self._refusals[0]
        super().__init__(first.rate, first.channels, first.duration)
        self._part: Stream | None = first
        self._blocks = self._all_blocks()
        self._report_refusals()

    def skip_towards(self, frame: int) -> None:
        if (part := self._part) is not None and self._is_alike(part):
            before = part.position
            part.skip_towards(before + frame - self.position)
            self.position += part.position - before

    def _decode(self) -> Samples | None:
        return next(self._blocks, None)

    def close(self) -> None:
        if (part := self._part) is not None:
            self._part = None
            part.close()
            for cause in part.warnings:
                self.warn(cause if self._number == 1 else f"in a file that was joined on: {cause}")

    def _is_alike(self, part: Stream) -> bool:
        return (part.rate, part.channels) == (self.rate, self.channels)

    def _open_next(self) -> Stream | None:
        for part in self._parts:
            self._number += 1
            try:
                return self._open_part(part)
            except DecodingError as error:
                self._refusals.append(error)
        return None

    def _report_refusals(self) -> None:
        for error in self._refusals:
            if str(error) != "it holds no samples":
                self.warn(f"it joins several files, and one was left out: {error}")
        self._refusals.clear()

    def _all_blocks(self) -> Iterator[Samples]:
        while (part := self._part) is not None:
            if self._is_alike(part):
                while (block := part.read()) is not None:
                    yield block
            else:
                yield from filter(len, self._converted(part))
            self.close()
            self._part = self._open_next()
            self._report_refusals()

    def _converted(self, part: Stream) -> Iterator[Samples]:
        if self.rate > MOST_UPSAMPLING * part.rate:
            raise DecodingError(f"it joins a file at {self.rate} Hz and one at {part.rate} Hz")
        self.warn("it joins files of other rates or channels, and all were brought to the first's")
        resampler = soxr.ResampleStream(part.rate, self.rate, self.channels)
        step = max(1, self.block_frames * part.rate // self.rate)
        while (block := part.read()) is not None:
            for first in range(0, len(block), step):
                fitted = _with_channels(block[first : first + step], self.channels)
                yield fitted if part.rate == self.rate else resampler.resample_chunk(fitted)
        yield resampler.resample_chunk(np.empty((0, self.channels), np.float32), last=True)


def _with_channels(block: Samples, channels: int) -> Samples:
    """Where their number differs, each holds the mix."""
    if block.shape[1] == channels:
        return np.ascontiguousarray(block)
    with np.errstate(invalid="ignore"):  # samples that are not finite are reported later
        mix = block.mean(1, np.float64, keepdims=True)
    return np.asarray(mix.repeat(channels, 1), np.float32)
