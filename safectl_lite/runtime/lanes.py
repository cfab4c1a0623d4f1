"""A vector register as a numba value, so that a kernel can keep many running sums in registers.

numba's own vectoriser works along one sum at a time and then spends most of its time loading.
"""

import os
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .jit import kernel_part


def _has_wide_registers() -> bool:
    if "NUMBA_CPU_NAME" in os.environ or "NUMBA_CPU_FEATURES" in os.environ:
        return "+avx512f" in os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:
        return False


WIDTH = 8 if _has_wide_registers() else 4
SUMS = 8  # running sums for each pass: enough to hide a multiply-add's latency
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = _Lanes()
_instruction: Callable[[Any], Any] = intrinsic


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@_instruction
def load_at(_: Any, array: Any, first: Any) -> Any:
    """WIDTH entries of a C-ordered array, counted as if it were flat. Nothing checks the bounds."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), emit


@_instruction
def store_at(_: Any, array: Any, first: Any, value: Any) -> Any:
    """Likewise."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), emit


@_instruction
def spread(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)([0] * WIDTH))

    return _LANES(types.float64), emit


@_instruction
def add_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    """total + first·second."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f64")
        return builder.call(function, [arguments[1], arguments[2], arguments[0]])

    return _LANES(_LANES, _LANES, _LANES), emit


@kernel_part
def load(array: Any, row: int) -> Any:
    """One row of an array that is WIDTH wide."""
    return load_at(array, row * WIDTH)


@kernel_part
def store(array: Any, row: int, value: Any) -> None:
    """Into one row of an array that is WIDTH wide."""
    store_at(array, row * WIDTH, value)


@kernel_part
def weighted_sums(weights: Any, array: Any) -> Any:
    """Σₜ weights[t, k]·array[t], for each k below SUMS."""
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
    for t in range(len(weights)):
        value = load(array, t)
        s0 = add_product(s0, value, spread(weights[t, 0]))
        s1 = add_product(s1, value, spread(weights[t, 1]))
        s2 = add_product(s2, value, spread(weights[t, 2]))
        s3 = add_product(s3, value, spread(weights[t, 3]))
        s4 = add_product(s4, value, spread(weights[t, 4]))
        s5 = add_product(s5, value, spread(weights[t, 5]))
        s6 = add_product(s6, value, spread(weights[t, 6]))
        s7 = add_product(s7, value, spread(weights[t, 7]))
    return s0, s1, s2, s3, s4, s5, s6, s7
