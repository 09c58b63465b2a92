"""Running generators in threads, a few items ahead of their reader."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")

_ITEMS_AHEAD = 4


class _Runner(Generic[Item]):
    def __init__(self, source: Iterator[Item]) -> None:
        self._source = source
        # One thread takes the steps in the order in which they were asked for.
        self._thread = ThreadPoolExecutor(1, "timbre-torch-decoder")
        self._steps = deque(self._step() for _ in range(_ITEMS_AHEAD))

    def _step(self) -> Future[Item | None]:
        return self._thread.submit(next, self._source, None)

    def __iter__(self) -> Iterator[Item]:
        while (item := self._steps.popleft().result()) is not None:
            self._steps.append(self._step())
            yield item

    def stop(self) -> None:
        self._thread.shutdown(cancel_futures=True)


def chain_ahead(sources: Iterable[Iterator[Item]], threads: int) -> Generator[Item, None, None]:
    """The items of each source in turn, with `threads` sources under way at once.

    `sources` itself is read in the caller's thread. No item may be None.
    """
    waiting, runners = iter(sources), deque[_Runner[Item]]()
    try:
        while True:
            runners.extend(map(_Runner, islice(waiting, threads - len(runners))))
            if not runners:
                return
            yield from runners[0]
            runners.popleft().stop()
    finally:
        for runner in runners:
            runner.stop()
