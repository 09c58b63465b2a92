"""Cutting the notes out of a recording: one pass finds them, and a second reads them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from timbre_torch.corpus.audio.segments import Cutting, Remark, Segment, cut_segments
from timbre_torch.corpus.audio.tape import Channels
from timbre_torch.corpus.problems import AnyPath, Span
from timbre_torch.notes.finder import Criteria, NoteFinder

_SECONDS_AT_ONCE = 10.0


class Note(NamedTuple):
    span: int
    start: float
    end: float
    """Both in seconds from the recording's start, and on a sample."""
    channel: int
    """Among those chosen, from 1."""


def locate_notes(
    path: AnyPath,
    spans: Sequence[Span],
    channels: Channels,
    criteria: Criteria,
    track: int | None = None,
) -> tuple[list[Note], list[Remark]]:
    """The notes of each span in the order of their starts. A span without any has failed."""
    searches: dict[int, _Search] = {}
    remarks: list[Remark] = []
    failed: set[int] = set()
    cutting = Cutting(channels, _SECONDS_AT_ONCE, _SECONDS_AT_ONCE, track=track)
    for piece in cut_segments(path, spans, cutting):
        if isinstance(piece, Remark):
            remarks.append(piece)
        elif piece.span not in failed:
            try:
                if piece.span not in searches:
                    searches[piece.span] = _Search(piece, spans[piece.span], criteria)
                searches[piece.span].push(piece)
            except ValueError as error:
                remarks.append(Remark(piece.span, f"its notes cannot be found: {error}", True))
                failed.add(piece.span)
    failed |= {remark.span for remark in remarks if remark.is_failure}
    notes: list[Note] = []
    for span in sorted(searches.keys() - failed):
        found = searches[span].finish()
        notes += found
        if not found:
            remarks.append(Remark(span, "no note was found in it", True))
        elif silent := set(range(1, searches[span].channels + 1)) - {n.channel for n in found}:
            remarks += [Remark(span, f"channel {n} has no note", False) for n in sorted(silent)]
    return notes, remarks


def cut_notes(
    path: AnyPath, spans: Sequence[Span], cutting: Cutting, new_rate: float | None = None
) -> Iterator[Segment | Remark]:
    """As `cut_segments`, with a span's notes in place of its windows."""
    notes, remarks = locate_notes(path, spans, cutting.channels, Criteria(), cutting.track)
    yield from remarks
    if not notes:
        return
    counts: dict[int, int] = defaultdict(int)
    stretches = [Span(note.start, note.end) for note in notes]
    for result in cut_segments(path, stretches, cutting, new_rate):
        note = notes[result.span]
        if isinstance(result, Segment):
            samples = result.samples[:, note.channel - 1 : note.channel]
            yield Segment(note.span, counts[note.span], *result[2:4], samples, note.channel)
            counts[note.span] += 1
        elif result.is_failure:  # the first pass gave the warnings
            yield Remark(note.span, f"the note at {note.start:g} s: {result.cause}", True)


class _Search:
    """Through one span, in each channel apart."""

    def __init__(self, opening: Segment, span: Span, criteria: Criteria) -> None:
        self._index, self._first, self._rate = opening.span, opening.first, opening.rate
        self._stop = None if span.end is None else round(span.end * opening.rate, 0)
        self.channels = opening.samples.shape[1]
        self._finders = [NoteFinder(opening.rate, criteria) for _ in range(self.channels)]
        self._notes: list[Note] = []

    def push(self, piece: Segment) -> None:
        for finder, samples in zip(self._finders, piece.samples.T, strict=True):
            finder.push(samples)
        if piece.first + len(piece.samples) == self._stop:
            self.finish()  # now, or memory would grow with the number of spans

    def finish(self) -> list[Note]:
        for channel, finder in enumerate(self._finders, 1):
            for samples in finder.finish():
                start, end = ((self._first + sample) / self._rate for sample in samples)
                self._notes.append(Note(self._index, start, end, channel))
        self._finders = []
        return sorted(self._notes)
