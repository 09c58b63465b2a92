"""MP3 and raw AAC: a run of frames, with tags wherever files were joined."""

import re
from collections.abc import Iterator
from heapq import merge

from timbre_torch.corpus.audio.decoding.containers.tags import ID3V2, after_tags, after_zeros
from timbre_torch.corpus.audio.decoding.headers import HEAD_BYTES, MPEG_FRAME, container_of
from timbre_torch.corpus.audio.decoding.source import Source

# An encoder may start with a frame that has no sound, but the length, delay and padding.
_SUMMARY = MPEG_FRAME + rb".{2,4}\0{7,32}(Xing\0\0\0|Info\0\0\0|VBRI\0\x01)"
_SUMMARY_BYTES, _LARGEST_FRAME = 64, 2048
_HAS_FRAMES, _HAS_BYTES = 1, 2


def is_mpeg(source: Source, offset: int) -> bool:
    return re.match(MPEG_FRAME, source.read(offset, 2)) is not None


def starts_with_summary(source: Source, offset: int) -> bool:
    return _summary(source, offset) is not None


def states_its_length(source: Source) -> bool:
    """Without a summary, decoders guess the length from a bit rate."""
    head = source.read(0, _SUMMARY_BYTES)
    return re.search(b"Xing|Info|VBRI", head) is not None


def first_recording(source: Source) -> tuple[Source, int]:
    """The recording that starts with the first frame, and where it ends.

    Tags between its frames are left out. They do not end it, since a stream has them midway.
    """
    if end := _stated_end(source):
        following = after_tags(source, after_zeros(source, end))
        # Some encoders leave one frame out of their count.
        goes_on = is_mpeg(source, following) and source.size - end > _LARGEST_FRAME
        if goes_on or following >= source.size or container_of(source.read(following, HEAD_BYTES)):
            return source.part((0, end)), following
    ranges, kept = [], 0
    for offset in _interruptions(source):
        if offset < kept:
            continue
        ranges.append((kept, offset))
        kept = after_tags(source, offset)
        if not is_mpeg(source, kept) or starts_with_summary(source, kept):
            return source.part(*ranges), offset
    return source.part(*ranges, (kept, source.size)), source.size


def _summary(source: Source, offset: int) -> re.Match[bytes] | None:
    return re.match(_SUMMARY, source.read(offset, _SUMMARY_BYTES), re.DOTALL)


def _stated_end(source: Source) -> int | None:
    if not (summary := _summary(source, 0)) or summary[1].startswith(b"VBRI"):
        return None
    flags = source.number(summary.end(), 1)
    size = source.number(summary.end() + 1 + 4 * (flags & _HAS_FRAMES), 4, "big")
    return size if flags & _HAS_BYTES and 0 < size <= source.size else None


def _interruptions(source: Source) -> Iterator[int]:
    """Tags and summaries. Three letters turn up in any long file, so what follows must fit too."""
    tags = (
        ID3V2 + rb"(?:[A-Z][A-Z0-9]{2}|\0{4})",
        rb"APETAGEX",
        rb"TAG.{125}(?:%s|ID3|APETAGEX)" % re.escape(source.read(0, 2)),
    )
    found = merge(*(source.find(pattern, 1) for pattern in (*tags, _SUMMARY)))
    following = 0
    for offset in found:
        if offset < following:
            continue
        following = after_tags(source, offset)
        head = source.read(following, HEAD_BYTES)
        if following == source.size or is_mpeg(source, following) or container_of(head):
            yield offset
