"""The tests take the verbose log as the proof of who served a call."""

import ctypes
import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from support import Log

import splitblas


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def log(capfd):
    library = ctypes.CDLL(splitblas._splitblas.__file__)
    library.splitblas_set_verbose(1)
    yield Log(capfd)
    library.splitblas_set_verbose(-1)


@pytest.fixture
def enabled():
    assert splitblas.enable()
    yield
    splitblas.disable()


@pytest.fixture
def python(tmp_path):
    """Runs a new, verbose interpreter in an empty folder, on `code` or on `arguments`."""

    def run(code=None, *, arguments=(), status=0, **variables):
        if code is not None:
            (tmp_path / "script.py").write_text(textwrap.dedent(code))
        inherited = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
        done = subprocess.run(
            [sys.executable, *(arguments or ["script.py"])],
            cwd=tmp_path,
            env=inherited | {"SPLITBLAS_VERBOSE": "1"} | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == status, done.stderr
        return done

    return run
