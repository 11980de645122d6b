"""FP64 answers from low-precision factors."""

import operator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _splitblas
from ._arrays import check_widens, viewable


class Fallback(NamedTuple):
    """A factorisation that was abandoned for a more precise or more general one."""

    factorisation: str
    precision: str
    iterations: int
    cause: str


@dataclass(frozen=True)
class Report:
    """How `solve` came by its answer. It prints as one line for each fact."""

    factorisation: str
    """That which gave the answer: "lu" or "cholesky"."""
    precision: str
    """Of its factors, such as "bf16x1", "fp32" or "fp64"."""
    method: str
    """Of the last iteration: "refinement", "gmres" or "cg"."""
    iterations: int
    """With those factors, not counting the first solve."""
    backward_error: float
    """The largest |b - Ax| / (|A| |x|) of any column, in the infinity norm."""
    converged: bool
    """Whether that error meets the tolerance of LAPACK's DSGESV, sqrt(n) * 2**-53."""
    within_tolerance: bool
    """Whether it meets the tolerance asked for, which by default is the same."""
    unmet_equations: int
    """How many equations hold only by that norm, and not relative to their own terms."""
    scaled: bool
    """Whether the rows or columns of A needed scaling."""
    shift: float
    """The fraction by which Cholesky raised the diagonal. The answer is still for A itself."""
    fallbacks: tuple[Fallback, ...]
    _text: str = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self._text


class Solution(NamedTuple):
    """What `solve` returns."""

    x: NDArray[np.float64]
    report: Report


def solve(
    a: ArrayLike,
    b: ArrayLike,
    /,
    *,
    structure: Literal["general", "positive definite", "unknown"] = "general",
    lower: bool = False,
    mode: str | None = None,
    precision: str | None = None,
    method: str | None = None,
    tolerance: float | None = None,
    max_iterations: int | None = None,
    scaling: bool = True,
    fallback: bool = True,
) -> Solution:
    """Solve `a @ x = b` to float64 accuracy, with the cubic work in low precision if that will do.

    `a` is one real square matrix, and `b` a vector or a matrix. Neither is changed. Returns
    `(x, report)`, where `x` is float64 in the shape of `b`. The GIL is released.

    A "general" `structure` takes LU. "positive definite" takes Cholesky, and reads only the upper
    triangle, or the `lower` one. "unknown" tries Cholesky first if `a` is exactly symmetric.

    The rest override the solver's own choices. `precision` is that of the first factors: a mode,
    "bf16", "fp16" or "fp64". `method` is "refinement", "gmres" or "cg". `tolerance` is the backward
    error to stop at. Without `fallback` an answer may be poor, which only the report shows.

    Raises `numpy.linalg.LinAlgError` if `a` is not square, is singular or is not definite as
    stated, or a value is not finite; `ValueError` if `b` does not fit; and `TypeError` for types
    that float64 cannot hold.
    """
    a, b = np.asarray(a), np.asarray(b)
    if a.ndim != 2:
        raise np.linalg.LinAlgError(
            f"{a.ndim}-dimensional array given. Array must be two-dimensional"
        )
    if a.shape[0] != a.shape[1]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    check_widens("solve", a, np.float64)
    check_widens("solve", b, np.float64)
    if b.ndim not in (1, 2) or len(b) != len(a):
        raise ValueError(f"solve: b must be a vector or matrix of {len(a)} rows, not {b.shape}")
    if max_iterations is not None and operator.index(max_iterations) < 0:
        raise ValueError("solve: max_iterations must not be negative")

    sides = b[:, None] if b.ndim == 1 else b
    x = np.empty(sides.shape, order="F")
    choices: dict[str, object] = {
        "structure": structure,
        "lower": bool(lower),
        "mode": mode,
        "precision": precision,
        "method": method,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "scaling": bool(scaling),
        "fallback": bool(fallback),
    }
    fields = _splitblas.solve(viewable(a, np.float64), viewable(sides, np.float64), x, choices)
    fields["fallbacks"] = tuple(map(Fallback._make, fields["fallbacks"]))
    return Solution(np.ascontiguousarray(x).reshape(b.shape), Report(**fields))
