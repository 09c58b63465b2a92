"""Running under torchrun. Rank 0 is the writer, and every rank takes tasks from one queue.

The queues live in torchrun's own key-value store, so no process group is needed. They are
numbered keys, since the store has queues of its own only from torch 2.8 on.
"""

import io
import os
import pickle
import time
import warnings
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any

import torch.distributed as dist

from timbre_torch.core.analyser import Feature
from timbre_torch.corpus.audio.segments import Cutting
from timbre_torch.corpus.problems import Problem, Span
from timbre_torch.corpus.running.devices import choose_device
from timbre_torch.corpus.running.messages import File, Key, Outcome, Report, Row, Task
from timbre_torch.corpus.running.worker import Worker
from timbre_torch.corpus.settings import Settings

_POLL_SECONDS, _PATIENCE_SECONDS = 0.05, 600
_TASKS_EACH_TO_DECODE_AHEAD = 16
_MESSAGES = {
    (kind.__module__, kind.__name__): kind
    for kind in (Cutting, Feature, File, Outcome, Problem, Report, Row, Settings, Span, Task)
}


def is_under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ and int(os.environ.get("WORLD_SIZE", "1")) > 1


class _MessageReader(pickle.Unpickler):
    """Anyone who reaches the store can write to it, so nothing in it may run code."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _MESSAGES:
            raise pickle.UnpicklingError(f"{module}.{name} is no message of timbre-torch")
        return _MESSAGES[module, name]


class Team:
    """This process among the others."""

    def __init__(self, device: str | None) -> None:
        self._device = choose_device(device, int(os.environ["LOCAL_RANK"]))
        store, self._rank, self._size = next(dist.rendezvous("env://"))  # type: ignore[attr-defined]
        # The store outlives a restart of the processes, and a program may extract more than once.
        attempt = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
        run = store.add(f"timbre-torch/{attempt}/runs/{self._rank}", 1)
        self._store = dist.PrefixStore(f"timbre-torch/{attempt}/{run}", store)  # type: ignore[attr-defined]
        self.is_writer: bool = self._rank == 0
        self._heard = [0] * self._size
        """The reports that the writer has had from each rank."""

    def lead(self, settings: Settings, tasks: Iterator[Task]) -> Generator[Report, None, None]:
        """The writer's engine."""
        unfinished: dict[Key, bytes] = {}
        count = 0
        for task in tasks:
            count, message = count + 1, pickle.dumps(task)
            unfinished |= dict.fromkeys(task.keys - task.settled, message)
            self._store.set(f"tasks/{count}", message)  # type: ignore[arg-type]
        self._store.set("start", pickle.dumps((settings, count)))  # type: ignore[arg-type]
        with closing(self._work(settings, count)) as own:
            last_heard = time.monotonic()
            while unfinished:
                if reports := [*self._new_reports(), *filter(None, [next(own, None)])]:
                    for report in reports:
                        for outcome in report.outcomes:
                            unfinished.pop(outcome.key, None)
                        yield report
                    last_heard = time.monotonic()
                elif time.monotonic() - last_heard < _PATIENCE_SECONDS:
                    time.sleep(_POLL_SECONDS)
                else:
                    break
        if unfinished:
            yield from self._take_over(settings, unfinished)

    def _take_over(self, settings: Settings, unfinished: dict[Key, bytes]) -> Iterator[Report]:
        """torchrun does not tell one machine that another has gone."""
        warnings.warn("a process has fallen silent, so the first does its work", stacklevel=2)
        tasks = map(_read, dict.fromkeys(unfinished.values()))
        rest = (task._replace(settled=task.keys - unfinished.keys()) for task in tasks)
        return Worker(settings, self._device).run(rest)

    def follow(self) -> None:
        """The whole work of any other rank. If the writer fails, torchrun ends the rest."""
        while not self._store.check(["start"]):
            time.sleep(_POLL_SECONDS)
        if start := _read(self._store.get("start")):
            with closing(self._work(*start)) as reports:
                for number, report in enumerate(reports):
                    self._store.set(f"reports/{self._rank}/{number}", pickle.dumps(report))  # type: ignore[arg-type]

    def dismiss(self) -> None:
        """Let those go that still wait for work, since the writer has none."""
        self._store.set("start", pickle.dumps(None))  # type: ignore[arg-type]

    def _work(self, settings: Settings, tasks: int) -> Generator[Report, None, None]:
        # Of a few long recordings, one that waits here would be missed by an idle process.
        decode_ahead = tasks >= _TASKS_EACH_TO_DECODE_AHEAD * self._size
        return Worker(settings, self._device).run(self._claim(tasks), decode_ahead=decode_ahead)

    def _claim(self, tasks: int) -> Iterator[Task]:
        while (number := self._store.add("claimed", 1)) <= tasks:
            yield self._take(f"tasks/{number}")

    def _new_reports(self) -> Iterator[Report]:
        for rank in range(1, self._size):
            while self._store.check([key := f"reports/{rank}/{self._heard[rank]}"]):
                self._heard[rank] += 1
                yield self._take(key)

    def _take(self, key: str) -> Any:
        message = self._store.get(key)
        self._store.delete_key(key)
        return _read(message)


@contextmanager
def join_team(device: str | None) -> Iterator[Team]:
    try:
        team = Team(device)
        try:
            yield team
        finally:
            if team.is_writer:
                team.dismiss()
    except dist.DistError as error:
        raise ConnectionError(
            "lost touch with torchrun's first node; the same command goes on where it stopped"
        ) from error


def _read(message: bytes) -> Any:
    return _MessageReader(io.BytesIO(message)).load()
