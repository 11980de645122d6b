"""Splitting float32 values into bfloat16 planes, and joining them again."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _splitblas
from ._arrays import check_widens


def split(x: ArrayLike, /, planes: int = 3, *, bits: bool = False) -> NDArray[Any]:
    """Split each value into 1 to 3 bfloat16 planes, each nearest to what the earlier ones leave.

    The result has the shape `(planes, *x.shape)`. NumPy has no bfloat16, so it holds the planes'
    values as float32, or with `bits=True` their bits as uint16. The GIL is released.

    This is the bare split of the hardware. Three planes are exact for zero, and for magnitudes from
    2**-103 to 3.39e38. Subnormal planes are flushed; larger values and infinities join to NaN.

    Raises `TypeError` for types such as float64, which float32 cannot hold.
    """
    x = np.asarray(x)
    check_widens("split", x, np.float32)
    _check_count("split", operator.index(planes))
    result = np.empty((planes, *x.shape), np.uint16)
    if x.size:
        _splitblas.split(np.require(x, np.float32, ["C", "A"]).reshape(-1), result)
    return result if bits else np.left_shift(result, 16, dtype=np.uint32).view(np.float32)


def join(planes: ArrayLike, /) -> NDArray[np.float32]:
    """Add up the planes along the first axis, smallest first: the inverse of `split`.

    Takes either form that `split` gives, and raises `TypeError` for any other type. Raises
    `ValueError` unless there are 1 to 3 planes, all of bfloat16 values. The GIL is released.
    """
    planes = np.asarray(planes)
    if planes.dtype.type not in (np.float32, np.uint16):
        raise TypeError(f"join: planes are float32 or uint16, not {planes.dtype}")
    _check_count("join", len(planes) if planes.ndim else 0)
    if planes.dtype.type is np.float32:
        words = planes.astype(np.float32, copy=False).view(np.uint32)
        if (words & 0xFFFF).any():
            raise ValueError("join: a plane holds a value that is not exact in bfloat16")
        planes = (words >> 16).astype(np.uint16)
    result = np.empty(planes.shape[1:], np.float32)
    if result.size:
        _splitblas.join(np.require(planes, np.uint16, ["C", "A"]), result.reshape(-1))
    return result


def _check_count(function: str, count: int) -> None:
    if not 1 <= count <= 3:
        raise ValueError(f"{function}: a value has 1 to 3 planes, not {count}")
