"""When redirecting starts and ends, and what it leaves alone."""

import re
import struct
import subprocess
import threading
from importlib.machinery import ExtensionFileLoader
from pathlib import Path

import numpy as np
import pytest
from support import calls, uniform

import splitblas


def sizes(done):
    """The scripts tell their calls apart by size."""
    return [int(call["n"]) for call in calls(done.stderr)]


def test_importing_changes_nothing(python):
    done = python("""
        import os, sys
        from importlib.machinery import ExtensionFileLoader

        def state():
            threads = len(os.listdir("/proc/self/task"))
            return dict(os.environ), [*sys.meta_path], dict(vars(ExtensionFileLoader)), threads

        os.environ.pop("KMP_DUPLICATE_LIB_OK", None)
        before = state()
        import splitblas
        assert state() == before and "numpy" not in sys.modules
        import numpy as np
        np.ones((9, 9), "f") @ np.ones((9, 9), "f")
    """)
    assert done.stderr == ""


@pytest.mark.parametrize("first", ["", "import numpy", "sys.setdlopenflags(os.RTLD_LAZY)"])
def test_before_and_after_imports(python, first):
    done = python(f"""
        import os, sys
        {first}
        import splitblas
        assert splitblas.enable()
        import numpy as np
        from scipy.linalg import blas

        def multiply(n):
            a = np.ones((n, n), "f")
            assert (a @ a.copy() == n).all() and (blas.sgemm(1, a, a) == n).all()

        multiply(11)
        splitblas.disable()
        multiply(12)
        splitblas.enable()
        multiply(13)
    """)
    assert [n for n in sizes(done) if n > 10] == [11, 11, 13, 13]


def test_a_module_imported_after_disable_is_left_alone(python):
    done = python("""
        import splitblas
        splitblas.enable()
        splitblas.disable()
        import numpy as np
        np.ones((9, 9), "f") @ np.ones((9, 9), "f")
    """)
    assert done.stderr == ""


def test_one_disable_undoes_any_number_of_enables(rng, log):
    a, b = uniform(rng, 2, 100, 100)
    before, loader = a @ b, dict(vars(ExtensionFileLoader))
    for _ in range(3):
        assert splitblas.enable()
    a @ b
    assert log.take() == ["sgemm"]
    for _ in range(2):
        splitblas.disable()
        assert np.array_equal(a @ b, before)
    assert log.take() == []
    assert dict(vars(ExtensionFileLoader)) == loader
    assert splitblas.info().redirected == {}


def test_switching_while_others_multiply(rng):
    a, b = rng.integers(-9, 9, (2, 64, 64))
    exact, a, b = a @ b, a.astype("f"), b.astype("f")
    stop, results = threading.Event(), []

    def multiply():
        while not stop.is_set() or not results:
            results.append(np.array_equal(a @ b, exact))

    thread = threading.Thread(target=multiply)
    thread.start()
    try:
        for _ in range(5):
            splitblas.enable()
            splitblas.disable()
    finally:
        stop.set()
        thread.join()
    assert all(results)


def test_a_forked_child_inherits_and_goes_its_own_way(python):
    done = python("""
        import os
        import numpy as np, splitblas

        def multiply(n):
            assert (np.ones((n, n), "f") @ np.ones((n, n), "f") == n).all()

        splitblas.enable()
        multiply(601)
        if os.fork() == 0:
            multiply(602)
            splitblas.disable()
            multiply(603)
            splitblas.enable()
            multiply(604)
            splitblas.disable()
            os._exit(0)
        assert os.wait()[1] == 0
        multiply(605)
    """)
    assert sizes(done) == [601, 602, 604, 605]


def test_a_spawned_child_is_enabled_by_its_initializer(python):
    done = python("""
        import multiprocessing
        import numpy as np, splitblas

        if __name__ == "__main__":
            with multiprocessing.get_context("spawn").Pool(1, splitblas.enable) as pool:
                pool.apply(np.matmul, (np.ones((9, 9), "f"), np.ones((9, 9), "f")))
    """)
    assert sizes(done) == [9]


def test_another_platform_is_refused(monkeypatch):
    monkeypatch.setattr(splitblas._splitblas, "CAN_REDIRECT", False)
    with pytest.warns(splitblas.RedirectWarning, match="needs Linux on x86-64"):
        assert not splitblas.enable()
    assert not splitblas.info().enabled
    assert "needs Linux on x86-64" in str(splitblas.info())


@pytest.fixture
def build(tmp_path):
    """Builds a library that calls `sgemm`, and behind it a BLAS whose `sgemm` computes nothing."""

    def run(name, integer, sgemm="sgemm_", isamax="isamax_"):
        source = Path(__file__).with_name("other_blas.c")
        names = [f"-DINT={integer}", f"-DSGEMM={sgemm}", f"-DISAMAX={isamax}"]
        command = ["cc", "-shared", "-fPIC", "-Wl,-z,relro,-z,now", *names, source]
        blas = tmp_path / f"blas_of_{name}"
        subprocess.run([*command, "-DBLAS", "-o", blas], check=True)
        subprocess.run([*command, blas, "-o", tmp_path / name], check=True)
        return str(tmp_path / name)

    return run


