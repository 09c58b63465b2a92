"""Ogg (RFC 3533): where a recording ends, and where its clock runs on without sound."""

import struct
import zlib
from collections.abc import Callable, Iterator
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from timbre_torch.corpus.audio.decoding.gaps import SHORTEST_GAP
from timbre_torch.corpus.audio.decoding.source import Source

_HEADER = struct.Struct("<5xBqIIIB")
_CONTINUES, _BEGINS, _ENDS = 1, 2, 4
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
# The samples at 48 kHz of a frame of Opus, by its configuration (RFC 6716, table 2).
_OPUS_FRAMES = [480, 960, 1920, 2880] * 3 + [480, 960] * 2 + [120, 240, 480, 960] * 4
_VORBIS_MODE_BITS = 41

# Vorbis and Opus go round the listener from the left. These are the places of WAV's channels.
SURROUND_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}


class _Page(NamedTuple):
    offset: int
    end: int
    flags: int
    granule: int
    """The samples up to the end of the last packet that ends here."""
    serial: int
    sequence: int
    lacing: bytes
    body: bytes


class _Stretch(NamedTuple):
    """The packets of sound that end on one page."""

    granule: int
    first: int
    packets: int
    samples: int
    last_samples: int
    follows_a_loss: bool
    is_full: bool


class OggShape(NamedTuple):
    end: int
    following: int | None
    """Where another recording begins, as in a capture of a radio stream."""
    is_complete: bool
    is_plain: bool
    """It has one stream, whose clock counts exactly the samples of its packets."""
    has_surround_order: bool
    gaps: list[dict[int, float]]
    """For each stream, the seconds that are missing before some of its packets of sound."""


def survey_ogg(source: Source) -> OggShape:
    streams: dict[int, _Logical] = {}
    end, following, has_begun, has_ended = 0, None, False, False
    for page in _pages(source):
        if page.flags & _BEGINS and has_begun:
            following = page.offset
            break
        has_begun, has_ended = not page.flags & _BEGINS, bool(page.flags & _ENDS)
        streams.setdefault(page.serial, _Logical()).add(page)
        end = page.end
    found = list(streams.values())
    return OggShape(
        end if has_ended else following or source.size,
        following,
        has_ended,
        len(found) == 1 and found[0].keeps_time(),
        any(stream.has_surround_order() for stream in found),
        [dict(stream.gaps()) for stream in found],
    )


def _pages(source: Source) -> Iterator[_Page]:
    """Those that are whole, as for a decoder."""
    end = 0
    for offset in source.find(b"OggS\0", 0):
        if offset < end or len(head := source.read(offset, _HEADER.size + 255)) < _HEADER.size:
            continue
        flags, granule, serial, sequence, checksum, segments = _HEADER.unpack_from(head)
        lacing = head[_HEADER.size :][:segments]
        data = source.read(offset, _HEADER.size + segments + sum(lacing))
        if _checksum(data[:22] + bytes(4) + data[26:]) == checksum:
            end, body = offset + len(data), data[_HEADER.size + segments :]
            yield _Page(offset, end, flags, granule, serial, sequence, lacing, body)


def _checksum(data: bytes) -> int:
    """Ogg's is zlib's with the bits in the other order, and nothing inverted."""
    mirrored = zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return int.from_bytes(mirrored.to_bytes(4, "little").translate(_MIRRORED), "big")


