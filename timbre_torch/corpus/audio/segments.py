"""Cutting the spans of a recording, or their windows, out of it in one pass."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr

from timbre_torch.corpus.audio.decoding.opening import open_stream
from timbre_torch.corpus.audio.decoding.source import Recording
from timbre_torch.corpus.audio.decoding.stream import MOST_UPSAMPLING, Samples, Stream
from timbre_torch.corpus.audio.tape import Channels, Tape
from timbre_torch.corpus.problems import AudioFileError, Span

_ROUNDED_END = 0.01  # seconds by which a listed end may pass the recording's without a warning
# In one piece, over all channels, decoded or resampled: 4 GiB, or 6.7 hours of one at 44.1 kHz.
_MOST_SAMPLES = 1 << 30
_MOST_FROM_A_LOW_RATE = 1 << 24
_BEYOND_ANY_END = float(1 << 62)  # frames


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
    track: int | None = None
    """Among the sound tracks, from 1. None is the file's default."""


def cut_segments(
    path: Recording,
    spans: Sequence[Span],
    cutting: Cutting,
    new_rate: float | None = None,
    remedy: str = "cut it into segments with --window, such as --window 5",
) -> Iterator[Segment | Remark]:
    """Segments in the order of their starts. A span may still fail after some of its windows.

    One that is too long to hold, as it is or at `new_rate`, fails with `remedy`.
    """
    unfinished = set(range(len(spans)))
    try:
        with open_stream(path, cutting.track) as stream:
            tape = Tape(stream, cutting.channels)
            limit = _limit(stream.rate, tape.width, cutting, new_rate, remedy)
            walks = [_cut_span(stream, tape, *one, cutting, limit) for one in enumerate(spans)]
            yield from _cut_all(walks, unfinished)
    except AudioFileError as error:
        yield from (Remark(span, error.cause, True) for span in sorted(unfinished))
        return
    except MemoryError:
        cause = f"it is too long to hold in memory; {remedy}"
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


class _Limit(NamedTuple):
    seconds: float
    """Of one segment."""
    cause: str


def _limit(rate: int, width: int, cutting: Cutting, new_rate: float | None, remedy: str) -> _Limit:
    highest = max(rate, new_rate or 0)
    seconds = _MOST_SAMPLES / width / highest
    limits = [
        _Limit(
            seconds,
            f"it lasts more than {seconds:.6g} s, the most that is read in one piece; {remedy}",
        )
    ]
    if cutting.window is None:
        cause = f"it lasts more than {cutting.longest:g} s, the most that is analysed in one piece"
        limits.append(_Limit(cutting.longest, f"{cause}; {remedy}"))
    if highest > MOST_UPSAMPLING * rate:
        cause = f"its header claims a rate of {rate} Hz, too low to resample to {highest:g} Hz"
        limits.append(_Limit(_MOST_FROM_A_LOW_RATE / width / highest, cause))
    return min(limits)


def _cut_all(
    walks: Sequence[Iterator[int | Segment | Remark]], unfinished: set[int]
) -> Iterator[Segment | Remark]:
    """Each span is a generator that says where it goes on, so the tape only runs forwards."""
    waiting = [(0, index) for index in range(len(walks))]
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
    stream: Stream, tape: Tape, index: int, span: Span, cutting: Cutting, limit: _Limit
) -> Iterator[int | Segment | Remark]:
    """Before each cut, yields the frame that it will start with."""
    rate, end = stream.rate, math.inf if span.end is None else span.end
    is_whole = (cutting.window or math.inf) > limit.seconds
    if is_whole and min(end, stream.duration or 0) - span.start > limit.seconds:
        yield Remark(index, limit.cause, True)
        return

    def frame_at(seconds: float) -> int:
        return round(min(seconds * rate, _BEYOND_ANY_END))

    window, width, hop = 0, min(cutting.window or math.inf, limit.seconds), cutting.hop or 0
    first, last = frame_at(span.start), frame_at(end)
    while window == 0 or first < last:
        yield first
        stop = max(first + 1, min(last, frame_at(span.start + window * hop + width)))
        # One frame more tells whether anything follows.
        samples = tape.cut(first, stop + 1)
        goes_on = first + len(samples) > stop and stop < last
        samples = samples[: stop - first]
        if not len(samples):
            if window > 0:
                break
            yield Remark(index, _why_empty(tape, rate), True)
            return
        if not np.isfinite(samples).all():
            yield Remark(index, "it holds samples that are NaN or infinite", True)
            return
        if is_whole and goes_on:
            yield Remark(index, limit.cause, True)
            return
        yield Segment(index, window, first, rate, samples)
        if not goes_on:
            break
        window += 1
        first = frame_at(span.start + window * hop)
    if tape.length is not None and tape.length / rate + _ROUNDED_END < end < math.inf:
        yield Remark(index, f"the recording ends earlier, at {tape.length / rate:.6g} s", False)


def _why_empty(tape: Tape, rate: int) -> str:
    if not tape.length:
        return "it holds no samples"
    return f"the recording ends at {tape.length / rate:.6g} s, before the start"
