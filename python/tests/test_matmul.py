"""The direct product follows `numpy.matmul`."""

import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided
from support import assert_is_product, uniform

from splitblas import matmul

TYPES = [np.float32, np.complex64]


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((5,), (5,)),
        ((5,), (5, 3)),
        ((4, 5), (5,)),
        ((5,), (2, 5, 3)),
        ((2, 4, 5), (5,)),
        ((150, 170), (170, 130)),
        ((2, 3, 4, 5), (2, 3, 5, 6)),
        ((2, 1, 4, 5), (3, 5, 6)),
        ((4, 0), (0, 3)),
        ((0,), (0,)),
        ((2, 4, 0), (0, 3)),
        ((0, 4, 5), (5, 3)),
        ((0, 5), (5, 3)),
    ],
)
def test_shapes(left, right, dtype, rng):
    a, b = uniform(rng, *left, dtype=dtype), uniform(rng, *right, dtype=dtype)
    c = matmul(a, b)
    assert (type(c), c.dtype) == (type(a @ b), dtype)
    assert_is_product(c, a, b)


def scrambled(rng, values):
    """The same values in a random order of axes, with random steps, alignment and byte order."""
    order, steps = rng.permutation(values.ndim), rng.choice([1, 1, 2, -1, -3], values.ndim)
    dtype = values.dtype.newbyteorder(rng.choice(["=", "=", "=", "S"]))
    shape = (np.array(values.shape) * abs(steps))[order]
    skip = rng.choice([0, 0, 4, 1])
    memory = np.zeros(shape.prod() * dtype.itemsize + skip, np.uint8)[skip:]
    view = memory.view(dtype).reshape(shape).transpose(order.argsort())
    view = view[tuple(slice(None, None, step) for step in steps)]
    view[...] = values
    return view, memory


@pytest.mark.parametrize("mode", ["auto", "bf16x3_6"])
@pytest.mark.parametrize("dtype", TYPES)
def test_any_strides(dtype, mode, rng):
    for _ in range(200):
        stack = rng.integers(1, 4, rng.integers(3))
        m, k, n = rng.choice([1, 2, 7, 20, 70], 3)
        left, right = np.where(rng.random((2, len(stack))) < 0.3, 1, stack)
        a, _ = scrambled(rng, uniform(rng, *left, m, k, dtype=dtype))
        b, _ = scrambled(rng, uniform(rng, *right, k, n, dtype=dtype))
        out, memory = scrambled(rng, np.full((*stack, m, n), np.nan, dtype))
        assert matmul(a, b, out=out, mode=mode) is out
        assert_is_product(out, np.broadcast_to(a, (*stack, m, k)), b)
        out[...] = 0
        assert not memory.any()


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("n", [6, 200])
def test_repeated_elements(n, dtype, rng):
    row = uniform(rng, 2 * n, dtype=dtype)
    windows = np.lib.stride_tricks.sliding_window_view(row, n)[:n]
    rows = np.broadcast_to(row[:n], (n, n))
    views = [windows, rows, rows.T, np.broadcast_to(row[0], (n, n))]
    for a in views:
        for b in views:
            assert_is_product(matmul(a, b), a, b)


def test_fields_of_records(rng):
    records = np.zeros((9, 9), [("value", np.complex64), ("pad", np.float32)])
    a = records["value"]
    a[...] = uniform(rng, 9, 9, dtype=np.complex64)
    assert_is_product(matmul(a, a), a, a)


def test_views_are_not_copied(rng):
    whole = uniform(rng, 3, 400, 600)
    a, b, out = whole[:2, :, ::2][::-1], whole[2, :200, :300].T, np.empty((2, 400, 400), "f")
    matmul(a[0], b)
    tracemalloc.start()
    matmul(a, b, out=out[..., ::2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < b.nbytes / 10
    assert_is_product(out[..., ::2], a, b)


def test_out_may_be_an_operand_or_of_another_type(rng):
    a = uniform(rng, 80, 80)
    expected = matmul(a, a)
    assert np.array_equal(matmul(a, a, out=np.empty((80, 80))), expected)
    assert np.array_equal(matmul(a, a, out=np.empty((2, 80, 80), "f")), [expected] * 2)
    assert matmul(a[0], a[1], out=np.empty((), "f")) == matmul(a[0], a[1])
    assert matmul(a, a, out=a) is a
    assert np.array_equal(a, expected)


def test_out_may_repeat_its_elements():
    row, ones = np.zeros(300, "f"), np.ones((300, 300), "f")
    matmul(ones, ones, out=as_strided(row, (300, 300), (0, 4)))
    assert (row == 300).all()


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, np.float16])
def test_narrow_types_are_widened(dtype):
    c = matmul(np.ones((2, 300), dtype), np.ones((300, 2), dtype))
    assert c.dtype == np.float32
    assert (c == 300).all()


@pytest.mark.parametrize("dtype", [np.float64, np.complex128, np.int32, object, "U1"])
@pytest.mark.parametrize("partner", TYPES)
def test_wide_types_are_never_narrowed(dtype, partner):
    wide, narrow = np.ones((2, 2), dtype), np.ones((2, 2), partner)
    for operands in ((wide, narrow), (narrow, wide)):
        with pytest.raises(TypeError, match="cannot cast"):
            matmul(*operands)


def ones(*shape, dtype="f"):
    return np.ones(shape, dtype)


@pytest.mark.parametrize(
    ("a", "b", "out", "error"),
    [
        (ones(), ones(2, 2), None, ValueError),
        (ones(2), ones(), None, ValueError),
        (ones(2, 3), ones(2, 3), None, ValueError),
        (ones(2), ones(3), None, ValueError),
        (ones(2, 2, 2), ones(3, 2, 2), None, ValueError),
        (ones(2, 2), ones(2, 2), ones(2, 3), ValueError),
        (ones(2, 2), ones(2, 2), ones(), ValueError),
        (ones(3, 2, 2), ones(2, 2), ones(2, 2), ValueError),
        (ones(3, 2, 2), ones(2, 2), ones(1, 2, 2), ValueError),
        (ones(2, 2), ones(2, 2), np.broadcast_to(ones(), (2, 2)), ValueError),
        (ones(2, 2), ones(2, 2), [[0, 0], [0, 0]], TypeError),
        (ones(2, 2), ones(2, 2), ones(2, 2, dtype=int), TypeError),
        (ones(2, 2, dtype="F"), ones(2, 2), ones(2, 2), TypeError),
    ],
)
def test_mistakes_raise_what_numpy_raises(a, b, out, error):
    for function in (np.matmul, matmul):
        with pytest.raises(error):
            function(a, b, out=out)


@pytest.mark.parametrize("rows", [0, 2])
def test_an_unknown_mode(rows):
    with pytest.raises(ValueError, match="valid values are auto"):
        matmul(ones(rows, 2), ones(2, 2), mode="fast")
