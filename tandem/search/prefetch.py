"""A cache hint for Numba code. The search of a large graph mostly waits for memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# The arguments of llvm.prefetch.
FOR_READING = 0
KEEP_IN_CACHE = 3  # the highest temporal locality
DATA_CACHE = 1


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """``prefetch(array, index)`` starts to load ``array[index]``. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        int32 = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], function_type)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(function, [pointer, int32(FOR_READING), int32(KEEP_IN_CACHE), int32(DATA_CACHE)])
        return context.get_dummy_value()

    return types.void(array, index), generate
