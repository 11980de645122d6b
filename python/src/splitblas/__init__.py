"""FP32 linear algebra on BF16 hardware, for NumPy, SciPy and scikit-learn.

    import splitblas
    splitblas.enable()              # a @ b, scipy.linalg and scikit-learn now reach splitblas
    with splitblas.mode("auto8"):   # faster where 8 bits will do
        KMeans(256).fit(x)
    splitblas.disable()

`matmul`, `solve`, `split` and `join` need no `enable()`. `info()` tells what is in force.
"""

import importlib
import typing

from . import _splitblas, _threadpool
from ._info import Info, info
from ._modes import mode
from ._redirect import RedirectWarning, disable, enable

if typing.TYPE_CHECKING:
    from ._matmul import matmul
    from ._planes import join, split
    from ._solve import Fallback, Report, Solution, solve

__version__ = _splitblas.VERSION
__all__ = [
    "Fallback",
    "Info",
    "RedirectWarning",
    "Report",
    "Solution",
    "disable",
    "enable",
    "info",
    "join",
    "matmul",
    "mode",
    "solve",
    "split",
]

# These load NumPy, which reads its thread settings as it loads. So they wait for their first use.
_DEFERRED = {
    "Fallback": "._solve",
    "Report": "._solve",
    "Solution": "._solve",
    "join": "._planes",
    "matmul": "._matmul",
    "solve": "._solve",
    "split": "._planes",
}

if not typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _DEFERRED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(_DEFERRED[name], __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_threadpool.register()
