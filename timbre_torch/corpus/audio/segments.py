"""Cutting the spans of a recording, or their windows, out of it in one pass."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr

from timbre_torch.corpus.audio.decoding.opening import open_stream
from timbre_torch.corpus.audio.decoding.stream import Samples, Stream
from timbre_torch.corpus.audio.tape import Channels, Tape
from timbre_torch.corpus.problems import AnyPath, AudioFileError, Span

_ROUNDED_END = 0.01  # seconds by which a listed end may pass the recording's without a warning


class Segment(NamedTuple):
    span: int
    window: int
    first: int
    """The frame of the recording that it starts with."""
    rate: int
    samples: Samples
    """(time, channel)."""
    channel: int = 1
    """That of the first column, among those chosen."""


class Remark(NamedTuple):
    """A failure or a warning about one span."""

    span: int
    cause: str
    is_failure: bool


class Cutting(NamedTuple):
    channels: Channels = "mix"
    window: float | None = None
    hop: float | None = None
    longest: float = math.inf
    """The seconds that a span may last without a window."""


def cut_segments(
    path: AnyPath, spans: Sequence[Span], cutting: Cutting
) -> Iterator[Segment | Remark]:
    """Segments in the order of their starts. A span may still fail after some of its windows."""
    unfinished = set(range(len(spans)))
    try:
        with open_stream(path) as stream:
            tape = Tape(stream, cutting.channels)
            yield from _cut_all(stream, tape, spans, cutting, unfinished)
    except AudioFileError as error:
        yield from (Remark(span, error.cause, True) for span in sorted(unfinished))
        return
    except MemoryError:
        cause = "it is too long to hold in memory; use --window"
        yield from (Remark(span, cause, True) for span in sorted(unfinished))
        return
    causes = list(stream.warnings)
    if tape.mix_cancels:
        causes.append("its channels cancel in the mix; choose one, or each, with --channels")
    yield from (Remark(span, cause, False) for span in range(len(spans)) for cause in causes)


def resample(samples: Samples, rate: float, new_rate: float) -> Samples:
    """Along the first axis."""
    if rate == new_rate:
        return np.ascontiguousarray(samples)
    # A sound shorter than one sample at the new rate would vanish.
    silence = np.zeros_like(samples[:1]).repeat(max(0, int(rate // new_rate) + 1 - len(samples)), 0)
    resampled: Samples = soxr.resample(np.concatenate([samples, silence]), rate, new_rate)
    return resampled


def _cut_all(
    stream: Stream, tape: Tape, spans: Sequence[Span], cutting: Cutting, unfinished: set[int]
) -> Iterator[Segment | Remark]:
    """Each span is a generator that says where it goes on, so the tape only runs forwards."""
    walks = [_cut_span(stream, tape, index, span, cutting) for index, span in enumerate(spans)]
    waiting = [(0, index) for index in range(len(spans))]
    while waiting:
        _, index = heapq.heappop(waiting)
        for step in walks[index]:
            if isinstance(step, int):
                heapq.heappush(waiting, (step, index))
                break
            yield step
        else:
            unfinished.remove(index)


def _cut_span(
    stream: Stream, tape: Tape, index: int, span: Span, cutting: Cutting
) -> Iterator[int | Segment | Remark]:
    """Before each cut, yields the frame that it will start with."""
    rate, end = stream.rate, math.inf if span.end is None else span.end
    is_whole = cutting.window is None
    too_long = (
        f"it lasts more than {cutting.longest:g} s, the most that is analysed in one piece; "
        "cut it into segments with --window, such as --window 5"
    )
    if is_whole and min(end, stream.duration or 0) - span.start > cutting.longest:
        yield Remark(index, too_long, True)
        return

    def frame_at(seconds: float) -> float:
        return round(seconds * rate) if math.isfinite(seconds) else seconds

    window, width, hop = 0, cutting.window or cutting.longest, cutting.hop or 0
    first, last = round(span.start * rate), frame_at(end)
    while window == 0 or first < last:
        yield first
        stop = max(first + 1, min(last, frame_at(span.start + window * hop + width)))
        # One frame more tells whether anything follows.
        samples = tape.cut(first, stop + 1)
        goes_on = first + len(samples) > stop and stop < last
        samples = samples[: int(min(len(samples), stop - first))]
        if not len(samples):
            if window > 0:
                break
            yield Remark(index, _why_empty(tape, rate), True)
            return
        if not np.isfinite(samples).all():
            yield Remark(index, "it holds samples that are NaN or infinite", True)
            return
        if is_whole and goes_on:
            yield Remark(index, too_long, True)
            return
        yield Segment(index, window, first, rate, samples)
        if not goes_on:
            break
        window += 1
        first = round((span.start + window * hop) * rate)
    if tape.length is not None and tape.length / rate + _ROUNDED_END < end < math.inf:
        yield Remark(index, f"the recording ends earlier, at {tape.length / rate:.6g} s", False)


def _why_empty(tape: Tape, rate: int) -> str:
    if not tape.length:
        return "it holds no samples"
    return f"the recording ends at {tape.length / rate:.6g} s, before the start"
