"""Finding the recordings in a file that was made by joining files, headers and all."""

from collections.abc import Iterator
from typing import NamedTuple

from timbre_torch.corpus.audio.decoding.containers import flac, mpeg
from timbre_torch.corpus.audio.decoding.containers.chunked import HARMLESS_SURPLUS, ChunkedFile
from timbre_torch.corpus.audio.decoding.containers.ogg import OggShape, survey_ogg
from timbre_torch.corpus.audio.decoding.containers.tags import after_tags, after_zeros
from timbre_torch.corpus.audio.decoding.headers import (
    ANY_SIGNATURE,
    HEAD_BYTES,
    SIGNATURES,
    container_of,
)
from timbre_torch.corpus.audio.decoding.source import Source

# So far into samples of unstated size is another header sought. Servers send sentences, and
# searching the whole of a night's recording would slow down every read of it.
_LONGEST_STREAMED = 1 << 26
_SEGMENT = b"\x18\x53\x80\x67"


class Part(NamedTuple):
    source: Source
    ogg: OggShape | None = None


def split_parts(source: Source) -> Iterator[Part]:
    """Each as a file of its own, without the tags in front of it. Most files have one."""
    if (start := after_tags(source, 0)) >= source.size:
        yield Part(source)
    while start < source.size:
        source = source.part((start, source.size))
        head = source.read(0, HEAD_BYTES)
        if mpeg.is_mpeg(source, 0):
            part, end = mpeg.first_recording(source)
            yield Part(part)
        elif head.startswith(b"OggS"):
            shape = survey_ogg(source)
            end = min(_next_file(source, shape.end), shape.following or source.size)
            yield Part(source.part((0, shape.end)), shape)
        elif container := container_of(head):
            end = _end(source, container)
            yield Part(source.part((0, end)))
        else:
            yield Part(source)
            return
        start = after_tags(source, end)


def _end(source: Source, container: str) -> int:
    own = SIGNATURES[container]
    if container == "flac":
        return _search(source, ANY_SIGNATURE, flac.surely_reaches(source))
    if container in ("mp4", "matroska"):
        end = _after_boxes(source) if container == "mp4" else _after_segment(source)
        if end == source.size or (end and (end := _next_file(source, end)) < source.size):
            return end
    elif chunked := ChunkedFile.parse(source):
        if chunked.states_size and not chunked.is_cut_short:
            end = _next_file(source, chunked.after_metadata)
            if end < source.size or not chunked.may_hold_more:
                return end
        return _search(source, own, max(1, chunked.data.offset), _LONGEST_STREAMED)
    return _search(source, own, 1)


def _search(source: Source, signature: bytes, start: int, reach: int | None = None) -> int:
    return next(source.find(signature, start, reach and start + reach), source.size)


def _next_file(source: Source, end: int) -> int:
    """Where one begins after another's end, past any padding or a server's line ends."""
    start = after_tags(source, tags := after_zeros(source, end))
    if mpeg.starts_with_summary(source, start) or (start > tags and mpeg.is_mpeg(source, start)):
        return start
    return _search(source, ANY_SIGNATURE, max(1, start), HARMLESS_SURPLUS)


def _after_boxes(source: Source) -> int | None:
    """The end of an MP4 file's boxes, or None if one is cut short or does not state its size."""
    offset = 0
    while (name := source.read(offset + 4, 4)).isalnum() and len(name) == 4:
        if offset and container_of(source.read(offset, HEAD_BYTES)):
            break
        size = source.number(offset, 4, "big")
        size = source.number(offset + 8, 8, "big") if size == 1 else size
        if not 8 <= size <= source.size - offset:
            return None
        offset += size
    return offset


def _after_segment(source: Source) -> int | None:
    """The end of a Matroska file, or None if it is cut short or was written live."""

    def after_element(offset: int) -> int:
        width = 9 - source.number(offset + 4, 1).bit_length()
        size = source.number(offset + 4, width, "big") % (1 << 7 * width)
        is_unknown = size == (1 << 7 * width) - 1
        return source.size + 1 if is_unknown else offset + 4 + width + size

    segment = after_element(0)
    end = after_element(segment)
    return end if source.read(segment, 4) == _SEGMENT and end <= source.size else None
