"""The mode is the process's, since the threads of OpenMP inherit nothing from Python."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from . import _splitblas
from ._lock import lock

# The thread and mode of each open block, oldest first. Threads and coroutines end in any order.
_blocks: dict[object, tuple[int, str]] = {}
_default: str | None = None


def mode(name: str) -> AbstractContextManager[None]:
    """Run a `with` block in a mode: "auto", "auto16", "auto8", "fp32" or a scheme's name.

    Blocks nest, and the earlier mode returns however the block ends. The mode holds for redirected
    and direct calls in every thread of the process, so that it reaches the workers of scikit-learn.
    While several threads are in blocks at once, the most accurate of their modes holds for all.

    Raises `ValueError` for an unknown name.
    """
    return _block(_splitblas.mode_name(name))


def set_default(name: str) -> None:
    """Choose the mode outside any block, in place of SPLITBLAS_MODE."""
    global _default
    with lock:
        _default = _splitblas.mode_name(name)
        _apply()


@contextmanager
def _block(name: str) -> Iterator[None]:
    key = object()
    try:
        with lock:
            _blocks[key] = (threading.get_ident(), name)
            _apply()
        yield
    finally:
        with lock:
            _blocks.pop(key, None)
            _apply()


def _apply() -> None:
    innermost = dict(_blocks.copy().values())
    _splitblas.set_mode(min(innermost.values(), key=_error, default=_default))


def _error(name: str) -> float:
    # With one term the bound shows the split, not the sum.
    return _splitblas.error_bound(name, 1)


def _close_lost_blocks() -> None:
    """Only the thread that forked lives on in a child, so the blocks of others would never end."""
    for key, (thread, _) in _blocks.copy().items():
        if thread != threading.get_ident():
            del _blocks[key]
            _apply()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_lost_blocks)
