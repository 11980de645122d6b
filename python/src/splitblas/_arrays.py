"""Brings NumPy arrays into the types and layouts that the library takes."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def check_widens(function: str, array: NDArray[Any], dtype: DTypeLike) -> None:
    """Raise `TypeError` unless `dtype` holds every value of the array's type."""
    if not np.can_cast(array.dtype, dtype, "safe"):
        raise TypeError(
            f"{function}: cannot cast {array.dtype} to {np.dtype(dtype)} according to the rule "
            "'safe'; convert it with astype() if that is what you want"
        )


def is_viewable(array: NDArray[Any], dtype: DTypeLike) -> bool:
    """Whether the library can take the matrices in the last two axes where they lie."""
    flags = array.flags
    if array.dtype != dtype or not flags.aligned:
        return False
    if flags.forc:
        return True
    strides = [s if n > 1 else 0 for n, s in zip(array.shape, array.strides, strict=True)]
    return min(strides[-2:]) >= 0 and not any(stride % array.itemsize for stride in strides)


def viewable(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """The array itself if that will do, or else a copy in which broadcast axes stay so."""
    if is_viewable(array, dtype):
        return array
    stored = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return np.broadcast_to(stored.astype(dtype), array.shape)


def has_distinct_elements(array: NDArray[Any]) -> bool:
    """Whether each axis steps over all those with shorter strides."""
    if array.flags.forc:
        return True
    covered = array.itemsize
    for stride, length in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if length > 1 and stride < covered:
            return False
        covered += (length - 1) * stride
    return True
