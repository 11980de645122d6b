"""Every way to our routines from NumPy, SciPy and scikit-learn gets there, and gets it right."""

import re
import subprocess

import numpy as np
import pytest
import scipy.linalg
from scipy.linalg import blas, lapack
from sklearn.cluster import KMeans
from support import assert_is_product, uniform

import splitblas

pytestmark = pytest.mark.usefixtures("enabled")

PRODUCTS = {
    "operator": lambda a, b: a @ b,
    "dot": np.dot,
    "tensordot": lambda a, b: np.tensordot(a, b, 1),
    "einsum": lambda a, b: np.einsum("ij,jk->ik", a, b, optimize=True),
    "stack": lambda a, b: (a[None] @ b)[0],
    "fortran": lambda a, b: np.asfortranarray(a) @ b,
    "scipy": lambda a, b: blas.get_blas_funcs("gemm", (a, b))(1, a, b),
}


@pytest.mark.parametrize("way", PRODUCTS)
@pytest.mark.parametrize(("dtype", "routine"), [(np.float32, "sgemm"), (np.complex64, "cgemm")])
def test_products(way, dtype, routine, rng, log):
    a, b = uniform(rng, 70, 50, dtype=dtype), uniform(rng, 50, 90, dtype=dtype)
    c = PRODUCTS[way](a, b)
    assert log.take() == [routine]
    assert_is_product(c, a, b)


def test_gram_matrix(rng, log):
    a = uniform(rng, 60, 40)
    c = a.T @ a
    assert log.take() == ["ssyrk"]
    assert_is_product(c, a.T, a)


def test_other_types_stay_with_their_blas(rng, log):
    a = uniform(rng, 40, 40, dtype=np.float64)
    assert_is_product(a @ a, a, a)
    assert log.take() == []


def test_level_3_of_scipy(rng, log):
    # Small integers and a unit diagonal keep every result exact.
    a, b = rng.integers(-1, 2, (2, 12, 12))
    upper = np.triu(a, 1) + np.eye(12, dtype=int)
    symmetric = a + a.T
    assert np.array_equal(blas.ssymm(2, symmetric, b), 2 * symmetric @ b)
    assert np.array_equal(blas.ssyrk(2, a), np.triu(2 * a @ a.T))
    assert np.array_equal(blas.ssyr2k(2, a, b), np.triu(2 * (a @ b.T + b @ a.T)))
    assert np.array_equal(blas.strmm(2, upper, b), 2 * upper @ b)
    assert np.array_equal(blas.strsm(1, upper, upper @ b), b)
    assert log.take() == ["ssymm", "ssyrk", "ssyr2k", "strmm", "strsm"]


@pytest.mark.parametrize(
    ("solve", "routines"),
    [
        (lambda a, b: scipy.linalg.lu_solve(scipy.linalg.lu_factor(a), b), ["sgetrf", "sgetrs"]),
        (lambda a, b: scipy.linalg.cho_solve(scipy.linalg.cho_factor(a), b), ["spotrf", "spotrs"]),
        (lambda a, b: lapack.sgesv(a, b)[2], ["sgesv"]),
        (lambda a, b: lapack.sposv(a, b)[1], ["sposv"]),
    ],
    ids=["lu", "cholesky", "sgesv", "sposv"],
)
def test_solvers(solve, routines, rng, log):
    n = 100
    a, b = uniform(rng, n, n), uniform(rng, n, 3)
    a = a + a.T + np.float32(2 * n) * np.eye(n, dtype=np.float32)
    x = solve(a, b)
    assert log.take() == routines
    # Dominance keeps the factors from growing, so the classic bound of 3n roundings applies.
    a = a.astype(float)
    assert abs(a @ x - b).max() <= 3 * n * 2.0**-24 * np.linalg.norm(a, np.inf) * abs(x).max()


def test_failed_factorisations_raise_as_before(log):
    with pytest.raises(np.linalg.LinAlgError):
        scipy.linalg.cho_factor(np.float32([[1, 2], [2, 1]]))
    with pytest.warns(scipy.linalg.LinAlgWarning):
        scipy.linalg.lu_factor(np.float32([[1, 2], [2, 4]]))
    assert log.take() == ["spotrf", "sgetrf"]


def test_infinity_raises_no_false_warning():
    a = np.full((70, 70), 0.5, np.float32)
    b = a.copy()
    a[0, 0] = np.inf
    with np.errstate(all="raise"):
        assert np.isinf(a @ b).sum() == 70


def test_kmeans_finds_the_same_clusters(rng, log):
    centres = 10 * uniform(rng, 8, 20)
    labels = rng.integers(8, size=2000)
    found = KMeans(8, init=centres, n_init=1).fit(centres[labels] + uniform(rng, 2000, 20))
    assert set(log.take()) == {"sgemm"}
    assert np.array_equal(found.labels_, labels)


def test_every_import_that_we_export_is_redirected():
    """By the word of binutils, and with the integers that each wheel is known to use."""

    def symbols(path, which):
        listed = subprocess.check_output(["nm", "-D", "-j", which, path], text=True)
        return listed.split()

    ours = symbols(splitblas._splitblas.__file__, "--defined-only")
    redirected = splitblas.info().redirected
    core = np._core if hasattr(np._core, "numeric") else np.core
    modules = [core._multiarray_umath, np.linalg._umath_linalg, blas._fblas, lapack._flapack]
    for module, bits in zip(modules, (64, 64, 32, 32), strict=True):
        imported = symbols(module.__file__, "--undefined-only")
        plain = {re.sub(r"^scipy_|64_$", "", name) for name in imported}
        expected = {name.rstrip("_"): bits for name in plain.intersection(ours)}
        assert expected
        assert redirected[module.__file__] == expected
