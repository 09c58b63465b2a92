"""Running a layer on a sound that arrives in pieces."""

import math
from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import torch
from torch import Tensor

from timbre_torch.core.batch import as_batch
from timbre_torch.core.checks import check_range
from timbre_torch.core.frames import Context, FrameGrid

# Maps new frames and the state that the last ones left, or None at first, to frames and a state.
Recursion: TypeAlias = Callable[[Tensor, Tensor | None], tuple[Tensor, Tensor]]

# By default a call finishes this share of its context, which bounds the repeated work, and at
# least so many seconds, which bounds the cost of the calls themselves.
_NEW_SHARE, _LEAST_INTERVAL = 0.25, 0.12


class Stream:
    """Runs a layer on a sound that arrives in chunks. `layer.stream()` returns one.

    Joined along time, its frames equal those of one call on the whole sound. It keeps only the
    input that later frames still need, and computes no gradients. Outputs that describe the whole
    sound are None.

    Attributes:
        latency: The longest delay, in seconds of input, from a frame's time until it is returned.
    """

    def __init__(
        self,
        analyse: Callable[[Tensor], Any],
        grid: FrameGrid,
        context: Context,
        interval: float | None,
        *,
        periods: int = 1,
        left_out: Collection[str] = (),
        then: Recursion | None = None,
    ) -> None:
        """`analyse` gives the same frames if its input starts so many `periods` of `grid` later."""
        if interval is None:
            interval = max(_NEW_SHARE * sum(context), _LEAST_INTERVAL)
        interval = check_range("interval", interval, 0, 3600)
        self._analyse, self._grid, self._left_out, self._then = analyse, grid, left_out, then
        self._before, self._after = (math.ceil(span * grid.sample_rate) for span in context)
        self._periods, self._least_frames = periods, max(1, math.ceil(interval * grid.frame_rate))
        waiting = (self._least_frames - 1) / grid.frame_rate
        self.latency: float = (self._after + 1) / grid.sample_rate + waiting
        self._nothing: Any = torch.empty(0)
        self._reset()

    def _reset(self) -> None:
        self._chunks: list[Tensor] = []
        self._state: Tensor | None = None
        self._dropped_periods = self._received = self._returned = 0

    def push(self, chunk: Tensor) -> Any:
        """Take the next samples (..., time), and return the frames that they finish, if any."""
        self._check(chunk)
        self._chunks.append(chunk.detach().clone())  # the caller may fill its buffer again
        self._received += chunk.shape[-1]
        finished = FrameGrid.count(self._grid, self._received - self._after)
        is_due = finished - self._returned >= self._least_frames
        return self._frames_until(finished) if is_due else self._nothing

    def flush(self) -> Any:
        """End the sound, and return its last frames. The stream is then ready for another."""
        total = self._grid.count(self._received) if self._received else 0
        frames = self._frames_until(total) if total > self._returned else self._nothing
        self._reset()
        return frames

    def _check(self, chunk: Tensor) -> None:
        if not isinstance(chunk, Tensor) or not chunk.ndim:
            as_batch(chunk, None)  # raises the layers' own error
        if not self._chunks:
            # A trial on silence checks the input, and gives the shape of no frames.
            with torch.no_grad():
                silence = chunk.new_zeros(*chunk.shape[:-1], self._before + self._after + 1)
                self._nothing = self._cut(self._analyse(silence), 0, 0)
            return
        given, earlier = (
            (tuple(x.shape[:-1]), x.dtype, x.device) for x in (chunk, self._chunks[0])
        )
        if given != earlier:
            raise ValueError(
                f"a chunk's leading shape, type and device must stay {earlier}, got {given}; "
                "call flush() before another sound"
            )

    @torch.no_grad()
    def _frames_until(self, stop: int) -> Any:
        period, phases = self._grid.period, self._grid.phases
        stretch, first = torch.cat(self._chunks, -1), self._dropped_periods * phases
        frames = self._cut(self._analyse(stretch), self._returned - first, stop - first)
        if self._then is not None:
            frames, self._state = self._then(frames, self._state)
        needed = max(0, min(stop * period // phases - self._before, self._received)) // period
        needed -= needed % self._periods
        self._chunks = [stretch[..., (needed - self._dropped_periods) * period :].clone()]
        self._dropped_periods, self._returned = needed, stop
        return frames

    def _cut(self, output: Any, start: int, stop: int) -> Any:
        if isinstance(output, Tensor):
            return output[..., start:stop].clone()  # a view would keep the whole stretch alive
        fields = output._asdict().items()
        return type(output)(
            *(None if name in self._left_out else self._cut(x, start, stop) for name, x in fields)
        )