class _Logical:
    """One stream of a recording, page by page."""

    def __init__(self) -> None:
        self._headers: list[bytes] = []
        self._stretches: list[_Stretch] = []
        self._open: list[bytes] = []
        self._timing: _Timing | None = None
        self._sequence, self._packets = -1, 0

    def add(self, page: _Page) -> None:
        is_lost, self._sequence = page.sequence != self._sequence + 1, page.sequence
        lengths = []
        for packet in self._finished_packets(page, is_lost):
            if self._timing is None and len(self._headers) < 3:
                self._headers.append(packet)
                self._timing = _timing(self._headers)
            elif self._timing and (length := self._timing.samples(packet)) is not None:
                lengths.append(length)
        if lengths and page.granule >= 0:
            packets = self._packets, len(lengths), sum(lengths), lengths[-1]
            self._stretches.append(
                _Stretch(page.granule, *packets, is_lost, len(page.lacing) == 255)
            )
        self._packets += len(lengths)

    def _finished_packets(self, page: _Page, is_lost: bool) -> Iterator[bytes]:
        is_broken = bool(page.flags & _CONTINUES) and (is_lost or not self._open)
        if is_lost or not page.flags & _CONTINUES:
            self._open = []
        start = stop = 0
        for size in page.lacing:
            stop += size
            if size < 255:
                if not is_broken and (packet := b"".join([*self._open, page.body[start:stop]])):
                    yield packet
                self._open, start, is_broken = [], stop, False
        if start < stop and not is_broken:
            self._open.append(page.body[start:stop])

    def has_surround_order(self) -> bool:
        head = self._headers[0] if self._headers else b""
        is_mapped = head.startswith(b"OpusHead") and head[18:19] == b"\x01"
        return is_mapped or head.startswith(b"\x01vorbis")

    def _jumps(self) -> list[int]:
        """By how much each page's clock advances more than its packets last."""
        granules = pairwise([0, *(stretch.granule for stretch in self._stretches)])
        pages = zip(granules, self._stretches, strict=True)
        return [after - before - stretch.samples for (before, after), stretch in pages]

    def keeps_time(self) -> bool:
        """The clock may start late, and the last page may cut off the encoder's padding."""
        jumps = self._jumps()[1:]
        return not (any(jumps[:-1]) or (jumps and jumps[-1] > 0) or any(self.gaps()))

    def gaps(self) -> Iterator[tuple[int, float]]:
        """A page tells how much is missing, but not between which of its packets.

        Most programs start a page after a gap. FFmpeg ends one as soon as it spans a certain time,
        so there a page that spans more has its gap before its last packet, and for any other the
        middle is the best guess. A jump on the first page is a late start, unless FFmpeg ended
        that page early.
        """
        if self._timing is None or self._timing.rate <= 0:
            return
        rate, jumps = self._timing.rate, self._jumps()
        least = SHORTEST_GAP * rate - min([0, *jumps[1:-1]])
        pages = list(zip(jumps, self._stretches, strict=True))
        usual = median([one.samples for jump, one in pages[:-1] if jump <= least] or [rate])
        comments = b"".join(self._headers[1:2])[:64]
        is_ffmpegs = b"Lavf" in comments or b"ffmpeg" in comments
        for jump, page in (one for one in pages if one[0] > least):
            packet = page.first
            ended_early = page.samples + page.last_samples <= usual and not page.is_full
            may_be_inside = page.first > 0 or (ended_early and len(pages) > 1)
            if is_ffmpegs and may_be_inside and not page.follows_a_loss:
                overran = jump + page.samples - page.last_samples >= usual
                packet += page.packets - 1 if overran else page.packets // 2
            if packet:
                yield packet, jump / rate


class _Timing(NamedTuple):
    rate: int
    samples: Callable[[bytes], int | None]
    """Of each packet in turn; None for one that is not sound."""


def _timing(headers: list[bytes]) -> _Timing | None:
    """None while headers are missing, and for anything but sound."""

    def number(start: int, stop: int) -> int:
        return int.from_bytes(headers[0][start:stop], "little")

    head = headers[0]
    if len(headers) == 3 and head.startswith(b"\x01vorbis"):
        return _vorbis_timing(number(12, 16), number(28, 29), headers[2])
    if len(headers) == 2 and head.startswith(b"OpusHead"):
        return _Timing(48000, _opus_samples)
    if len(headers) == 2 and head.startswith(b"Speex   "):
        size = number(56, 60) * max(1, number(64, 68))
        return _Timing(number(36, 40), lambda _: size)
    if len(headers) == 2 and head.startswith(b"\x7fFLAC") and head[17:19] == head[19:21]:
        size, rate = int.from_bytes(head[17:19]), int.from_bytes(head[27:30]) >> 4
        return _Timing(rate, lambda packet: size if packet[0] == 0xFF else None)
    return None


def _opus_samples(packet: bytes) -> int:
    frames = (1, 2, 2, int.from_bytes(packet[1:2]) & 0x3F)[packet[0] & 3]
    return frames * _OPUS_FRAMES[packet[0] >> 3]


def _vorbis_timing(rate: int, exponents: int, setup: bytes) -> _Timing | None:
    """A packet names its mode, and the mode says whether its block is short or long."""
    if not (is_long := _vorbis_modes(setup)):
        return None
    sizes = [1 << (exponents >> 4 if flag else exponents & 15) for flag in is_long]
    mask, previous = (1 << (len(sizes) - 1).bit_length()) - 1, 0

    def samples(packet: bytes) -> int | None:
        nonlocal previous
        if packet[0] & 1:
            return None
        before, previous = previous, sizes[(packet[0] >> 1 & mask) % len(sizes)]
        return before and (before + previous) // 4

    return _Timing(rate, samples)


def _vorbis_modes(setup: bytes) -> list[bool]:
    """They end the setup header, after their count, so the codebooks need not be read."""
    bits = int.from_bytes(setup[-400:], "little")
    place = bits.bit_length() - 1  # of the bit that closes the header
    flags: list[bool] = []
    modes: list[bool] = []
    while (place := place - _VORBIS_MODE_BITS) >= 6 and not bits >> place + 1 & 0xFFFFFFFF:
        flags.insert(0, bool(bits >> place & 1))
        if (bits >> place - 6 & 63) + 1 == len(flags):
            modes = flags.copy()
    return modes
