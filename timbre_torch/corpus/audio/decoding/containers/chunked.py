"""WAV, AIFF, CAF, W64 and AU: where their samples begin and end."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

from timbre_torch.corpus.audio.decoding.containers.tags import ANY_TAG, after_zeros, tag_size
from timbre_torch.corpus.audio.decoding.headers import HEAD_BYTES, container_of
from timbre_torch.corpus.audio.decoding.source import Source

# Programs that write to a pipe cannot know the size, and put about 2 or 4 GiB, or all ones.
_PLACEHOLDER_SIZES = (
    range(0x7EFF0000, 0x80000100),
    range(0xFFFFF000, 1 << 32),
    range(1 << 62, 1 << 64),
)
_LARGEST_RIFF = (1 << 32) + 8
HARMLESS_SURPLUS = 4096  # bytes, such as fill the last sector of a memory card
_MOST_METADATA = 1 << 22  # bytes, with a picture of the cover
_NAME = rb"[\w(\xa9][\w) ]{3}"
_USUAL_NAMES = rb"iXML|LIST....(?:INFO|adtl)|bext|_PMX|axml|(?:id3|ID3) ....ID3"


class Chunk(NamedTuple):
    offset: int
    size: int


class _Layout(NamedTuple):
    first: int
    order: Literal["little", "big"]
    alignment: int = 2
    name_bytes: int = 4
    size_bytes: int = 4
    counted_header: int = 0
    """The bytes before a chunk's content that its size includes."""
    preamble: int = 0
    """The bytes of the data chunk before its samples."""

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes


_AU = b".snd"
_LAYOUTS = {
    **dict.fromkeys([b"RIFF", b"RF64", b"BW64"], _Layout(12, "little")),
    b"RIFX": _Layout(12, "big"),
    b"FORM": _Layout(12, "big", preamble=8),
    b"caff": _Layout(8, "big", 1, size_bytes=8, preamble=4),
    b"riff": _Layout(40, "little", 8, name_bytes=16, size_bytes=8, counted_header=24),
    _AU: _Layout(0, "big", 1),
}


