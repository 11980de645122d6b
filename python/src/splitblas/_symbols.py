"""Tells which of our routines can stand in for a function that a library imports."""

import ctypes
import functools
import os
import re
from typing import NamedTuple

from . import _splitblas

# The wheels put scipy_ before OpenBLAS's names, and end them in 64_ where integers have 64 bits.
_SPELLINGS = (
    re.compile(r"(?P<prefix>scipy_)?(?P<routine>cblas_\w+?)(?P<wide>64_|_64)?"),
    re.compile(r"(?P<prefix>scipy_)?(?P<routine>\w+?)_(?P<wide>64_)?"),
)


class NotUnderstoodError(Exception):
    """Why a library has to be left as it is."""


class Match(NamedTuple):
    """A GOT entry, what the loader put in it, and our routine that fits it."""

    entry: _splitblas.GotEntry
    original: int
    routine: str
    bits: int
    address: int


def matches(path: str) -> list[Match]:
    """The GOT entries of a loaded library that we can serve."""
    routines = _routines()
    try:
        entries = _splitblas.imports(path, [name for name in routines if "cblas_" not in name])
    except FileNotFoundError:
        return []  # It has been unloaded since it was listed.
    except OSError as error:
        raise NotUnderstoodError(str(error)) from None
    found = []
    for entry in entries:
        name = _parse(entry.name)
        # Leave alone a pointer that has been set to another function, and a null weak reference,
        # which tells its library that the routine is absent.
        if name and name["routine"] in routines and (original := entry.loaded_target):
            bits = 64 if name["wide"] else _integer_bits(path, name, original)
            ours = routines[name["routine"]][bits]
            found.append(Match(entry, original, name["routine"], bits, ours))
    return found


def _parse(symbol: str) -> re.Match[str] | None:
    return next(filter(None, (spelling.fullmatch(symbol) for spelling in _SPELLINGS)), None)


@functools.cache
def _routines() -> dict[str, dict[int, int]]:
    """The address of each BLAS or LAPACK routine that we export, by the bits of its integers."""
    routines: dict[str, dict[int, int]] = {}
    for symbol, address in _splitblas.exports():
        if name := _parse(symbol):
            routines.setdefault(name["routine"], {})[64 if name["wide"] else 32] = address
    return {routine: forms for routine, forms in routines.items() if len(forms) == 2}


def _integer_bits(path: str, name: re.Match[str], target: int) -> int:
    """A plain name does not tell, so ask the BLAS that the library links, or else calls."""
    prefix = name["prefix"] or ""
    bits = _probe(path, prefix) or _probe(_splitblas.owner(target) or path, prefix)
    if bits is None:
        raise NotUnderstoodError(f"nothing tells whether its {name[0]} takes 32 or 64 bits")
    return bits


def _probe(path: str, prefix: str) -> int | None:
    """Call ISAMAX with a length that is 3 to those who read 32 bits, and negative to the rest."""
    try:
        isamax = ctypes.CDLL(path, mode=os.RTLD_NOLOAD)[f"{prefix}isamax_"]
    except (OSError, AttributeError):
        return None
    length, step = ctypes.c_int64(3 - 2**32), ctypes.c_int64(1)
    index = isamax(ctypes.byref(length), (ctypes.c_float * 3)(1, 2, 1), ctypes.byref(step))
    return {2: 32, 0: 64}.get(index)
