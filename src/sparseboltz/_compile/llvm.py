"""The few LLVM primitives that numba lacks, for use in compiled code.

Each is an intrinsic. numba calls it with a typing context and the types of the arguments, and it
returns a signature and a function that writes the LLVM instructions. The docstrings describe the
call as compiled code sees it. The ratios of times were measured on an AMD Zen 3.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .vectors import common, intrinsic, on_each_axis


@intrinsic
def add(_: Any, total: Any, term: Any) -> Any:
    """Return total + term, as a sum that LLVM may reorder, and so vectorise.

    Nothing else is reordered. With plain sums, a run that measures its costs at every step takes
    2.6 times as long.
    """
    kind = common(total, term) or types.float64
    return kind(total, term), on_each_axis("fadd", "reassoc", "nsz")


@intrinsic
def select(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes if condition else no` without a branch, so that LLVM can share equal results.

    With branches, it evaluates a symmetric kernel's `exp` twice for each pair.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(*args)

    return types.float64(types.boolean, types.float64, types.float64), codegen


def _hint_loops(builder: Any, *words: Any) -> None:
    """Add a hint to every loop that the function has so far."""
    module = builder.module
    blocks = builder.function.blocks
    for k, block in enumerate(blocks):
        # A jump back to an earlier block closes a loop, and carries the loop's hints.
        if block.terminator and any(to in blocks[:k] for to in block.terminator.operands):
            known = block.terminator.metadata.get("llvm.loop")
            earlier_hints = known.operands[1:] if known else ()
            hints = *earlier_hints, module.add_metadata(words)
            loop = ir.MDValue(module, hints, name=str(len(module.metadata)))
            loop.operands = loop, *hints  # a loop's description must name itself
            block.terminator.set_metadata("llvm.loop", loop)


@intrinsic
def interleave_loops_above(_: Any) -> Any:
    """Run the calling function's earlier loops on four vectors at once.

    LLVM does so only for short loops. Kernels with `exp` or `pow` wait on long chains of
    results, and run about 1.3 to 2 times as fast with this.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _hint_loops(builder, "llvm.loop.interleave.count", ir.IntType(32)(4))
        return context.get_dummy_value()

    return types.none(), codegen


class _AccessGroup(ir.MDValue):
    """LLVM's label for a set of memory accesses, about which a loop can make a promise."""

    def descr(self, words: list[str]) -> None:
        words.append("distinct !{}\n")  # llvmlite has no other way to write this


@intrinsic
def independent_loops_above(_: Any) -> Any:
    """Promise LLVM that the iterations of the calling function's earlier loops are independent.

    No iteration may touch memory that another writes. Without the promise, LLVM checks every row of
    the states for overlap with every other, and does not vectorise if there are many rows.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        group = _AccessGroup(builder.module, [], name=str(len(builder.module.metadata)))
        for block in builder.function.blocks:
            for instruction in block.instructions:
                if instruction.opname in ("load", "store", "call"):
                    instruction.set_metadata("llvm.access.group", group)
        _hint_loops(builder, "llvm.loop.parallel_accesses", group)
        return context.get_dummy_value()

    return types.none(), codegen


@intrinsic
def scalar_load(_: Any, array: Any, index: Any) -> Any:
    """Return `array.flat[index]`, by a load that LLVM will not merge into a gather instruction.

    Gathers were slower on a Zen 4. On a Zen 3 this makes no difference.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.load_atomic(builder.gep(data, [args[1]]), "unordered", 8)

    return array.dtype(array, types.int64), codegen


@intrinsic
def on_stack(_: Any, layout: Any) -> Any:
    """Return an uninitialised record of the NumPy dtype `layout`, valid until the caller returns.

    The interaction is called for a few hundred pairs at a time, too often to allocate its arrays on
    the heap.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            record = builder.alloca(context.get_data_type(layout.dtype))
        record.align = 64  # bytes: a cache line, and the widest vector
        return record

    return layout.dtype(layout), codegen


@intrinsic
def unpack(_: Any, word: Any) -> Any:
    """Return the two float32 values in a 64-bit word as floats, the low half first.

    A table that is stored in this way gives two controls for one load.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = args[0], builder.lshr(args[0], ir.IntType(64)(32))
        halves = (builder.trunc(bits, ir.IntType(32)) for bits in words)
        singles = (builder.bitcast(half, ir.FloatType()) for half in halves)
        doubles = [builder.fpext(single, ir.DoubleType()) for single in singles]
        return context.make_tuple(builder, signature.return_type, doubles)

    return types.UniTuple(types.float64, 2)(types.int64), codegen


@intrinsic
def remember(_: Any, address: Any, states: Any) -> Any:
    """Write a tuple of states to `address`, for Python to read."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, states), codegen


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of 64-bit integers and addresses.

    The pairing calls every interaction this way, so it is compiled once, not once for each model.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), codegen
