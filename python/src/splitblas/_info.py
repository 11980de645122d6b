"""What splitblas is doing in this process."""

import contextlib
import os
import platform
import sys
import textwrap
from dataclasses import dataclass

from . import _redirect, _splitblas
from ._lock import lock

_ALWAYS_OUT_OF_REACH = {
    "float64 and complex128": "splitblas serves single precision; for FP64 systems use solve()",
    "matrix-vector and dot products": "splitblas serves Level 3 only",
    "numpy.linalg": "it widens float32 to float64",
    "QR, SVD, eigenvalues, inverses": "the wheels' LAPACK binds its own BLAS internally",
    "libraries with a BLAS built in": "they import none",
}


@dataclass(frozen=True, repr=False)
class Info:
    """A snapshot from `info()`, which prints as a report."""

    version: str
    cpu: str
    kernel: str
    """The highest instruction set that the CPU and SPLITBLAS_KERNEL allow."""
    mode: str
    threads: int
    """The most that one call may use."""
    enabled: bool
    redirected: dict[str, dict[str, int]]
    """For the path of each library, its routines that we serve, with the bits of their integers."""
    out_of_reach: dict[str, str]
    """Libraries and kinds of work that keep their own BLAS, with the reason."""

    def __repr__(self) -> str:
        lines = [
            f"splitblas {self.version}, {'enabled' if self.enabled else 'not enabled'}",
            f"CPU: {self.cpu}",
            f"kernel: {self.kernel}",
            f"mode: {self.mode}",
            f"threads: {self.threads}",
            "redirected:" if self.redirected else "redirected: nothing",
        ]
        callers: dict[str, list[str]] = {}
        for path, routines in self.redirected.items():
            callers.setdefault(_describe(routines), []).append(_short_name(path))
        for described, names in callers.items():
            lines += _wrap(", ".join(names), 2) + _wrap(described, 4)
        lines.append("out of reach:")
        lines += [f"  {_short_name(what)}: {why}" for what, why in self.out_of_reach.items()]
        return "\n".join(lines)


def info() -> Info:
    """The CPU, the kernel, the settings, what is redirected and what is out of reach."""
    obstacle = _redirect.platform_obstacle()
    with lock:
        mode, kernel, threads = _splitblas.state()
        enabled = _redirect.is_enabled()
        redirected = {
            path: {match.routine: match.bits for match in changes}
            for path, changes in _redirect.changes.items()
            if changes
        }
        out_of_reach = _redirect.refusals | _ALWAYS_OUT_OF_REACH
    if obstacle:
        out_of_reach = {"every library": obstacle}
    return Info(
        _splitblas.VERSION, _cpu(), kernel, mode, threads, enabled, redirected, out_of_reach
    )


def _cpu() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _describe(routines: dict[str, int]) -> str:
    return "; ".join(
        f"{bits}-bit integers: {' '.join(sorted(r for r in routines if routines[r] == bits))}"
        for bits in sorted(set(routines.values()))
    )


def _short_name(path: str) -> str:
    """A module's dotted name for its file. Anything else stays as it is."""
    folders = [os.path.join(folder, "") for folder in sys.path if os.path.isabs(folder)]
    folder = max(filter(path.startswith, folders), key=len, default=None)
    if folder is None:
        return path
    package, file = os.path.split(path.removeprefix(folder))
    parts = [*filter(None, package.split(os.sep)), file.partition(".")[0]]
    return ".".join(parts) if all(map(str.isidentifier, parts)) else path


def _wrap(text: str, indent: int) -> list[str]:
    pad = " " * indent
    return textwrap.wrap(
        text, 100, initial_indent=pad, subsequent_indent=pad, break_long_words=False
    )
