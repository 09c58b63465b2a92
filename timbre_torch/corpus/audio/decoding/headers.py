"""The facts about a container that the decoders keep to themselves."""

import os
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

HEAD_BYTES = 16

# MP3 is left to FFmpeg, because libsndfile stops at a length that it has guessed.
_SNDFILE = (
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF|riff\.\x91|caff\0|fLaC|OggS\0|\.snd\0|NIST_1A"
)
_OTHERS = rb"ID3[\x02-\x04]\0|\xff[\xe3\xf3\xfb]|....ftypM4[AB]|wvpk|#!AMR"
# Programs that write to a pipe cannot know the size, and put about 2 or 4 GiB.
_PLACEHOLDER_SIZES = (range(0x7EFF0000, 0x80000100), range(0xFFFFF000, 1 << 32))
_LARGEST_RIFF = (1 << 32) + 8
_HARMLESS_SURPLUS = 4096  # bytes, such as fill the last sector of a memory card


class Chunk(NamedTuple):
    offset: int
    size: int


class _Layout(NamedTuple):
    first: int
    header: str
    alignment: int
    size_includes_header: bool = False


_RIFF = _Layout(12, "<4sI", 2)
_LAYOUTS = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"BW64": _RIFF,
    b"RIFX": _Layout(12, ">4sI", 2),
    b"FORM": _Layout(12, ">4sI", 2),
    b"caff": _Layout(8, ">4sq", 1),
    b"riff": _Layout(40, "<4s12xQ", 8, size_includes_header=True),
}


def looks_like_audio(head: bytes) -> bool:
    return re.match(_SNDFILE + b"|" + _OTHERS, head, re.DOTALL) is not None


def suits_libsndfile(head: bytes) -> bool:
    return re.match(_SNDFILE, head, re.DOTALL) is not None


def read_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def size_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def find_chunks(file: BinaryIO) -> dict[bytes, Chunk]:
    """The chunks of a WAV, AIFF, CAF, W64 or AU file up to its samples, which are named data."""
    head = read_at(file, 0, 12)
    if head.startswith(b".snd") and len(head) == 12:
        return {b"data": Chunk(*struct.unpack(">4xII", head))}
    chunks: dict[bytes, Chunk] = {}
    for name, chunk in _walk(file, _LAYOUTS[head[:4]]) if head[:4] in _LAYOUTS else ():
        if name in (b"data", b"SSND"):
            if b"ds64" in chunks:
                size = int.from_bytes(read_at(file, chunks[b"ds64"].offset + 8, 8), "little")
                chunk = chunk._replace(size=size)
            return {**chunks, b"data": chunk}
        chunks[name] = chunk
    return chunks


def is_cut_short(file: BinaryIO, data: Chunk) -> bool:
    return _is_stated(data) and data.offset + data.size > size_of(file)


def has_outgrown_header(file: BinaryIO, data: Chunk) -> bool:
    """A WAV file whose samples go on past the 2 or 4 GiB that its header can count."""
    return bool(_surplus(file, data)) and (not _is_stated(data) or size_of(file) > _LARGEST_RIFF)


def may_hold_more(file: BinaryIO, data: Chunk) -> bool:
    """As when a recorder was cut off some time after it last brought its header up to date."""
    return any(_surplus(file, data))


def _is_stated(data: Chunk) -> bool:
    return not any(data.size in sizes for sizes in _PLACEHOLDER_SIZES)


def _surplus(file: BinaryIO, data: Chunk) -> bytes:
    """The first bytes after a WAV file's samples, if there are many and they are no metadata."""
    end = data.offset + data.size
    left = size_of(file) - end
    if left <= _HARMLESS_SURPLUS or read_at(file, 0, 4) != b"RIFF":
        return b""
    after = read_at(file, end, _HARMLESS_SURPLUS)
    chunk = re.match(rb"\0?[\w ]{4}(....)", after, re.DOTALL)
    is_chunk = chunk is not None and int.from_bytes(chunk[1], "little") <= left
    return b"" if is_chunk or re.match(rb"\0?(ID3|TAG|APETAGEX)", after) else after


def _walk(file: BinaryIO, layout: _Layout) -> Iterator[tuple[bytes, Chunk]]:
    offset, width, end = layout.first, struct.calcsize(layout.header), size_of(file)
    while offset + width <= end:
        name, size = struct.unpack(layout.header, read_at(file, offset, width))
        size -= width * layout.size_includes_header
        if size < 0 or name == bytes(4):
            return
        yield name, Chunk(offset + width, size)
        offset += width + size + -size % layout.alignment


class OggShape(NamedTuple):
    is_chained: bool
    """Several recordings follow each other, as in a capture of a radio stream."""
    is_complete: bool


def survey_ogg(file: BinaryIO) -> OggShape:
    begins, ends = 2, 4  # the flags of a page, RFC 3533
    offset, size, is_chained, has_ended = 0, size_of(file), False, False
    while (page := read_at(file, offset, 27 + 255)).startswith(b"OggS") and len(page) > 26:
        is_chained |= has_ended and bool(page[5] & begins)
        has_ended = bool(page[5] & ends)
        offset += 27 + page[26] + sum(page[27 : 27 + page[26]])
    return OggShape(is_chained, has_ended and offset <= size)


def mp3_states_its_length(file: BinaryIO) -> bool:
    """Without one of these tags in the first frame, decoders guess the length from a bit rate."""
    offset = 0
    while (tag := read_at(file, offset, 10)).startswith(b"ID3"):
        offset += 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    return re.search(b"Xing|Info|VBRI", read_at(file, offset, 64)) is not None
