"""The few LLVM primitives that numba lacks."""

from typing import Any

import numba
from llvmlite import ir
from numba import types

intrinsic: Any = numba.extending.intrinsic  # its stubs count the typing context as an argument


@intrinsic
def add(_: Any, total: Any, term: Any) -> Any:
    """A sum that LLVM may reorder, and so vectorise. Nothing else is reordered."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*args, flags=("reassoc", "contract", "nsz"))

    return types.float64(types.float64, types.float64), codegen


@intrinsic
def no_aliasing(_: Any) -> Any:
    """Promise that the calling function's pointer arguments do not overlap."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for argument in builder.function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")
        return context.get_dummy_value()

    return types.none(), codegen


@intrinsic
def scalar_load(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]`, which LLVM will not merge into a slower gather instruction."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.load_atomic(builder.gep(data, [args[1]]), "unordered", 8)

    return array.dtype(array, types.int64), codegen


@intrinsic
def on_stack(_: Any, layout: Any) -> Any:
    """An uninitialised record with the NumPy dtype `layout`, valid until the caller returns."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            record = builder.alloca(context.get_data_type(layout.dtype))
        record.align = 64
        return record

    return layout.dtype(layout), codegen


@intrinsic
def unpack(_: Any, word: Any) -> Any:
    """The two float32 values in a 64-bit word, low half first, as float64."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = args[0], builder.lshr(args[0], ir.IntType(64)(32))
        singles = [
            builder.bitcast(builder.trunc(h, ir.IntType(32)), ir.FloatType()) for h in halves
        ]
        doubles = [builder.fpext(single, ir.DoubleType()) for single in singles]
        return context.make_tuple(builder, signature.return_type, doubles)

    return types.UniTuple(types.float64, 2)(types.int64), codegen


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of 64-bit integers and addresses."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), codegen
