"""Reads the verbose log, and judges products."""

import os
import re

import numpy as np
import pytest

needs_two_cpus = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs")


def calls(text):
    """Each verbose line, as its routine and its key=value fields."""
    lines = re.findall(r"^splitblas: (\w+) (.* scheme=.*)$", text, re.MULTILINE)
    return [dict(re.findall(r"(\w+)=(\S+)", rest), routine=routine) for routine, rest in lines]


class Log:
    def __init__(self, capfd):
        self._capfd = capfd

    def take(self, field="routine"):
        """That field of each call since the last look."""
        return [call[field] for call in calls(self._capfd.readouterr().err)]


def uniform(rng, *shape, dtype=np.float32):
    values = rng.uniform(-1, 1, shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.uniform(-1, 1, shape)
    return values.astype(dtype)


def assert_is_product(c, a, b):
    """Within SGEMM's bound. A complex term is two real ones, in each of two parts."""
    wide = np.result_type(a, b, np.float64)
    a, b = a.astype(wide), b.astype(wide)
    exact = a @ b
    terms = a.shape[-1] * (3 if wide.kind == "c" else 1)
    bound = 1.01 * (terms + 3) * 2.0**-24 * (abs(a) @ abs(b))
    assert np.shape(c) == exact.shape
    assert np.all(abs(c - exact) <= bound)
