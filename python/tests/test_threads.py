"""The GIL, threadpoolctl, and the thread pools that the wheels bring."""

import sys
import threading

import numpy as np
import pytest
import threadpoolctl
from support import calls, needs_two_cpus

import splitblas

SQUARE = np.eye(600, dtype="f")


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("matmul", lambda: (SQUARE, SQUARE)),
        ("solve", lambda: (SQUARE.astype(float), np.ones(600))),
        ("split", lambda: (SQUARE,)),
        ("join", lambda: (splitblas.split(SQUARE, bits=True),)),
    ],
)
def test_the_gil_is_released(function, arguments, monkeypatch):
    """With no switches by the clock, the other thread can run only if the extension lets it."""
    native, go, ran = getattr(splitblas._splitblas, function), threading.Event(), []

    def call_until_the_other_runs(*given):
        go.set()
        for _ in range(10_000):
            result = native(*given)
            if ran:
                return result
        pytest.fail("the GIL was held")

    given, interval = arguments(), sys.getswitchinterval()
    monkeypatch.setattr(splitblas._splitblas, function, call_until_the_other_runs)
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    sys.setswitchinterval(1000)
    try:
        other.start()
        getattr(splitblas, function)(*given)
    finally:
        sys.setswitchinterval(interval)
        go.set()
        other.join()
    assert ran


def test_threadpoolctl_lists_us():
    (ours,) = (it for it in threadpoolctl.threadpool_info() if it["internal_api"] == "splitblas")
    assert (ours["user_api"], ours["version"]) == ("blas", splitblas.__version__)
    assert ours["num_threads"] == splitblas.info().threads


@needs_two_cpus
def test_limits_bind_us_and_are_lifted_for_good(python):
    done = python(
        """
        import os
        import numpy as np, splitblas
        from threadpoolctl import ThreadpoolController, threadpool_limits

        splitblas.enable()
        a, free = np.ones((1200, 1200), "f"), splitblas.info().threads
        with threadpool_limits(1, "blas"):
            a @ a.copy(), splitblas.matmul(a, a)
        with ThreadpoolController().select(internal_api="splitblas").limit(limits=1):
            with threadpool_limits(2):
                assert splitblas.info().threads == 2
            a @ a.copy()
        assert splitblas.info().threads == free > 1
        if os.fork() == 0:
            os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
            a @ a.copy()
            os._exit(0)
        assert os.wait()[1] == 0
        """
    )
    assert [call["threads"] for call in calls(done.stderr)] == ["1"] * 4


def test_the_list_that_scikit_learn_made_before_us_gains_us(python):
    python("""
        import gc
        import numpy as np
        from sklearn.cluster import KMeans
        from threadpoolctl import ThreadpoolController

        KMeans(2, n_init=1).fit(np.eye(4, dtype="f"))
        lists = lambda: [it for it in gc.get_objects() if type(it) is ThreadpoolController]
        before = max(lists(), key=len)
        import splitblas
        assert len(before.select(internal_api="splitblas")) == 1
    """)


@needs_two_cpus
def test_the_workers_of_joblib_share_the_cpus(python):
    done = python("""
        import numpy as np, splitblas
        from joblib import Parallel, delayed

        def multiply():
            splitblas.enable()
            np.ones((1200, 1200), "f") @ np.ones((1200, 1200), "f")

        Parallel(n_jobs=-1)(delayed(multiply)() for _ in range(2))
    """)
    assert [call["threads"] for call in calls(done.stderr)] == ["1", "1"]
