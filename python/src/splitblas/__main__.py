"""Run an unchanged script or module with splitblas enabled."""

import argparse
import builtins
import os
import runpy
import sys
from importlib.machinery import SourceFileLoader
from types import ModuleType

from . import _modes, enable


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m splitblas",
        usage="%(prog)s [--mode MODE] (SCRIPT | -m MODULE) [ARGUMENT ...]",
        description=__doc__,
        allow_abbrev=False,
    )
    parser.add_argument("--mode", help="auto, auto16, auto8, fp32, or a scheme such as bf16x3_6")
    parser.add_argument("-m", dest="is_module", action="store_true", help="run a module")
    parser.add_argument("command", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    options = parser.parse_args()
    command = options.command[1:] if options.command[:1] == ["--"] else options.command
    if not command:
        parser.error("name a script, or a module after -m")
    try:
        if options.mode is not None:
            _modes.set_default(options.mode)
        source = None if options.is_module else _read(command[0])
    except (ValueError, OSError) as error:
        parser.error(str(error))

    sys.argv = command
    enable()
    if source is None:
        runpy.run_module(command[0], run_name="__main__", alter_sys=True)
    else:
        _run_script(os.path.abspath(command[0]), source)


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _run_script(path: str, source: bytes) -> None:
    """As the interpreter would.

    `runpy` takes `__main__` away at the script's last line, when its threads and exit handlers may
    still want to pickle its functions.
    """
    if not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.realpath(path))
    module = sys.modules["__main__"] = ModuleType("__main__")
    loader = SourceFileLoader("__main__", path)
    vars(module).update(__file__=path, __loader__=loader, __builtins__=builtins)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))


if __name__ == "__main__":
    main()
