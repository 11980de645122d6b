"""Points the BLAS calls of loaded libraries at splitblas, and back."""

import functools
import os
import platform
import sys
import warnings
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from types import ModuleType

from . import _splitblas, _symbols
from ._lock import lock
from ._symbols import Match, NotUnderstoodError

_NUMPY = "_multiarray_umath."
# A wheel in which these import no routine that we know has a BLAS that we do not.
_MUST_CALL_BLAS = (_NUMPY, "_fblas.")


class RedirectWarning(RuntimeWarning):
    """`enable()` has left a library, or the whole process, on its own BLAS."""


# By path. Every library examined since `enable()` is in `changes`, most with none.
changes: dict[str, list[Match]] = {}
refusals: dict[str, str] = {}
_enabled = False
_hook: object = None


def enable() -> bool:
    """Send the single-precision BLAS and LAPACK calls of NumPy, SciPy and others to splitblas.

    This covers modules imported before and after, every thread, and forked children. Calling it
    again does no harm, and takes in libraries that were loaded by other means than an import.

    Returns whether splitblas is now enabled. On a platform or a NumPy that it does not understand
    it changes nothing, and says why in a `RedirectWarning`. Any other library that it does not
    understand gets a warning too, and keeps its BLAS.
    """
    global _enabled
    if obstacle := platform_obstacle():
        _warn(f"splitblas is not enabled: {obstacle}")
        return False
    with lock:
        found, refused = _examine([path for path in _splitblas.loaded() if not changes.get(path)])
        numpy = [path for path in refused if os.path.basename(path).startswith(_NUMPY)]
        if _enabled or not numpy:
            refused |= _rewrite(found)
            _enabled = True
            _watch_imports()
        news, enabled = _note(refused), _enabled
    if enabled:
        for message in news:
            _warn(message)
    else:
        _warn(f"splitblas is not enabled: NumPy's {numpy[0]} is out of reach: {refused[numpy[0]]}")
    return enabled


def disable() -> None:
    """Undo `enable()`, however often that was called. Calls under way finish in splitblas."""
    global _enabled
    with lock:
        _enabled = False
        _stop_watching_imports()
        for path in list(changes):
            _undo(changes[path])
            del changes[path]
        refusals.clear()


def is_enabled() -> bool:
    return _enabled


def platform_obstacle() -> str | None:
    if _splitblas.CAN_REDIRECT:
        return None
    return f"redirecting needs Linux on x86-64, and this is {sys.platform} on {platform.machine()}"


def _examine(paths: list[str]) -> tuple[dict[str, list[Match]], dict[str, str]]:
    """What can be redirected in each library, and why nothing can in some."""
    found: dict[str, list[Match]] = {}
    refused = {}
    for path in paths:
        found[path] = []
        try:
            found[path] = _symbols.matches(path)
        except NotUnderstoodError as error:
            refused[path] = str(error)
        else:
            if not found[path] and os.path.basename(path).startswith(_MUST_CALL_BLAS):
                refused[path] = "its BLAS is built in, missing, or under names that are new to us"
    return found, refused


def _rewrite(found: dict[str, list[Match]]) -> dict[str, str]:
    """Redirect each library wholly or not at all. Returns the reason for each failure."""
    refused = {}
    for path, matches in found.items():
        changes[path] = []
        try:
            for match in matches:
                if match.entry.replace(match.original, match.address):
                    changes[path].append(match)
        except OSError as error:
            _undo(changes[path])
            changes[path] = []
            refused[path] = f"its slots cannot be written: {error}"
    return refused


def _undo(made: list[Match]) -> None:
    for match in made:
        # Whoever has rewritten the entry since then keeps it.
        match.entry.replace(match.address, match.original)


def _note(refused: dict[str, str]) -> list[str]:
    """Record the refusals, and return a warning for each new one."""
    new = {path: reason for path, reason in refused.items() if path not in refusals}
    refusals.update(new)
    return [f"splitblas leaves {path} on its own BLAS: {reason}" for path, reason in new.items()]


def _warn(message: str) -> None:
    warnings.warn(message, RedirectWarning, stacklevel=3)


def _watch_imports() -> None:
    """Wrap the loader of extension modules. A finder would miss those that other finders find."""
    global _hook
    if _hook is not None:
        return
    original = ExtensionFileLoader.create_module

    @functools.wraps(original)
    def create_module(self: ExtensionFileLoader, spec: ModuleSpec) -> ModuleType:
        module = original(self, spec)
        news = []
        with lock:
            if _enabled:
                found, refused = _examine([p for p in _splitblas.loaded() if p not in changes])
                news = _note(refused | _rewrite(found))
        for message in news:
            _warn(message)
        return module

    _hook = ExtensionFileLoader.create_module = create_module  # type: ignore[method-assign]


def _stop_watching_imports() -> None:
    """If somebody has wrapped our wrapper, it has to stay, idle."""
    global _hook
    current = ExtensionFileLoader.create_module
    if current is _hook:
        ExtensionFileLoader.create_module = current.__wrapped__  # type: ignore[method-assign, attr-defined]
        _hook = None
