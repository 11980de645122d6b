"""The matrix product, with the rules of `numpy.matmul`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _splitblas
from ._arrays import check_widens, has_distinct_elements, is_viewable, viewable

_REAL, _COMPLEX = np.dtype(np.float32), np.dtype(np.complex64)
# How hard NumPy may search for a shared element before we take it that there is one.
_OVERLAP_WORK: Any = 1000


def matmul(
    a: ArrayLike, b: ArrayLike, /, *, mode: str | None = None, out: NDArray[Any] | None = None
) -> NDArray[Any]:
    """`a @ b` in float32 or complex64, with NumPy's rules for vectors and stacks.

    `mode` holds for this call alone. `out` may have any strides, and may overlap `a` or `b`.
    Narrower types are widened, and an operand is copied only for that, or if its rows or columns
    run backwards or are not aligned. Two vectors give a NumPy scalar. The GIL is released.

    Raises `TypeError` for types such as float64 and int32, which float32 cannot hold, and
    `ValueError` for shapes that do not fit or an unknown mode.
    """
    a, b = np.asarray(a), np.asarray(b)
    is_complex = "c" in (a.dtype.kind, b.dtype.kind)
    dtype = _COMPLEX if is_complex else _REAL
    for operand in (a, b):
        if operand.dtype != dtype:
            check_widens("matmul", operand, dtype)
    stack, core = _product_shape(a.shape, b.shape)
    if out is None:
        result = np.empty(stack + core, dtype)
    else:
        _check_out(out, stack, core, dtype)
        result = np.asarray(out) if _can_write(out, a, b, dtype) else np.empty(out.shape, dtype)

    c = result
    if b.ndim == 1:
        b, c = b[:, None], c[..., None]
    if a.ndim == 1:
        a, c = a[None, :], c[..., None, :]
    if c.size:
        _splitblas.matmul(viewable(a, dtype), viewable(b, dtype), c, is_complex, mode)
    elif mode is not None:
        _splitblas.mode_name(mode)

    if out is None:
        return result if result.ndim else result[()]
    if not np.may_share_memory(result, out):
        np.copyto(out, result)
    return out


def _product_shape(
    a: tuple[int, ...], b: tuple[int, ...]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape of the stack, and of each matrix, vector or scalar in it."""
    if not a or not b:
        raise ValueError(f"matmul: operand {1 if a else 0} does not have enough dimensions")
    depth, cols = (b[0], ()) if len(b) == 1 else (b[-2], b[-1:])
    if a[-1] != depth:
        raise ValueError(
            f"matmul: shapes {a} and {b} have a mismatch in their core dimension "
            f"(size {depth} is different from {a[-1]})"
        )
    stack = a[:-2] if a[:-2] == b[:-2] else np.broadcast_shapes(a[:-2], b[:-2])
    return stack, a[-2:-1] + cols


def _check_out(
    out: object, stack: tuple[int, ...], core: tuple[int, ...], dtype: np.dtype[Any]
) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"matmul: out must be an array, not {type(out).__name__}")
    if not out.flags.writeable:
        raise ValueError("matmul: output array is read-only")
    if not np.can_cast(dtype, out.dtype, "same_kind"):
        raise TypeError(
            f"matmul: cannot cast the output from {dtype} to {out.dtype} "
            "according to the rule 'same_kind'"
        )
    # As in NumPy, the operands' stacks broadcast to that of the output.
    edge = out.ndim - len(core)
    sizes = zip(reversed(stack), reversed(out.shape[:edge]), strict=False)
    if edge < len(stack) or out.shape[edge:] != core or any(n not in (1, m) for n, m in sizes):
        raise ValueError(f"matmul: out has shape {out.shape}, but the product {stack + core}")


def _can_write(out: NDArray[Any], a: NDArray[Any], b: NDArray[Any], dtype: np.dtype[Any]) -> bool:
    if not (is_viewable(out, dtype) and has_distinct_elements(out)):
        return False
    try:
        return not any(np.shares_memory(out, operand, max_work=_OVERLAP_WORK) for operand in (a, b))
    except np.exceptions.TooHardError:
        return False
