"""Vectors of eight doubles for kernels.

The search spends its time in loops of ten to a few hundred entries, which the compiler would
leave largely scalar. LLVM maps these vectors onto whatever instructions the processor has.
Nothing checks bounds, so rows are padded to whole vectors.

Each operation has a twin in NumPy, which says what it means and runs when the JIT is off.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from xcpsi._core.jit import INTERPRETED
from xcpsi._core.numba_internals import array_data
from xcpsi._core.types import Floats

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(length: int) -> int:
    """A row length with room for a vector load at any of the first `length` entries."""
    return length + 2 * LANES - length % LANES


def aligned(shape: tuple[int, ...], fill: float) -> Floats:
    """A filled array that starts on a cache line, so that loading a vector touches only one."""
    size = math.prod(shape)
    buffer = np.full(size + LANES, fill)
    start = -buffer.ctypes.data // buffer.itemsize % LANES
    return buffer[start : start + size].reshape(shape)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="xcpsi_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any):
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()


def _with_twin(twin: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda definition: twin if INTERPRETED else intrinsic(definition)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = array_data(context, builder, signature.args[0], arguments[0])
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), order)
    return builder.shuffle_vector(vector, vector, mask)


def _pick(comparison: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, b, a), b, a)


@_with_twin(lambda array, start: array.take(start + np.arange(LANES)))
def load(typing_context: Any, array: Any, start: Any) -> Any:
    """From a C-ordered array, at a flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, types.intp), generate


@_with_twin(lambda array, start, vector: array.put(start + np.arange(LANES), vector))
def store(typing_context: Any, array: Any, start: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, vector), generate


@_with_twin(lambda value: np.full(LANES, value, float))
def broadcast(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, [0] * LANES)

    return _vector(types.float64), generate


@_with_twin(np.flip)
def reverse(typing_context: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _shuffle(builder, arguments[0], list(reversed(range(LANES))))

    return _vector(vector), generate


@_with_twin(np.max)
def largest(typing_context: Any, vector: Any) -> Any:
    """Of a vector without NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        best = arguments[0]
        for distance in (4, 2, 1):
            partners = _shuffle(builder, best, [lane ^ distance for lane in range(LANES)])
            best = _pick(">")(builder, best, partners)
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float64(vector), generate


def _elementwise(operation: Callable[[Any, Any, Any], Any], twin: Callable[..., Any]) -> Any:
    @_with_twin(twin)
    def apply(typing_context: Any, a: Any, b: Any) -> Any:
        return _vector(a, b), lambda context, builder, _, arguments: operation(builder, *arguments)

    return apply


add = _elementwise(ir.IRBuilder.fadd, np.add)
subtract = _elementwise(ir.IRBuilder.fsub, np.subtract)
divide = _elementwise(ir.IRBuilder.fdiv, np.divide)
multiply = _elementwise(ir.IRBuilder.fmul, np.multiply)
# If either argument is NaN, these two give the first.
larger = _elementwise(_pick(">"), lambda a, b: np.where(b > a, b, a))
smaller = _elementwise(_pick("<"), lambda a, b: np.where(b < a, b, a))
