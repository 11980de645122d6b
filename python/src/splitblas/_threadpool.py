"""Puts splitblas on threadpoolctl's list of BLAS libraries."""

import os
import sys

from . import _splitblas
from ._lock import lock

# Importing threadpoolctl sets this, and importing us is to change nothing.
_was_set = "KMP_DUPLICATE_LIB_OK" in os.environ
import threadpoolctl  # noqa: E402

if not _was_set:
    os.environ.pop("KMP_DUPLICATE_LIB_OK", None)

# Where versions of scikit-learn keep the list that they made at their first need of it.
_CACHED_LISTS = (
    ("sklearn.utils.parallel", "_threadpool_controller"),
    ("sklearn", "_threadpool_controller"),
    ("sklearn", "_sklearn_threadpool_controller"),
)

_MAX_THREADS = 1024
_is_limited = False


class _Inherited(int):
    """A count that no limit of ours set, but the CPUs or another library, perhaps for one thread.

    threadpoolctl lifts a limit by setting the count that it read before. As a fixed count, that
    would override all those for good. So we recognise it, and withdraw the limit instead.
    """


class _Controller(threadpoolctl.LibController):  # type: ignore[misc]
    user_api = "blas"
    internal_api = "splitblas"
    filename_prefixes = ("_splitblas.",)
    check_symbols = ("splitblas_set_num_threads",)

    def get_num_threads(self) -> int:
        with lock:
            count: int = self.dynlib.splitblas_get_num_threads()
            return count if _is_limited else _Inherited(count)

    def set_num_threads(self, num_threads: int) -> None:
        global _is_limited
        with lock:
            _is_limited = num_threads > 0 and not isinstance(num_threads, _Inherited)
            limit = min(int(num_threads), _MAX_THREADS) if _is_limited else 0
            self.dynlib.splitblas_set_num_threads(limit)

    def get_version(self) -> str:
        return _splitblas.VERSION


def register() -> None:
    threadpoolctl.register(_Controller)
    for module, name in _CACHED_LISTS:
        cached = getattr(sys.modules.get(module), name, None)
        if isinstance(cached, threadpoolctl.ThreadpoolController):
            ours = threadpoolctl.ThreadpoolController().select(internal_api="splitblas")
            cached.lib_controllers.extend(ours.lib_controllers)