class ChunkedFile:
    def __init__(self, source: Source, chunks: dict[bytes, Chunk], data: Chunk) -> None:
        self.source, self.data, self.magic = source, data, source.read(0, 4)
        self.chunks = chunks
        """Those before the samples."""
        self._layout = _LAYOUTS[self.magic]

    @classmethod
    def parse(cls, source: Source) -> "ChunkedFile | None":
        """None for another kind of file, or one without a data chunk."""
        if (magic := source.read(0, 4)) == _AU:
            return cls(source, {}, Chunk(source.number(4, 4, "big"), source.number(8, 4, "big")))
        chunks: dict[bytes, Chunk] = {}
        for name, chunk in _walk(source, _LAYOUTS[magic]) if magic in _LAYOUTS else ():
            if name in (b"data", b"SSND"):
                if b"ds64" in chunks:
                    chunk = chunk._replace(size=source.number(chunks[b"ds64"].offset + 8, 8))
                return cls(source, chunks, chunk)
            chunks[name] = chunk
        return None

    @property
    def states_size(self) -> bool:
        """A recorder that is cut off leaves 0, and a program that streams leaves a placeholder."""
        if self.data.size <= self._layout.preamble:
            return False
        if any(self.data.size in sizes for sizes in _PLACEHOLDER_SIZES):
            return False
        return not (self.magic == b"RIFF" and self.source.size > _LARGEST_RIFF and self._goes_on())

    @property
    def is_cut_short(self) -> bool:
        return self.states_size and sum(self.data) > self.source.size

    @property
    def may_hold_more(self) -> bool:
        """As when a recorder was cut off some time after it last brought its header up to date."""
        return self.states_size and self._goes_on()

    @cached_property
    def after_metadata(self) -> int:
        """The end of the chunks and tags that follow the stated samples."""
        offset = sum(self.data)
        while end := self._item_end(offset) or self._item_end(self._aligned(offset)):
            if end > self.source.size:
                break
            offset = end
        return offset

    def measured(self) -> "ChunkedFile":
        """With the samples reaching as far as the metadata that ends the file, or to its end."""
        end = self._start_of_last_metadata()
        if end < self.source.size and end > self.data.offset and self._ends_in_padding(end):
            end -= 1
        data = Chunk(self.data.offset, max(0, end - self.data.offset))
        return ChunkedFile(self.source, self.chunks, data)

    def with_true_header(self) -> Source | None:
        """The file with the size of `data` in its header, or None if it does not fit there."""
        layout, (offset, size) = self._layout, self.data
        if b"ds64" in self.chunks:
            place, width = self.chunks[b"ds64"].offset + 8, 8
        else:
            place, width = 8 if self.magic == _AU else offset - layout.size_bytes, layout.size_bytes
        if offset + size >= min(256**width, _LARGEST_RIFF if width == 4 else 1 << 62):
            return None
        source = self.source.part((0, offset + size))
        return source.patched(place, (size + layout.counted_header).to_bytes(width, layout.order))

    def _goes_on(self) -> bool:
        end = sum(self.data)
        return (
            self.source.size - end > HARMLESS_SURPLUS
            and self.after_metadata == end
            and not re.match(rb"\0?(ID3|TAG|APETAGEX)", self.source.read(end, 9))
            and any(self.source.read(end, HARMLESS_SURPLUS))
        )

    def _aligned(self, offset: int) -> int:
        return offset + -offset % self._layout.alignment

    def _item_end(self, offset: int) -> int | None:
        """Of the chunk or tag that starts there."""
        head = self.source.read(offset, HEAD_BYTES)
        if container_of(head):
            return None
        if size := tag_size(self.source, offset):
            return offset + size
        if len(head) < self._layout.header_bytes or not re.match(_NAME, head):
            return None
        return sum(_chunk_at(self.source, self._layout, offset))

    def _start_of_last_metadata(self) -> int:
        """Samples may look like the start of a chunk, but not like a chain that ends the file."""
        source, layout = self.source, self._layout
        # The highest byte of a size is 0.
        skipped = layout.header_bytes - 5 if layout.order == "little" else layout.name_bytes - 4
        pattern = rb"(?=%s.{%d}\0|%s)" % (_NAME, skipped, ANY_TAG)
        dead_ends: set[int] = set()
        start = max(self.data.offset + layout.preamble, source.size - _MOST_METADATA)
        for first in source.find(pattern, start):
            is_usual = re.match(_USUAL_NAMES, source.read(first, 12), re.DOTALL) is not None
            offset: int | None = first
            while offset is not None and offset not in dead_ends:
                dead_ends.add(offset)
                offset = self._item_end(offset) or self._item_end(self._aligned(offset))
                if offset is None or (offset == first + layout.header_bytes and not is_usual):
                    break
                if source.size in (offset, self._aligned(offset)):
                    return first
                # The last chunk may have been cut short, or the file filled up with zeros.
                is_last = is_usual and after_zeros(source, offset) >= source.size
                if is_last and offset - first < _MOST_METADATA:
                    return first
        return source.size

    def _ends_in_padding(self, end: int) -> bool:
        """Only in a WAV file of one byte a frame would that zero be a sample, and at full scale."""
        form = self.chunks.get(b"fmt ")
        is_narrow = form is not None and self.source.number(form.offset + 12, 2) == 1
        return is_narrow and end % 2 == 0 and self.source.read(end - 1, 1) == b"\0"


def _chunk_at(source: Source, layout: _Layout, offset: int) -> Chunk:
    size = source.number(offset + layout.name_bytes, layout.size_bytes, layout.order)
    return Chunk(offset + layout.header_bytes, max(0, size - layout.counted_header))


def _walk(source: Source, layout: _Layout) -> Iterator[tuple[bytes, Chunk]]:
    offset = layout.first
    while offset + layout.header_bytes <= source.size and any(name := source.read(offset, 4)):
        yield name, (chunk := _chunk_at(source, layout, offset))
        offset = sum(chunk) + -chunk.size % layout.alignment


def caf_packet_table(source: Source) -> tuple[int, int] | None:
    """The frames of a CAF file that are the encoder's delay, and the frames of sound after them."""
    for name, (offset, _) in _walk(source, _LAYOUTS[b"caff"]):
        if name == b"pakt":
            return source.number(offset + 16, 4, "big"), source.number(offset + 8, 8, "big")
    return None


def names_channels(source: Source) -> bool:
    """Whether an AIFF or CAF file has a layout of loudspeakers."""
    if (magic := source.read(0, 4)) not in (b"FORM", b"caff"):
        return False
    return any(name.lower() == b"chan" for name, _ in _walk(source, _LAYOUTS[magic]))
