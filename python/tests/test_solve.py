"""The direct solver and its report."""

import numpy as np
import pytest
from numpy.linalg import LinAlgError

import splitblas


def assert_solves(a, x, b):
    """DSGESV's test, with as much again for the rounding of the residual here."""
    tolerance = 2 * np.sqrt(len(a)) * 2.0**-53 * np.linalg.norm(a, np.inf)
    assert (x.dtype, x.shape) == (np.float64, b.shape)
    assert np.all(abs(a @ x - b).max(axis=0) <= tolerance * abs(x).max(axis=0))


@pytest.mark.parametrize("sides", [(), (1,), (3,)])
@pytest.mark.parametrize(
    "layout",
    [lambda a: a, np.asfortranarray, lambda a: a[::-1], lambda a: a.repeat(2, 0)[::2], np.float32],
)
def test_answers(layout, sides, rng):
    a, b = layout(rng.normal(size=(200, 200))), layout(rng.normal(size=(200, *sides)))
    a_before, b_before = a.copy(), b.copy()
    x, report = splitblas.solve(a, b)
    assert_solves(a.astype(float), x, b)
    assert np.array_equal(a, a_before)
    assert np.array_equal(b, b_before)
    assert (report.precision, report.converged, report.fallbacks) == ("fp32", True, ())
    assert report.iterations >= 1
    assert f"iterations: {report.iterations}\n" in str(report)


def test_lists_and_empty_systems():
    assert splitblas.solve([[2, 0], [0, 4]], [1, 1]).x.tolist() == [0.5, 0.25]
    assert splitblas.solve(np.empty((0, 0)), np.empty(0)).x.shape == (0,)
    assert splitblas.solve(np.eye(3), np.empty((3, 0))).x.shape == (3, 0)


def test_a_hard_system_falls_back_and_says_so(rng):
    u, v = np.linalg.qr(rng.normal(size=(2, 100, 100)))[0]
    a, b = u * np.logspace(0, -13, 100) @ v, rng.normal(size=100)
    x, report = splitblas.solve(a, b)
    assert_solves(a, x, b)
    assert (report.precision, report.fallbacks[0].precision) == ("fp64", "fp32")


@pytest.mark.parametrize(
    ("stored", "choices"),
    [
        (np.triu, {"structure": "positive definite"}),
        (np.tril, {"structure": "positive definite", "lower": True}),
        (np.asarray, {"structure": "unknown"}),
    ],
)
def test_cholesky(stored, choices, rng):
    a, b = rng.normal(size=(100, 100)), rng.normal(size=100)
    a = a + a.T + 50 * np.eye(100)
    x, report = splitblas.solve(stored(a), b, **choices)
    assert_solves(a, x, b)
    assert report.factorisation == "cholesky"


def test_choices(rng):
    a, b = rng.normal(size=(100, 100)) + 30 * np.eye(100), rng.normal(size=100)
    report = splitblas.solve(a, b, precision="bf16x1", method="gmres", tolerance=1e-8).report
    assert (report.precision, report.method) == ("bf16x1", "gmres")
    assert (report.within_tolerance, report.converged) == (True, False)
    report = splitblas.solve(a, b, mode="bf16x2_3", max_iterations=0, fallback=False).report
    assert (report.precision, report.iterations, report.converged) == ("bf16x2_3", 0, False)


@pytest.mark.parametrize(
    ("a", "b", "error"),
    [
        (np.ones(2), np.ones(2), LinAlgError),
        (np.ones((2, 3)), np.ones(2), LinAlgError),
        (np.ones((2, 2)), np.ones(2), LinAlgError),
        (np.eye(2), np.ones(3), ValueError),
        (np.eye(2), np.ones((3, 1)), ValueError),
        (np.eye(2), 1.0, ValueError),
        (np.eye(2, dtype=np.longdouble), np.ones(2), TypeError),
        (np.eye(2, dtype=object), np.ones(2), TypeError),
    ],
)
def test_mistakes_raise_what_numpy_raises(a, b, error):
    for function in (np.linalg.solve, splitblas.solve):
        with pytest.raises(error):
            function(a, b)


@pytest.mark.parametrize(
    ("a", "choices", "error", "message"),
    [
        (np.eye(2, dtype=complex), {}, TypeError, "cannot cast complex128"),
        (np.ones((3, 2, 2)), {}, LinAlgError, "must be two-dimensional"),
        (np.diag([1, np.nan]), {}, LinAlgError, "not finite at row 1, column 1"),
        (-np.eye(2), {"structure": "positive definite"}, LinAlgError, "not positive definite"),
        (np.eye(2), {"structure": "banded"}, ValueError, "valid values are"),
        (np.eye(2), {"precision": "int8"}, ValueError, "valid values are"),
        (np.eye(2), {"method": "jacobi"}, ValueError, "valid values are"),
        (np.eye(2), {"tolerance": -1}, ValueError, "not negative"),
        (np.eye(2), {"max_iterations": -1}, ValueError, "not be negative"),
    ],
)
def test_what_only_we_refuse(a, choices, error, message):
    with pytest.raises(error, match=message):
        splitblas.solve(a, np.ones(2), **choices)
