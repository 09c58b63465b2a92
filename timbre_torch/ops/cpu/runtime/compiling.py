"""Compiling loops on first use, and keeping the result on disk."""

import contextlib
import os
import sys
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

PATIENCE = 2.0  # seconds, over all kernels
_NOTICE = (
    "timbre-torch: compiling its CPU kernels, which later runs load from disk. "
    "TIMBRE_TORCH_KERNELS=0 runs without them."
)
_OPTIONS: dict[str, Any] = {
    # Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_lock = threading.RLock()
if sys.platform != "win32":  # a child must not inherit a compiler that is half way through
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def kernel(loop: Function) -> Function:
    """Compile ``loop(start, stop, *arguments)``, which does those jobs. Call it through `run`."""
    loop.__qualname__ += _version(loop)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(loop))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(loop))


def inline(function: Function) -> Function:
    """Compile a part of kernels. It lives in their file or in this folder, or caches go stale."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def shared(function: Function) -> Function:
    """As `inline`, for a part that is long or called from many places. It is compiled once."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def make_ready(loop: Any, arguments: Sequence[object]) -> None:
    """Load or compile a kernel, by giving it no jobs."""
    if loop.signatures:
        return
    with _lock, event.install_listener("numba:compile", _notice):
        try:
            loop(0, 0, *arguments)
        except OSError:  # a full disk loses the cache, but not the compiled code
            loop(0, 0, *arguments)


class _Notice(event.Listener):
    """Says once why the program waits, when compiling has taken `PATIENCE`."""

    def __init__(self) -> None:
        self._depth, self._waited, self._said = 0, 0.0, False

    def on_start(self, _: object) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since = time.monotonic()
            self._timer = threading.Timer(PATIENCE - self._waited, self._say)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._timer.cancel()
            self._timer.join()
            self._waited += time.monotonic() - self._since

    def _say(self) -> None:
        if not self._said and sys.stderr is not None:
            self._said = True
            with contextlib.suppress(OSError, ValueError):  # it may be closed
                print(_NOTICE, file=sys.stderr, flush=True)


_notice = _Notice()
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def _version(loop: Callable[..., Any]) -> str:
    """For the cache's file names, since Numba watches only a kernel's own file.

    It covers the code in this folder, and the numbers that the kernel's file has imported.
    """
    numbers = [(name, x) for name, x in loop.__globals__.items() if isinstance(x, Number)]
    return f"_{zlib.crc32(_SOURCES + repr(numbers).encode()):08x}"
