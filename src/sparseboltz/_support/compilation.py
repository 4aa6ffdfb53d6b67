"""How formulas become machine code, and the few LLVM primitives that numba lacks."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import register_jitable

Formula = Callable[..., Any]
intrinsic: Any = numba.extending.intrinsic  # its stubs count the typing context as an argument

# No flag here lets LLVM assume finite values: a NaN must survive to be reported.
INLINE: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "forceinline": True}

#: Marks a scalar function that is inlined into every loop that uses it.
formula = register_jitable(**INLINE)

# numba's cache watches only the file that defines a loop, not the formulas inlined into it.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()[:10]


def compiled(loop: Formula, *inlined: Formula, signature: Any = None) -> Any:
    """Compile `loop`, as a C function if a signature is given, and cache it on disk.

    `inlined` lists the formulas that `loop` closes over. They go into its name, so each
    combination has its own cache file and symbol. A user's formula is never cached.
    """
    loop.__qualname__ = "_".join([loop.__name__, *(f.__name__ for f in inlined), _SOURCES])
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

    def build(cache: bool) -> Any:
        if signature is None:
            return numba.njit(nogil=True, cache=cache, **options)(loop)
        return numba.cfunc(signature, cache=cache, **options)(loop)

    try:
        ours = all(f.__module__.startswith("sparseboltz.") for f in inlined)
        return build(cache=ours and not any(numba.extending.is_jitted(f) for f in inlined))
    except RuntimeError:  # neither the installation nor the home directory is writable
        return build(cache=False)


def as_struct(values: tuple[Any, ...]) -> Any:
    """A tuple of numbers, arrays and tuples, laid out in memory as compiled code holds it.

    Arrays are borrowed, so the caller must keep them alive.
    """
    members = []
    for value in values:
        if isinstance(value, np.ndarray):  # no owner and no parent, then the buffer's description
            buffer = value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
            members.append(np.array([0, 0, *buffer], np.intp))
        else:
            members.append(as_struct(value) if isinstance(value, tuple) else np.array(value))
    layout = np.dtype([("", member.dtype, member.shape) for member in members], align=True)
    return np.array(tuple(members), layout)


@formula
def clip(value: float, low: float, high: float) -> float:
    """Clip to [low, high]. This shape is one instruction a side, and sends NaN to `low`."""
    value = value if value > low else low
    return value if value < high else high


@formula
def flush(x: Any) -> None:
    """States that decay to 0 would end as subnormal numbers, which many processors crawl on."""
    for i in range(x.size):
        x[i] = 0.0 if abs(x[i]) < 1e-100 else x[i]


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
