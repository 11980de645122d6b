"""How far a `mode` block reaches, and how it ends."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.cluster import KMeans
from support import uniform

import splitblas


def current():
    return splitblas.info().mode


@pytest.mark.usefixtures("enabled")
def test_it_changes_the_arithmetic():
    a, b = np.full((4, 4), 1 + 2**-10, "f"), np.eye(4, dtype="f")
    with splitblas.mode("bf16x1"):
        assert (a @ b == 1).all()
        assert (splitblas.matmul(a, b) == 1).all()
        assert (splitblas.matmul(a, b, mode="fp32") == a).all()
    assert (a @ b == a).all()


def test_blocks_nest_and_end_on_exceptions():
    @splitblas.mode("auto16")
    def fail():
        raise KeyError(current())

    with splitblas.mode(" FP32 "):
        with splitblas.mode("auto8"):
            with pytest.raises(KeyError, match="auto16"):
                fail()
            assert current() == "auto8"
        assert current() == "fp32"
    assert current() == "auto"


@pytest.mark.parametrize(
    ("name", "error"), [("fast", ValueError), ("", ValueError), (8, TypeError)]
)
def test_a_bad_name_is_refused_at_once(name, error):
    with pytest.raises(error):
        splitblas.mode(name)
    assert current() == "auto"


def test_blocks_may_end_out_of_order_and_on_another_thread():
    first, second = splitblas.mode("auto8"), splitblas.mode("auto16")
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert current() == "auto16"
    with ThreadPoolExecutor(1) as pool:
        pool.submit(second.__exit__, None, None, None).result()
    assert current() == "auto"


@pytest.mark.parametrize(("mine", "theirs"), [("auto8", "fp32"), ("fp32", "auto8")])
def test_no_thread_in_a_block_gets_less_than_it_asked_for(mine, theirs):
    def other():
        outside = current()
        with splitblas.mode(theirs):
            return outside, current()

    with splitblas.mode(mine), ThreadPoolExecutor(1) as pool:
        assert pool.submit(other).result() == (mine, "fp32")
        assert current() == mine


@pytest.mark.usefixtures("enabled")
def test_it_reaches_the_workers_of_scikit_learn(rng, log):
    x = uniform(rng, 4096, 16)
    with splitblas.mode("bf16x2_3"):
        KMeans(8, init=x[:8], n_init=1, max_iter=3).fit(x)
    schemes = log.take("scheme")
    assert len(schemes) >= 3 * 4096 // 256
    assert set(schemes) == {"bf16x2_3"}


def test_a_forked_child_keeps_only_its_own_blocks(python):
    python(
        """
        import os, threading
        import splitblas

        entered, done = threading.Event(), threading.Event()

        def other():
            with splitblas.mode("fp32"):
                entered.set()
                done.wait()

        threading.Thread(target=other, daemon=True).start()
        entered.wait()
        with splitblas.mode("auto8"):
            child = os.fork()
            inside = splitblas.info().mode
        if child == 0:
            os._exit((inside, splitblas.info().mode) != ("auto8", "auto16"))
        assert os.wait()[1] == 0 and inside == "fp32"
        """,
        SPLITBLAS_MODE="auto16",
    )
