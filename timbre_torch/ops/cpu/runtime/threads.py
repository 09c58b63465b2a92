"""Running a serial kernel from as many threads as torch uses.

Numba's own pool is not used, since it does not survive the fork that a `DataLoader` makes.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from timbre_torch.ops.cpu.runtime.compiling import make_ready

# With fewer elements than this for each, waking a thread costs more than it saves.
LEAST_ELEMENTS = 1 << 16


def run(loop: Callable[..., None], jobs: int, *arguments: object) -> None:
    """``loop(start, stop, *arguments)`` for stretches that cover ``range(jobs)``.

    Tensors arrive as contiguous arrays and floats as float32, so each kernel compiles once. Tensors
    to be written must be contiguous already. No two jobs may write to one place: that is what makes
    results independent of the number of threads.
    """
    arrays = [_for_numba(argument) for argument in arguments]
    make_ready(loop, arrays)
    elements = max((x.size for x in arrays if isinstance(x, np.ndarray)), default=0)
    threads = max(1, min(torch.get_num_threads(), jobs, elements // LEAST_ELEMENTS))
    own, *others = pairwise(jobs * part // threads for part in range(threads + 1))
    started: list[Future[None]] = []
    try:
        for stretch in others:
            if not _hand_over(started, loop, *stretch, *arrays):
                loop(*stretch, *arrays)
        loop(*own, *arrays)
    finally:
        wait(started)
    for future in started:
        future.result()


def _hand_over(started: list[Future[None]], loop: Callable[..., None], *arguments: object) -> bool:
    try:
        started.append(_pool().submit(loop, *arguments))
    except RuntimeError as error:
        if "shutdown" not in str(error):  # pools close when the main thread ends
            raise
        return False
    return True


def _for_numba(argument: object) -> object:
    if isinstance(argument, Tensor):
        return argument.detach().contiguous().numpy(force=True)
    return np.float32(argument) if isinstance(argument, float) else argument


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "timbre-torch")


if sys.platform != "win32":  # threads do not pass to a child
    os.register_at_fork(after_in_child=_pool.cache_clear)
