"""The tags of MP3, which programs put before and after files of any kind."""

import re

from timbre_torch.corpus.audio.decoding.source import Source

ID3V2 = rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}"
ANY_TAG = ID3V2 + rb"|APETAGEX|TAG"

_ID3V1_BYTES, _APE_HEADER_BYTES = 128, 32
_ZEROS_AT_ONCE = 4096


def tag_size(source: Source, offset: int) -> int:
    """Of the tag that starts there, or 0."""
    head = source.read(offset, _APE_HEADER_BYTES)
    if re.match(ID3V2, head, re.DOTALL):
        has_footer = bool(head[5] & 0x10)
        size = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
        return 10 + size + 10 * has_footer
    if head.startswith(b"APETAGEX") and len(head) == _APE_HEADER_BYTES:
        is_header = bool(head[23] & 0x20)
        return _APE_HEADER_BYTES + is_header * int.from_bytes(head[12:16], "little")
    return _ID3V1_BYTES if head.startswith(b"TAG") else 0


def after_tags(source: Source, offset: int) -> int:
    """The first byte from there on that is in no tag, nor among the zeros that pad one."""
    while size := tag_size(source, offset):
        offset = after_zeros(source, offset + size)
    return offset


def after_zeros(source: Source, offset: int) -> int:
    start = offset
    while block := source.read(offset, _ZEROS_AT_ONCE):
        offset += len(block) - len(rest := block.lstrip(b"\0"))
        if rest:
            break
    # The zeros with which an MP4 or MPEG file starts are no padding.
    own = re.match(rb"(.{1,2})ftyp|(\x01\xba)", source.read(offset, 6), re.DOTALL)
    return max(start, offset - 4 + len(own[1] or own[2])) if own else offset
