"""The GIL, threadpoolctl, and the thread pools that the wheels bring."""

import sys
import threading

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (loads its OpenBLAS)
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


@needs_two_cpus
def test_a_limit_on_openmp_binds_only_its_thread_and_only_meanwhile(python):
    python("""
        import os
        from concurrent.futures import ThreadPoolExecutor
        import splitblas, sklearn.cluster
        from threadpoolctl import threadpool_info, threadpool_limits

        threads = lambda: splitblas.info().threads
        free = threads()
        with threadpool_limits(1, "openmp"), ThreadPoolExecutor(1) as other:
            threadpool_info()
            with threadpool_limits(1, "openmp"):
                assert threads() == 1
            assert other.submit(threads).result() == free
        assert threads() == free > 1
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        assert threads() == 1
    """)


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


@needs_two_cpus
@pytest.mark.parametrize(
    ("wheel", "imports"),
    [("numpy.libs", "numpy"), ("scipy.libs", "numpy, scipy.linalg")],
    ids=["numpy", "both"],
)
def test_we_borrow_the_pool_of_a_private_openblas(python, wheel, imports):
    (library,) = (
        it
        for it in threadpoolctl.threadpool_info()
        if it["internal_api"] == "openblas" and wheel in it["filepath"]
    )
    if tuple(map(int, library["version"].split(".")[:3])) > (0, 3, 34):
        pytest.skip(f"the pool of OpenBLAS {library['version']} has not been tried")
    done = python(f"""
        import os
        import splitblas
        splitblas.enable()
        import {imports}

        # Large enough for threads even on a busy machine.
        wide, a = numpy.ones((300, 300)), numpy.ones((1200, 1200), "f")
        threads = sorted(os.listdir("/proc/self/task"))
        for _ in range(3):
            wide @ wide.copy()
            assert (a @ a.copy() == 1200).all()
        assert sorted(os.listdir("/proc/self/task")) == threads
    """)
    assert [call["pool"] for call in calls(done.stderr)] == ["openblas"] * 3


@needs_two_cpus
def test_we_share_the_cores_with_a_private_openmp(python):
    """Inside its regions we stay alone, even unlimited. Between them we borrow its workers."""
    done = python("""
        import time
        import splitblas
        splitblas.enable()
        import numpy as np
        from sklearn.cluster import _k_means_lloyd

        x = np.random.default_rng(0).random((2048, 900), "f")
        # This is what KMeans runs, without the limit that it puts on BLAS.
        centres, labels, ones = x[:200].copy(), np.zeros(2048, "i"), np.ones(2048, "f")
        for _ in range(8):
            _k_means_lloyd.lloyd_iter_chunked_dense(
                x, ones, centres, centres.copy(), ones[:200], labels, ones[:200], 2, False
            )
            x[:900] @ x[900:1800]
            time.sleep(0.03)  # New workers are noticed within 100 ms.
    """)
    inside = [call for call in calls(done.stderr) if call["m"] == "200"]
    between = [call for call in calls(done.stderr) if call["m"] == "900"]
    assert {call["threads"] for call in inside} == {"1"}
    assert between[-1]["pool"] == "openmp"
