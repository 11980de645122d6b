"""python -m splitblas"""

import pytest
from support import calls

SCRIPT = """
    import atexit, pickle, sys
    import numpy as np

    def multiply():
        pickle.dumps(multiply)
        np.ones((9, 9), "f") @ np.ones((9, 9), "f")

    print(__name__, __file__, sys.path[0], sys.argv)
    multiply()
    atexit.register(multiply)
    sys.exit(3)
"""


def test_a_script_sees_what_the_interpreter_would_show_it(python):
    command = ["script.py", "--mode", "its own", "--", "-m", "-h"]
    plain = python(SCRIPT, arguments=command, status=3)
    ours = python(arguments=["-m", "splitblas", "--mode", "bf16x2_3", *command], status=3)
    assert ours.stdout == plain.stdout
    assert [call["scheme"] for call in calls(ours.stderr)] == ["bf16x2_3"] * 2


def test_a_module(python):
    command = ["-m", "script", "--flag"]
    plain = python(SCRIPT.replace("atexit.register", ""), arguments=command, status=3)
    ours = python(arguments=["-m", "splitblas", *command], status=3)
    assert ours.stdout == plain.stdout
    assert len(calls(ours.stderr)) == 1


def test_an_exception_ends_it_with_a_traceback(python):
    done = python("raise KeyError('mine')", arguments=["-m", "splitblas", "script.py"], status=1)
    assert done.stderr.endswith("KeyError: 'mine'\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a script"),
        (["missing.py"], "No such file"),
        (["--mode", "fast", "script.py"], "valid values are auto"),
    ],
)
def test_mistakes(python, arguments, message):
    done = python("print('ran')", arguments=["-m", "splitblas", *arguments], status=2)
    assert message in done.stderr
    assert done.stdout == ""
