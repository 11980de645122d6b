"""split and join"""

import numpy as np
import pytest
from support import uniform

from splitblas import join, split


def test_known_planes():
    assert split(np.float32(np.pi)).tolist() == [201 * 2**-6, 254 * 2**-18, -5 * 2**-22]
    ties = np.uint32([0x3F808000, 0x3F818000, 0x007FFFFF]).view(np.float32)
    assert split(ties, 1, bits=True).tolist() == [[0x3F80, 0x3F82, 0]]


@pytest.mark.parametrize("bits", [False, True])
@pytest.mark.parametrize("shape", [(), (0, 3), (50,), (4, 5, 6)])
def test_three_planes_are_exact(shape, bits, rng):
    x = np.asarray(uniform(rng, *shape)).T
    planes = split(x, bits=bits)
    assert (planes.shape, planes.dtype) == ((3, *x.shape), np.uint16 if bits else np.float32)
    assert np.array_equal(join(planes), x)
    assert np.array_equal(join(np.asfortranarray(planes)), x)


@pytest.mark.parametrize("count", [1, 2])
def test_each_plane_adds_eight_bits(count, rng):
    x = uniform(rng, 1000)
    planes = split(x, count)
    assert np.array_equal(planes, split(x)[:count])
    assert np.all(abs(join(planes) - x) <= 2.0 ** (-8 * count) * abs(x))


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: split(np.ones(2)), TypeError),
        (lambda: split(np.ones(2, "f"), 2.0), TypeError),
        (lambda: split(np.ones(2, "f"), 0), ValueError),
        (lambda: split(np.ones(2, "f"), 4), ValueError),
        (lambda: join(np.ones((3, 2))), TypeError),
        (lambda: join(np.ones((4, 2), "f")), ValueError),
        (lambda: join(np.float32(1)), ValueError),
        (lambda: join(np.float32([[0.1]])), ValueError),
    ],
)
def test_mistakes(call, error):
    with pytest.raises(error):
        call()
