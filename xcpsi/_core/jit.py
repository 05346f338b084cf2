"""The Numba options that all kernels share."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in buffers that the caller allocates. That lets them run without reference counting
# (_nrt), whose atomic operations would dominate the small inner calls.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from xcpsi\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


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
        if b"_core.jit import" in file.read_bytes():
            files += [new for new in dict.fromkeys(_imported_files(file)) if new not in files]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk where possible."""
    # Numba's cache misses edits to a callee in another file, but it is keyed by this name.
    function.__qualname__ += f"_{_digest(Path(inspect.getfile(function)))}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a subroutine so short that passing its arrays would cost more than its work."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    )
