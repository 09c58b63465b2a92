"""Telling from timestamps where a recording's clock ran on without sound."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from av import AudioFrame

SHORTEST_GAP = 0.015
"""Seconds: less than one lost packet, and more than the rounding of timestamps."""
_EVIDENCE = 2.0  # the seconds before and after a jump that must agree on it


def with_gaps(frames: Iterable["AudioFrame"]) -> Iterator["AudioFrame | float"]:
    """The frames, and between them the seconds that are missing.

    Live recorders stamp packets as they arrive, so one may be late and the next make up for it,
    and their clock drifts against the samples. A gap is a sudden lead of the clock that stays.
    """
    past: deque[tuple[float, float]] = deque()
    filled = 0.0
    for ahead in _windows(frames):
        frame, held, lead = ahead[0]
        if past and lead - filled - past[-1][1] > SHORTEST_GAP:
            before = [earlier for _, earlier in past]
            after = [later - filled for _, _, later in ahead]
            jitter = max(one - other for one, other in pairwise([*before, *after, after[-1]]))
            if (gap := min(after) - min(before)) > SHORTEST_GAP + jitter:
                filled += gap
                yield gap
        past.append((held, lead - filled))
        while past[0][0] < held - _EVIDENCE:
            past.popleft()
        yield frame


def _windows(frames: Iterable["AudioFrame"]) -> Iterator[deque[tuple["AudioFrame", float, float]]]:
    """For each frame, it and the next: with the seconds held before each, and the clock's lead."""
    window: deque[tuple[AudioFrame, float, float]] = deque()
    held, lead, origin = 0.0, 0.0, None
    for frame in frames:
        if frame.time_base and (time := frame.time) is not None:
            origin = time - held if origin is None else origin
            lead = time - held - origin
        window.append((frame, held, lead))
        held += frame.samples / frame.sample_rate
        while window and window[0][1] < held - _EVIDENCE and len(window) > 2:
            yield window
            window.popleft()
    while window:
        yield window
        window.popleft()
