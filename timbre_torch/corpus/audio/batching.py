"""Decoding a task's files into batches of similar length."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from timbre_torch.corpus.audio.decoding.stream import Samples
from timbre_torch.corpus.audio.notes import cut_notes
from timbre_torch.corpus.audio.segments import Segment, cut_segments, resample
from timbre_torch.corpus.problems import Problem, hint_for
from timbre_torch.corpus.running.messages import File, Outcome, RowKey, Task
from timbre_torch.corpus.settings import Settings

_LARGEST_BATCH = 256
# So much is decoded before it is sorted by length: 380 s at 44.1 kHz.
_POOL_SAMPLES, _POOL_CLIPS = 1 << 24, 4096


class Clip(NamedTuple):
    """The sound of one row."""

    file: File
    place: RowKey
    first: int
    length: int
    rate: int
    waveform: Samples
    """(time,), at the rate of the model."""


class Batch(NamedTuple):
    clips: list[Clip]
    outcomes: list[Outcome]
    """Of the spans that have no clip in a later batch."""


def batch_by_length(durations: Sequence[float], seconds: float) -> list[list[int]]:
    """Indices, in batches of at most `seconds` with their padding. A longer sound goes alone."""
    batches: list[list[int]] = []
    for index in sorted(range(len(durations)), key=durations.__getitem__):
        # Filters ring for a while, so even the shortest sound takes some room.
        padded = max(durations[index], 0.5)
        size = len(batches[-1]) + 1 if batches else _LARGEST_BATCH + 1
        if size > _LARGEST_BATCH or size * padded > seconds:
            batches.append([])
        batches[-1].append(index)
    return batches


def decode_batches(task: Task, settings: Settings, seconds: float) -> Iterator[Batch]:
    """The batches depend on the files alone. One whose rows are all stored comes without clips."""

    def is_stored(clip: Clip) -> bool:
        return clip.place[0] in task.settled or clip.place in task.stored

    for clips, outcomes in _pools(task, settings):
        durations = [len(clip.waveform) / settings.sample_rate for clip in clips]
        groups = [[clips[index] for index in one] for one in batch_by_length(durations, seconds)]
        last_batch = {clip.place[0]: at for at, group in enumerate(groups) for clip in group}
        batches = [Batch([] if all(map(is_stored, group)) else group, []) for group in groups]
        batches = batches or [Batch([], [])]
        for outcome in outcomes:
            if outcome.key not in task.settled:
                batches[last_batch.get(outcome.key, 0)].outcomes.append(outcome)
        yield from batches


def _pools(task: Task, settings: Settings) -> Iterator[Batch]:
    pool, size = Batch([], []), 0
    cut = cut_notes if settings.notes else cut_segments
    for file in task.files:
        keys, spans = list(file.spans), list(file.spans.values())
        outcomes = [Outcome(key, []) for key in keys]
        for result in cut(file.location, spans, settings.cutting, settings.sample_rate):
            if not isinstance(result, Segment):
                cause = result.cause + (hint_for(file.path) if result.is_failure else "")
                problem = Problem(file.path, spans[result.span], cause, result.is_failure)
                outcomes[result.span].problems.append(problem)
                continue
            if size >= _POOL_SAMPLES or len(pool.clips) >= _POOL_CLIPS:
                yield pool
                pool, size = Batch([], []), 0
            _, window, first, rate, samples, first_channel = result
            waveforms = resample(samples, rate, settings.sample_rate).T
            for channel, waveform in enumerate(waveforms, first_channel):
                place = keys[result.span], window, channel
                # A copy, or a short clip would keep the whole of a decoded block alive.
                pool.clips.append(Clip(file, place, first, len(samples), rate, waveform.copy()))
                size += len(waveform)
        pool.outcomes.extend(outcomes)
    yield pool
