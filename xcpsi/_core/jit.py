"""The decorators of all kernels. With NUMBA_DISABLE_JIT=1 they leave plain Python."""

import gc
import hashlib
import inspect
import multiprocessing
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from xcpsi._core.numba_internals import guard_cache, ignore_literals, key_cache_by, speed_options
from xcpsi._imports import in_use

Function = TypeVar("Function", bound=Callable[..., Any])

INTERPRETED = bool(vars(numba.config)["DISABLE_JIT"])  # Numba sets it at run time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from xcpsi\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk where possible."""
    if INTERPRETED:  # Compiled arithmetic gives inf and NaN without a word.
        return np.errstate(all="ignore")(function)
    key_cache_by(function, _digest(Path(inspect.getfile(function))))
    options = _OPTIONS | speed_options(called_from_python=True)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))
    guard_cache(dispatcher)
    return cast(Function, dispatcher)


def subroutine(function: Function, forceinline: bool = False) -> Function:
    """Compile a function that only kernels call."""
    options = _OPTIONS | speed_options(called_from_python=False)
    dispatcher = numba.njit(forceinline=forceinline, **options)(function)
    ignore_literals(dispatcher)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a subroutine so short that passing its arrays would cost more than its work."""
    return subroutine(function, forceinline=True)


@cache
def _imported_files(path: Path) -> list[Path]:
    """The package's modules that a file imports, or imports from."""
    candidates = []
    for module, names in _IMPORT.findall(path.read_bytes()):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        candidates += [stem, *(stem / name for name in re.findall(r"\w+", names.decode()))]
    return [file for stem in candidates if (file := stem.with_suffix(".py")).is_file()]


@cache
def _digest(path: Path) -> str:
    """Of all the code that a file's kernels can call, and all the constants that they can read."""
    files = [path]
    for file in files:
        if b"_core.jit import" in file.read_bytes():  # This holds for the present file too.
            files += [new for new in dict.fromkeys(_imported_files(file)) if new not in files]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


class _Compilations(event.Listener):
    """Explains the first wait of a process, and shortens each. Numba makes one at a time."""

    has_spoken, depth, was_collecting = False, 0, False

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        if not self.has_spoken and _is_watched():
            message = "xcpsi: compiling for this machine, once. This takes some seconds."
            print(message, file=sys.stderr, flush=True)
        if not self.depth:  # Collecting garbage meanwhile would take a tenth of the time.
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.has_spoken, self.depth = True, self.depth + 1

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            self.depth -= 1
            if not self.depth and self.was_collecting:
                gc.enable()


def _is_ours(compilation: Any) -> bool:
    function = getattr(compilation.data["dispatcher"], "py_func", None)
    return str(getattr(function, "__module__", "")).startswith("xcpsi.")


def _is_watched() -> bool:
    """Whether this is a terminal or a notebook, and not a log or one of many workers."""
    if sys.stderr is None or multiprocessing.parent_process() is not None:
        return False
    shell = ipython.get_ipython() if (ipython := in_use("IPython")) else None
    return hasattr(shell, "kernel") or getattr(sys.stderr, "isatty", bool)()


event.register("numba:compile", _Compilations())
