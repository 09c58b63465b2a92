"""Running on a Dask cluster, whose workers see the files under the same paths."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from functools import lru_cache, partial

from distributed import Client, Future, KilledWorker, as_completed, get_worker
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError

from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import Problem
from timbre_torch.corpus.running.devices import choose_device
from timbre_torch.corpus.running.messages import Outcome, Report, Task
from timbre_torch.corpus.running.worker import Worker
from timbre_torch.corpus.settings import Settings

_TASKS_A_THREAD, _SPARE_TASKS = 2, 8


def run_on_cluster(
    address: str, device: str | None, settings: Settings, tasks: Iterator[Task]
) -> Generator[Report, None, None]:
    with _connect(address) as client:
        if not _count_threads(client):
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting", stacklevel=2)
        try:
            yield from _dispatch(client, partial(_Call, settings, device), tasks)
        except (CancelledError, ClosedClientError, CommClosedError) as error:
            raise ConnectionError(
                f"lost the scheduler at {address}; the same command goes on where it stopped"
            ) from error
        except (ImportError, RuntimeError, ValueError) as error:
            raise OSError(
                f"on the cluster, whose scheduler and workers need timbre-torch {VERSION}: {error}"
            ) from error


def _dispatch(
    client: Client, call: Callable[[Task], _Call], tasks: Iterator[Task]
) -> Iterator[Report]:
    """Dask itself gives the tasks of a worker that dies to another."""
    running: dict[Future[list[Report]], Task] = {}
    finished = as_completed(loop=client.loop)  # type: ignore[no-untyped-call]

    def submit(task: Task) -> None:
        future = client.submit(call(task), pure=False)
        running[future] = task
        finished.add(future)  # type: ignore[no-untyped-call]

    def top_up() -> None:
        room = _SPARE_TASKS + _TASKS_A_THREAD * _count_threads(client)
        while len(running) < room and (task := next(tasks, None)):
            submit(task)

    top_up()
    for future in finished:
        task = running.pop(future)
        try:
            yield from future.result()
        except KilledWorker:
            if len(task.files) == 1:
                yield _blame(task)
            else:
                for file in task.files:
                    submit(task._replace(files=[file]))
        top_up()


def _count_threads(client: Client) -> int:
    try:
        return sum(client.nthreads().values())  # type: ignore[no-untyped-call]
    except (OSError, AttributeError, RuntimeError) as error:  # by how far its closing has come
        raise ClosedClientError from error


def _connect(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _blame(task: Task) -> Report:
    """For a file on which several workers have died in turn."""
    (file,), cause = task.files, "the workers that took it died, perhaps for lack of memory"
    outcomes = [
        Outcome(key, [Problem(file.path, span, cause, is_failure=True)])
        for key, span in file.spans.items()
        if key not in task.settled
    ]
    return Report([], outcomes)


class _Call:
    """A task as a worker receives it. Dask would take bare tuples apart, looking for its own."""

    __name__ = "timbre-torch"

    def __init__(self, settings: Settings, device: str | None, task: Task) -> None:
        self.settings, self.device, self.task, self.version = settings, device, task, VERSION

    def __call__(self) -> list[Report]:
        if self.version != VERSION:
            raise OSError(
                f"the worker {get_worker().address} has timbre-torch {VERSION}, "
                f"not {self.version}; install one release everywhere"
            )
        return list(_worker(self.settings, self.device, threading.get_ident()).run([self.task]))


@lru_cache(maxsize=64)
def _worker(settings: Settings, device: str | None, thread: int) -> Worker:
    """One for each thread, so that none shares a model's caches with another."""
    return Worker(settings, choose_device(device))
