"""All that rests on undocumented parts of Numba. Kernels need only `array_data` of it."""

import contextlib
import copy
import pickle
import zlib
from functools import cache
from typing import Any

_SPEED_OPTIONS = {
    # Kernels work in buffers that the caller allocates. That lets them run without reference
    # counting, whose atomic operations would dominate the small inner calls.
    "_nrt": False,
    # Every entry point that is left out saves compile time.
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # They serve array expressions, of which kernels have none.
}
# Later releases compile in the usual way until they have been tried, as a mistake here can crash.
_NEWEST_TRIED = (0, 68)


def speed_options(called_from_python: bool) -> dict[str, Any]:
    """The options for `numba.njit` that this release of Numba knows."""
    try:
        from numba import version_info
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    wanted = _SPEED_OPTIONS | {"no_cpython_wrapper": not called_from_python}
    known = {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    if version_info.short > _NEWEST_TRIED:
        return known
    return known | {"pipeline_class": _for_kernel if called_from_python else _for_subroutine}


@cache
def _equal_flags() -> type:
    """Numba looks up each built-in by the caller's flags, which are slow to compare.

    Those of xcpsi's functions differ in nothing that a built-in needs, so all count as equal.
    """
    from numba.core.compiler import Flags

    class EqualFlags(Flags):
        def __eq__(self, other: object) -> bool:
            return isinstance(other, EqualFlags)

        def __hash__(self) -> int:
            return 0

    return EqualFlags


def _for_kernel(*args: Any) -> Any:
    """A compiler that optimises once, and not the wrapper that unpacks Python's arguments."""
    from numba.core.compiler import Compiler

    compiler = Compiler(*args)
    compiler.state.flags = _equal_flags()(compiler.state.flags)
    codegen = compiler.state.targetctx.codegen()
    library = compiler.state.library = codegen.create_library("xcpsi")
    library.enable_object_caching()

    def optimise() -> None:
        made = codegen._module_pass_manager()  # Older releases give no builder with it.
        passes, *builder = made if isinstance(made, tuple) else (made,)
        passes.run(library._final_module, *builder)

    def add_ir_module(module: Any, usual: Any = library.add_ir_module) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.update(("noinline", "optnone"))
        usual(module)

    library._optimize_functions = lambda module: None
    library._optimize_final_module, library.add_ir_module = optimise, add_ir_module
    return compiler


def _for_subroutine(*args: Any) -> Any:
    """A compiler that stops at LLVM's IR, which is optimised as part of each kernel that calls it.

    Numba would optimise a subroutine with all that it calls, and make machine code that never runs.
    """
    compiler = _for_kernel(*args)
    context = compiler.state.targetctx = copy.copy(compiler.state.targetctx)
    own, usual = compiler.state.library, context.get_executable
    own._optimize_final_module = lambda: None
    own._finalize_final_module = lambda: setattr(own, "_finalized", True)

    def get_executable(library: Any, *rest: Any) -> Any:
        """Callers only look the subroutine up by it, so any built-in method of its own will do."""
        return object().__sizeof__ if library is own else usual(library, *rest)

    context.get_executable = get_executable
    return compiler


def ignore_literals(dispatcher: Any) -> None:
    """Numba would compile a subroutine again for each constant that a caller passes."""
    with contextlib.suppress(AttributeError, ImportError):
        from numba.core.types.misc import unliteral

        usual = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: usual(tuple(map(unliteral, args)), kws)


def array_data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """Within an intrinsic, the pointer to an array's first entry."""
    return context.make_array(array_type)(context, builder, array).data


def key_cache_by(function: Any, digest: str) -> None:
    """Numba's cache misses edits to a callee in another file, but its files bear this name."""
    function.__qualname__ += f"_{digest}"


def guard_cache(dispatcher: Any) -> None:
    """Let a damaged cache file or a full disk cost a compilation, and not raise an error."""
    with contextlib.suppress(AttributeError, ImportError):
        from numba.core.serialize import dumps

        cache = dispatcher._cache
        load, save, flush = cache.load_overload, cache.save_overload, cache.flush
        reduce, rebuild = cache._impl.reduce, cache._impl.rebuild

        # Damage inside the machine code would pass the unpickler, and then crash the process.
        def reduce_with_checksum(compiled: Any) -> tuple[int, bytes]:
            payload = dumps(reduce(compiled))
            return zlib.crc32(payload), payload

        def rebuild_if_whole(context: Any, stored: tuple[int, bytes]) -> Any:
            checksum, payload = stored
            is_whole = zlib.crc32(payload) == checksum
            return rebuild(context, pickle.loads(payload)) if is_whole else None

        def load_or_forget(*args: Any) -> Any:
            try:
                return load(*args)
            except Exception:  # Unpickling arbitrary bytes can raise anything.
                with contextlib.suppress(OSError):
                    flush()
                return None

        def save_if_possible(*args: Any) -> None:
            with contextlib.suppress(Exception):  # Saving reads the index, which may be damaged.
                save(*args)

        cache._impl.reduce, cache._impl.rebuild = reduce_with_checksum, rebuild_if_whole
        cache.load_overload, cache.save_overload = load_or_forget, save_if_possible
