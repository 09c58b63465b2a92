"""Grouping files of similar length, and decoding them ahead of the model."""

from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from timbre_torch.corpus.audio import AudioFileError, Recording, read

Decoded = dict[Path, Recording | AudioFileError]

_LARGEST_BATCH = 256
_BATCHES_AHEAD = 2


def batch_by_length(durations: Mapping[Path, float], seconds: float) -> list[list[Path]]:
    """Batches of at most `seconds` of audio, padding included. A longer file goes alone."""
    batches: list[list[Path]] = []
    for path in sorted(durations, key=durations.__getitem__):
        # Filters ring for a while, so even the shortest sound takes some room.
        padded = max(durations[path], 0.5)
        size = len(batches[-1]) + 1 if batches else _LARGEST_BATCH + 1
        if size > _LARGEST_BATCH or size * padded > seconds:
            batches.append([])
        batches[-1].append(path)
    return batches


def decode_ahead(batches: list[list[Path]], sample_rate: float) -> Iterator[Decoded]:
    """Yield each batch decoded, while threads work on the next ones."""

    def decode(path: Path) -> Recording | AudioFileError:
        try:
            return read(path, sample_rate)
        except AudioFileError as error:
            return error
        except MemoryError:
            return AudioFileError(path, "it is too long to hold in memory")

    pending: deque[dict[Path, Future[Recording | AudioFileError]]] = deque()

    def oldest() -> Decoded:
        return {path: future.result() for path, future in pending.popleft().items()}

    pool = ThreadPoolExecutor(max_workers=4)
    try:
        for batch in batches:
            pending.append({path: pool.submit(decode, path) for path in batch})
            if len(pending) > _BATCHES_AHEAD:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        pool.shutdown(cancel_futures=True)
