"""Making few FFT plans serve batches of every shape.

An accelerator plans anew for each size of transform and each number of rows, and keeps every plan.
A caller whose batches all differ can trade some padding for that.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from timbre_torch.ops.running.modes import is_traced
from timbre_torch.ops.running.tiles import join

# The points in one call: enough to keep a GPU busy.
CALL_POINTS = 1 << 22

_shares_plans = ContextVar("shares_plans", default=False)


@contextmanager
def shared_fft_plans(enabled: bool = True) -> Iterator[None]:
    """In here, each bank has two sizes of block, and each size of FFT one number of rows."""
    token = _shares_plans.set(enabled)
    try:
        yield
    finally:
        _shares_plans.reset(token)


def shares_plans() -> bool:
    return not is_traced() and _shares_plans.get()


def in_equal_calls(transform: Callable[[Tensor], Tensor], signal: Tensor, size: int) -> Tensor:
    """A transform of `size` points along the last axis, always of the same number of rows."""
    count, results = max(1, CALL_POINTS // size), []
    for rows in signal.reshape(-1, signal.shape[-1]).split(count):
        if missing := count - len(rows):
            filled = torch.cat([rows, rows.new_zeros(missing, rows.shape[-1])])
            results.append(transform(filled)[:-missing])
        else:
            results.append(transform(rows.contiguous()))
    return join(results, 0).view(*signal.shape[:-1], -1)
