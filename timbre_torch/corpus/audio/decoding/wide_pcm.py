"""Integer WAV files that libsndfile and FFmpeg both refuse or misread.

Those are samples of more than 32 bits, and 24 bits kept in four bytes. The format wants the 24
in the upper three bytes, but ALSA's recorder and others use the lower three.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from timbre_torch.corpus.audio.decoding.containers.chunked import Chunk
from timbre_torch.corpus.audio.decoding.source import Source
from timbre_torch.corpus.audio.decoding.stream import Samples, Stream

PCM, _EXTENSIBLE = 1, 0xFFFE


class WaveFormat(NamedTuple):
    encoding: int
    channels: int
    rate: int
    width: int
    """Bytes a sample."""
    bits: int


def wave_format(source: Source, chunks: dict[bytes, Chunk]) -> WaveFormat | None:
    if b"fmt " not in chunks or source.read(0, 4) == b"RIFX":
        return None
    fields = struct.unpack("<HHI4xHH2xH4xH", source.read(chunks[b"fmt "].offset, 26).ljust(26))
    encoding, channels, rate, frame_bytes, bits, valid_bits, subformat = fields
    if encoding == _EXTENSIBLE:
        encoding, bits = subformat, valid_bits or bits
    return WaveFormat(encoding, channels, rate, frame_bytes // max(1, channels), bits)


def used_bytes(source: Source, form: WaveFormat, data: Chunk) -> slice | None:
    """Which bytes of a sample hold its value, or None if this is no file for `WidePCMStream`."""
    if form.encoding != PCM:
        return None
    if 4 < form.width <= 8 and form.bits > 32:
        return slice(form.width - 4, form.width)
    if (form.width, form.bits) != (4, 24):
        return None
    fits_lower = fits_upper = True
    for samples in _raw_samples(source, data):
        top, sign = samples[:, 3], (samples[:, 2] >> 7) * 255
        fits_lower &= bool(((top == 0) | (top == sign)).all())
        fits_upper &= not samples[:, 0].any()
        if not fits_lower:
            break
    # What fits neither has more than 24 bits, or is Cool Edit's float, which libsndfile knows.
    return slice(1, 4) if fits_upper else slice(0, 3) if fits_lower else None


def _raw_samples(source: Source, data: Chunk) -> Iterator[NDArray[np.uint8]]:
    end, step = min(source.size, data.offset + data.size), 1 << 20
    for offset in range(data.offset, end, step):
        raw = source.read(offset, min(step, end - offset) // 4 * 4)
        yield np.frombuffer(raw, np.uint8).reshape(-1, 4)


class WidePCMStream(Stream):
    def __init__(self, source: Source, form: WaveFormat, data: Chunk, used: slice) -> None:
        self._offset, self._width, self._used = data.offset, form.width, used
        self._frame_bytes = form.width * form.channels
        self._frames = min(data.size, source.size - data.offset) // self._frame_bytes
        super().__init__(form.rate, form.channels, self._frames / max(1, form.rate))
        self._source = source

    def skip_towards(self, frame: int) -> None:
        self.position = max(self.position, min(frame, self._frames))

    def _decode(self) -> Samples:
        size = min(self.block_frames, self._frames - self.position) * self._frame_bytes
        raw = self._source.read(self._offset + self.position * self._frame_bytes, size)
        value = np.frombuffer(raw, np.uint8).reshape(-1, self._width)[:, self._used]
        integers = np.pad(value, ((0, 0), (4 - value.shape[1], 0))).view("<i4")
        return np.asarray(integers / 2**31, np.float32).reshape(-1, self.channels)

    def close(self) -> None:
        """It holds nothing open."""
