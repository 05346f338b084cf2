"""The Numba options that all kernels share."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in buffers that the caller allocates. That lets them run without reference counting
# (_nrt), whose atomic operations would dominate the small inner calls.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _digest_of_kernel_sources() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    compiled = b"".join(text for text in sources if b"_core.jit import" in text or b"numba" in text)
    return hashlib.sha256(compiled).hexdigest()[:8]


_DIGEST = _digest_of_kernel_sources()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk where possible."""
    # Numba's cache misses edits to a callee in another file, but it is keyed by this name.
    function.__qualname__ += f"_{_DIGEST}"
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