def test_integers_are_told_apart_under_one_name(python, build):
    narrow, wide = build("narrow.so", "int32_t"), build("wide.so", "int64_t")
    python(f"""
        import ctypes, splitblas
        libraries = [ctypes.CDLL({narrow!r}), ctypes.CDLL({wide!r})]
        assert splitblas.enable()
        assert splitblas.info().redirected == {{
            {narrow!r}: {{"sgemm": 32}}, {wide!r}: {{"sgemm": 64}}
        }}
        assert [library.square(3) for library in libraries] == [9, 9]
        splitblas.disable()
        assert [library.square(3) for library in libraries] == [0, 0]
    """)


def test_a_pointer_that_the_library_has_set_is_left_alone(python, build):
    before, after = build("before.so", "int32_t"), build("after.so", "int32_t")
    python(f"""
        import ctypes, splitblas
        before, after = ctypes.CDLL({before!r}), ctypes.CDLL({after!r})
        pointer = ctypes.c_void_p.in_dll(after, "gemm")
        loaded = pointer.value
        before.choose_dgemm()
        assert splitblas.enable()
        assert before.has_dgemm() and before.square(3) == 9 and pointer.value != loaded
        after.choose_dgemm()
        splitblas.disable()
        assert before.has_dgemm() and after.has_dgemm()
    """)


def test_a_slot_with_an_addend_is_redirected(python, build):
    """`-z mark-plt` gives it one. Older linkers lack that option, so the test writes it in."""
    path = Path(build("marked.so", "int32_t"))
    data = bytearray(path.read_bytes())
    lines = subprocess.check_output(["readelf", "-rW", path], text=True).splitlines()
    (slot,) = (line for line in lines if re.search("JUMP_SLOT.*sgemm_", line))
    record = struct.pack("<QQ", *(int(word, 16) for word in slot.split()[:2]))
    struct.pack_into("<Q", data, data.index(record) + len(record), 0x1020)
    path.write_bytes(data)
    python(f"""
        import ctypes, splitblas
        library = ctypes.CDLL({str(path)!r})
        assert splitblas.enable() and library.square(3) == 9
    """)


def test_a_library_of_unknown_integers_is_left_alone(python, build):
    path = build("odd.so", "int64_t", isamax="something_else")
    done = python(f"""
        import ctypes, splitblas
        library = ctypes.CDLL({path!r})
        assert splitblas.enable() and splitblas.enable()
        assert library.square(3) == 0
        assert "32 or 64 bits" in splitblas.info().out_of_reach[{path!r}]
    """)
    assert done.stderr.count(f"RedirectWarning: splitblas leaves {path} on its own BLAS") == 1


def test_an_unknown_numpy_changes_nothing(python, build):
    numpy = build("_multiarray_umath.so", "int32_t", sgemm="acme_sgemm_")
    other = build("other.so", "int32_t")
    done = python(f"""
        import ctypes, splitblas
        libraries = [ctypes.CDLL({numpy!r}), ctypes.CDLL({other!r})]
        assert not splitblas.enable()
        assert [library.square(3) for library in libraries] == [0, 0]
        assert not splitblas.info().enabled and {numpy!r} in splitblas.info().out_of_reach
    """)
    assert "splitblas is not enabled: NumPy's" in done.stderr
    assert "names that are new to us" in done.stderr


def test_a_library_whose_file_is_gone(python, build):
    path = build("upgraded.so", "int32_t")
    python(f"""
        import ctypes, os, splitblas
        library = ctypes.CDLL({path!r})
        os.remove({path!r})
        assert splitblas.enable() and library.square(3) == 9
    """)


@pytest.mark.usefixtures("enabled")
def test_info():
    with splitblas.mode("auto16"):
        info = splitblas.info()
    assert (info.enabled, info.mode, info.version) == (True, "auto16", splitblas.__version__)
    assert info.cpu in Path("/proc/cpuinfo").read_text()
    for part in (info.cpu, info.kernel, "core._multiarray_umath", "64-bit integers: cblas_", "SVD"):
        assert part in str(info)


def test_settings_come_from_the_environment(python):
    done = python(
        """
        import numpy as np, splitblas
        splitblas.enable()
        a = np.ones((500, 500), "f")
        a @ a.copy(), splitblas.matmul(a, a)
        info = splitblas.info()
        assert (info.mode, info.kernel, info.threads) == ("bf16x1", "avx2", 1)
        """,
        SPLITBLAS_MODE="bf16x1",
        SPLITBLAS_KERNEL="avx2",
        SPLITBLAS_NUM_THREADS="1",
    )
    found = [(call["scheme"], call["kernel"], call["threads"]) for call in calls(done.stderr)]
    assert found == [("bf16x1", "avx2", "1")] * 2
