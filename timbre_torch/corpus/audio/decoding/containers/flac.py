"""FLAC, whose header tells the number of its samples but not of its bytes."""

import re
from itertools import pairwise

from timbre_torch.corpus.audio.decoding.source import Source

_PROBES, _PROBE_BYTES = 16, 1 << 16
_FRAME_NUMBER = rb"([\0-\x7f]|[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4]...)"


def surely_reaches(source: Source) -> int:
    """An offset before which no other file can have been joined on.

    Searching all of a long file would cost more than reading a few seconds of it. But within one
    file the numbers of the frames rise, and stay below its length, so a few places are enough.
    """
    first, is_last = 4, False
    while not is_last and first < source.size:
        is_last = source.number(first, 1) >= 0x80
        first += 4 + source.number(first + 1, 3, "big")
    header = source.read(first, 4)
    if len(header) < 4 or not header.startswith(b"\xff\xf8"):  # frames of unequal sizes
        return min(first, source.size)
    # The way in which two channels are coded may change from frame to frame.
    codings = [header[3]] if 0x20 <= header[3] < 0x80 else [0x00, 0x10, 0x80, 0x90, 0xA0]
    fourth = re.escape(bytes(coding & 0xF0 | header[3] & 0x0F for coding in codings))
    pattern = re.compile(re.escape(header[:3]) + b"[%s]" % fourth + _FRAME_NUMBER, re.DOTALL)
    last = source.size - _PROBE_BYTES
    step = max(_PROBE_BYTES, (last - first) // _PROBES)
    frames = {
        offset + match.start(): ord(match[1].decode(errors="replace")[0])
        for offset in (*range(first, last, step), max(first, last))
        for match in pattern.finditer(source.read(offset, _PROBE_BYTES))
    }
    numbers = [frames[offset] for offset in sorted(frames)]
    count = source.number(21, 5, "big") % (1 << 36) / max(1, source.number(10, 2, "big"))
    rises = all(one < other for one, other in pairwise([*numbers, count]))
    return max(frames, default=first) if rises else first
